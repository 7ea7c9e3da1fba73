"""What a network sees of a cube."""

from functools import cache
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry
from cubejax.cube.engine import Cube, States
from cubejax.cube.pieces import POSES, poses

Feature: TypeAlias = Literal["stickers", "pieces", "joins"]


@cache
def _join_stickers(size: int) -> np.ndarray:
    """int[joins, 2, 2]: for two pieces that touch, now or after one face turn, the two pairs of stickers that meet."""
    positions, faces = geometry.positions(size), geometry.solved_stickers(size)
    touching = (np.abs(positions[:, None] - positions[None]).sum(-1) == 2) & (faces[:, None] == faces[None])
    pairs = [
        [(a, b) for a in corner for b in other if touching[a, b]]
        for corner in geometry.slots(size, 3)
        for other in geometry.slots(size, 2 if size == 3 else 3)
    ]
    now = np.array([pair for pair in pairs if pair])
    after = Cube(size, "htm").permutations[:, now].reshape(-1, 2, 2)
    return np.array(sorted({tuple(sorted(map(tuple, np.sort(join).tolist()))) for join in after}))


def encode(cube: Cube, states: States, features: tuple[Feature, ...]) -> jax.Array:
    """bool[batch, inputs]: the chosen features, side by side.

    "stickers" is each sticker's colour and "pieces" each slot's pose, both one-hot. "joins" says which neighbouring
    pieces match, or would after one turn: a product of two inputs, which a small network is slow to learn.
    """

    def part(feature: Feature) -> jax.Array:
        if feature == "stickers":
            return jax.nn.one_hot(states, 6, dtype=bool)
        if feature == "pieces":
            return jax.nn.one_hot(poses(cube, states), POSES, dtype=bool)
        (a, b), (c, d) = _join_stickers(cube.size).transpose(1, 2, 0)
        by_sticker = states.T  # Whole rows are much quicker to gather than single bytes.
        return ((by_sticker[a] == by_sticker[b]) & (by_sticker[c] == by_sticker[d])).T

    return jnp.concatenate([jax.lax.collapse(part(feature), 1) for feature in features], axis=-1)
