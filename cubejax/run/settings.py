"""Settings and results as what JSON can hold, and the differences between two sets of settings."""

import contextlib
import dataclasses
import math
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

_DEEPEST_CLOSURE = 12


def plain(value: Any) -> Any:
    """Turns dataclasses, arrays and paths into what JSON can hold. A number that is not finite becomes None.

    Code cannot be stored, so Flax modules and Optax transformations become enough to tell one from another.
    """
    linen, nnx, optax = (sys.modules.get(name) for name in ("flax.linen", "flax.nnx", "optax"))
    if optax and isinstance(value, optax.GradientTransformation | optax.MultiSteps):
        value = _transformation(value.update)
    elif nnx and isinstance(value, nnx.Module):
        shapes = [np.shape(x) for x in jax.tree.leaves(nnx.state(value, nnx.Param))]
        value = {"module": type(value).__qualname__, "shapes": shapes}
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        is_module = linen and isinstance(value, linen.Module)
        value = fields | {"module": type(value).__qualname__, "parent": None} if is_module else fields
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(name): plain(x) for name, x in value.items()}
    if isinstance(value, list | tuple):
        return [plain(x) for x in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, Path):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)  # Its repr may hold an address, which differs in each run.


def _transformation(update: Any) -> dict[str, Any]:
    """The names of an Optax transformation's parts, and the numbers that their functions close over."""

    def walk(x: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
        if isinstance(x, int | float):
            yield path, x
        elif isinstance(x, list | tuple | dict):
            for part in x.values() if isinstance(x, dict) else x:
                yield from walk(part, path, depth)
        elif isinstance(x, types.FunctionType) and depth < _DEEPEST_CLOSURE:
            maker = x.__qualname__.partition(".")[0]
            yield maker, None
            for name, cell in zip(x.__code__.co_freevars, x.__closure__ or (), strict=True):
                with contextlib.suppress(ValueError):  # The cell is empty.
                    yield from walk(cell.cell_contents, f"{maker}.{name}", depth + 1)

    found: dict[str, list[Any]] = {}
    for path, number in walk(update, "", 0):
        found.setdefault(path, []).append(number)
    parts = [path for path, numbers in found.items() if None in numbers]
    return {"name": ", ".join(parts)} | {path: numbers for path, numbers in found.items() if path not in parts}


def differences(stored: Any, wanted: Any, path: str = "") -> dict[str, tuple[Any, Any]]:
    """The plain settings that differ, by their dotted names. One that only a later release knows is no difference."""
    if not (isinstance(stored, dict) and isinstance(wanted, dict) and stored.keys() & wanted.keys()):
        return {} if stored == wanted else {path: (stored, wanted)}
    found = [differences(stored[x], wanted[x], f"{path}.{x}".lstrip(".")) for x in wanted if x in stored]
    return {name: pair for part in found for name, pair in part.items()}
