"""The user's cache folder. Anything in it can be deleted, and is then made again."""

import os
from pathlib import Path

import platformdirs


def cache_folder(name: str) -> Path | None:
    """A folder under $CUBEJAX_CACHE or the platform's cache, or None where none can be written."""
    folder = Path(os.environ.get("CUBEJAX_CACHE") or platformdirs.user_cache_dir("cubejax")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None
