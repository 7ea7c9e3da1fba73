"""Timing that leaves compilation aside."""

import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np

from cubejax.hardware.devices import without_threads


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

    def call(
        self, function: Callable[..., Any], *args: Any, donate: int | None = None, serial: bool = False, **static: Any
    ) -> Any:
        """Runs `function(*args, **static)` compiled, and waits for it.

        It may overwrite the argument at `donate`. If it is `serial`, XLA is asked to keep it on one thread.
        """
        return jax.block_until_ready(self._compiled(function, args, donate, serial, static)(*args))

    def call_shares(
        self, function: Callable[..., Any], *args: Any, shares: int, serial: bool = False, **static: Any
    ) -> list[Any]:
        """Like `call`, for `function(*args, share, shares=shares, **static)` with each share on a thread of its own."""
        compiled = self._compiled(function, (*args, np.int32(0)), None, serial, static | {"shares": shares})

        def run(share: int) -> Any:
            return jax.block_until_ready(compiled(*args, np.int32(share)))

        others = _threads().map(run, range(1, shares))
        return [run(0), *others]

    def _compiled(
        self, function: Callable[..., Any], args: Any, donate: int | None, serial: bool, static: dict[str, Any]
    ) -> Any:
        paused = time.perf_counter()
        arrays, structure = jax.tree.flatten(args)
        shapes = tuple((x.shape, x.dtype) for x in arrays)
        compiled = _compile(
            function, structure, shapes, donate, serial, tuple(static.items()), jax.config.values["jax_default_device"]
        )
        self._began += time.perf_counter() - paused
        return compiled


@cache
def _threads() -> ThreadPoolExecutor:
    return ThreadPoolExecutor()


@lru_cache(maxsize=1024)
def _compile(
    function: Callable[..., Any],
    structure: Any,
    shapes: Any,
    donate: int | None,
    serial: bool,
    static: Any,
    device: Any,
) -> Any:
    """It compiles for the default device, which is passed only to tell the cached results apart."""
    args = structure.unflatten([jax.ShapeDtypeStruct(*shape) for shape in shapes])
    jitted = jax.jit(partial(function, **dict(static)), donate_argnums=() if donate is None else donate)
    return jitted.lower(*args).compile(without_threads() if serial else None)
