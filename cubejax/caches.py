"""The user's cache folder. Anything in it can be deleted, and is then made again."""

import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs


def cache_folder(name: str) -> Path | None:
    """A folder under $CUBEJAX_CACHE or the platform's cache, or None where none can be written."""
    folder = Path(os.environ.get("CUBEJAX_CACHE") or platformdirs.user_cache_dir("cubejax")) / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def cached_arrays(name: str, build: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Reads arrays from the cache, or builds and stores them. A file that fails its checksums is built again."""
    folder = cache_folder("tables")
    if folder is None:
        return build()
    path = folder / f"{name}.npz"
    try:
        with path.open("rb") as file:
            return dict(np.load(file))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        arrays = build()
    partial = folder / f"{name}.{os.getpid()}.npz"
    with suppress(OSError):  # A full disk costs only the time to build them again.
        np.savez(partial, allow_pickle=False, **arrays)
        partial.replace(path)
    partial.unlink(missing_ok=True)
    return arrays
