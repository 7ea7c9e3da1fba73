"""Timing that leaves compilation aside."""

import math
import time
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import jax

from cubejax.hardware.devices import without_threads
from cubejax.hardware.sizes import Sizes, sizes


class Clock:
    """Runs from when it is made, except while it compiles."""

    def __init__(self, budget: float | None = None) -> None:
        self.budget = math.inf if budget is None else budget
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def left(self) -> float:
        return self.budget - self.seconds

    def call(self, function: Callable[..., Any], *args: Any, **static: Any) -> Any:
        """Runs `function(*args, **static)` compiled, and waits for it."""
        return jax.block_until_ready(self.compiled(function, *args, **static)(*args))

    def compiled(self, function: Callable[..., Any], *args: Any, **settings: Any) -> Callable[..., Any]:
        """`function`, compiled for such arguments. The settings are `_compile`'s, and then its static arguments."""
        paused = time.perf_counter()
        arrays, structure = jax.tree.flatten(args)
        settings["device"] = settings.get("device") or jax.config.values["jax_default_device"]
        compiled = _compile(function, structure, tuple((x.shape, x.dtype) for x in arrays), sizes(), **settings)
        self._began += time.perf_counter() - paused
        return compiled


@lru_cache(maxsize=1024)
def _compile(
    function: Callable[..., Any],
    structure: Any,
    shapes: Any,
    _: Sizes,
    device: Any,
    donate: int | tuple[()] = (),
    serial: bool = False,
    **static: Any,
) -> Any:
    """It may overwrite the argument at `donate`. If it is `serial`, XLA is asked to keep it on one thread."""
    args = structure.unflatten([jax.ShapeDtypeStruct(*shape) for shape in shapes])
    with jax.default_device(device):
        lowered = jax.jit(partial(function, **static), donate_argnums=donate).lower(*args)
    return lowered.compile(without_threads() if serial else None)
