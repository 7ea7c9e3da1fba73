"""The cubes that experiments are judged on, and the summary of a set of solutions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import chex
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube, States
from cubejax.cube.scramble import random_walks
from cubejax.text.files import read_file


def read_states(path: Path, size: int) -> States:
    """uint8[cubes, stickers]. One bad row refuses the file, since a figure over the rest would mislead."""
    return jnp.asarray(np.stack([row.read(size).stickers for row in read_file(path)]))


def scrambled(size: int, key: chex.PRNGKey, count: int, turns: int) -> States:
    """uint8[turns + 1, count, stickers]: row n has had n quarter turns, none of which undoes the one before."""
    cube = Cube(size, fixed_corner=size == 2)
    return jnp.concatenate([jnp.tile(cube.solved, (1, count, 1)), random_walks(cube, key, count, turns).states])


def summarise(lengths: Sequence[int | None], optima: np.ndarray | None = None) -> dict[str, Any]:
    """Takes each cube's quarter turns, or None where it was not solved. The mean is over the solved cubes."""
    found = [length for length in lengths if length is not None]
    return {
        "cubes": len(lengths),
        "solved_percent": 100 * len(found) / len(lengths),
        "optimal_percent": None if optima is None else 100 * float(np.mean(np.array(lengths) == optima)),
        "mean_qtm": float(np.mean(found)) if found else None,
        "mean_optimum_qtm": None if optima is None else float(np.mean(optima)),
    }
