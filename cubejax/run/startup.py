"""What a command does before its first JAX call. Importing the library does none of this."""

import os

import jax

from cubejax.caches import cache_folder
from cubejax.errors import InputError
from cubejax.run.hosts import join


def start(device: str = "auto") -> None:
    """Chooses the kind of device, joins any other hosts, and sets a compilation cache if there is none."""
    if device != "auto":
        jax.config.update("jax_platforms", "cuda" if device == "gpu" else device)
    if jax.config.values["jax_compilation_cache_dir"] is None and (folder := cache_folder("compiled")):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    join()
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:
        wanted = os.environ.get("JAX_PLATFORMS", "") if device == "auto" else device
        advice = "install an NVIDIA driver and `pip install 'cubejax[cuda13]'` (or cuda12), or use --device cpu"
        raise InputError(f"JAX found no {wanted} device: {advice}") from error
