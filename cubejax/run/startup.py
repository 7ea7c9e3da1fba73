"""What a command does before its first JAX call. Importing the library does none of this."""

import os
import re
import warnings
from collections import Counter
from functools import cache
from pathlib import Path
from typing import Any

import jax

from cubejax.caches import cache_folder
from cubejax.errors import InputError
from cubejax.run.hosts import join

_UNREADABLE = "Error reading persistent compilation cache entry for '([^']+)'"


def start(device: str = "auto") -> None:
    """Chooses the kind of device, joins any other hosts, and sets a compilation cache if there is none."""
    if device != "auto":
        jax.config.update("jax_platforms", "cuda" if device == "gpu" else device)
    join()
    # Only the first host writes a cache. If the others cannot see it, they wait in a compilation that it skips.
    alone = not jax.distributed.is_initialized()
    if alone and jax.config.values["jax_compilation_cache_dir"] is None and (folder := cache_folder("compiled")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
        _drop_unreadable_entries(folder)
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:
        wanted = os.environ.get("JAX_PLATFORMS", "") if device == "auto" else device
        advice = "install an NVIDIA driver and `pip install 'cubejax[cuda13]'` (or cuda12), or use --device cpu"
        raise InputError(f"JAX found no {wanted} device: {advice}") from error


def announce_devices() -> None:
    if jax.process_index() == 0:
        kinds = Counter(device.device_kind for device in jax.devices())
        hosts = f"{jax.process_count()} host{'s' * (jax.process_count() > 1)}"
        print(f"Running on {hosts} with {', '.join(f'{n} x {kind}' for kind, n in kinds.items())}.", flush=True)


@cache
def _drop_unreadable_entries(folder: Path) -> None:
    """JAX only warns of a damaged entry, and never writes over it. With the entry gone, it stores a sound one."""
    show = warnings.showwarning

    def drop_or_show(message: Any, *args: Any, **kwargs: Any) -> None:
        if not (found := re.match(_UNREADABLE, str(message))):
            return show(message, *args, **kwargs)
        for path in folder.iterdir():
            if path.name.startswith(f"{found[1]}-"):
                path.unlink(missing_ok=True)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = drop_or_show
