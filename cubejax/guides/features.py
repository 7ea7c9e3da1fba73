"""What a network sees of a cube."""

from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry
from cubejax.cube.engine import Cube, States
from cubejax.cube.pieces import POSES, poses

Feature: TypeAlias = Literal["stickers", "pieces", "pairs"]


def encode(cube: Cube, states: States, feature: Feature) -> jax.Array:
    """bool[batch, inputs].

    "stickers" is each sticker's colour and "pieces" each slot's pose, both one-hot. "pairs" says where each two pieces
    that touch on the solved cube now lie, whatever their colours. Few moves part a pair, so pairs show a scramble's
    depth long after single pieces look random.
    """
    if feature == "stickers":
        table = jax.nn.one_hot(states, 6, dtype=bool)
    elif feature == "pieces":
        table = jax.nn.one_hot(poses(cube, states), POSES, dtype=bool)
    else:
        table = _pairs(cube, states)
    return jax.lax.collapse(table, 1)


def _pairs(cube: Cube, states: States) -> jax.Array:
    """bool[batch, 24, 24]: whether a side of a corner shows the same two colours as an edge, or as another corner."""
    corners, edges = geometry.slots(cube.size, 3), geometry.slots(cube.size, 2)

    def colours(first: np.ndarray, second: np.ndarray) -> jax.Array:
        return states[:, first.ravel()] * 6 + states[:, second.ravel()]

    sides = corners, np.roll(corners, 1, axis=1)
    partners = (edges, edges[:, ::-1]) if cube.size == 3 else sides[::-1]
    # The barrier has the stickers gathered once, and not again for each comparison.
    left, right = jax.lax.optimization_barrier((colours(*sides), colours(*partners)))
    # Each side has one partner. With the batch last, finding it is vector arithmetic, and the whole twice as quick.
    partner = jnp.where(left.T[None] == right.T[:, None], np.arange(POSES, dtype=np.uint8)[:, None, None], 0).max(0)
    return jax.nn.one_hot(partner.T, POSES, dtype=bool)
