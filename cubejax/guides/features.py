"""What a network sees of a cube."""

from typing import Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry
from cubejax.cube.arrays import checked_states
from cubejax.cube.engine import Cube, States
from cubejax.cube.pieces import POSES, poses
from cubejax.errors import require
from cubejax.hardware.promotion import standard_promotion

Feature: TypeAlias = Literal["stickers", "pieces", "pairs"]


@standard_promotion
def encode(cube: Cube, states: States, feature: Feature) -> jax.Array:
    """One-hot features, for a network of your own.

    Args:
        cube: The puzzle.
        states: int[..., stickers].
        feature: "stickers" is each sticker's colour (144 inputs on the 2x2x2 and 324 on the 3x3x3), and "pieces" each
            slot's pose (192 and 480). "pairs" (576) says where each two pieces that touch on the solved cube now lie.
            Few moves part a pair, so pairs show a scramble's depth long after single pieces look random.

    Returns:
        float32[..., inputs], of zeros and ones.
    """
    require(feature in get_args(Feature), f"a feature is stickers, pieces or pairs, not {feature!r}")
    states = checked_states(states, cube.stickers)
    batch, states = states.shape[:-1], jnp.reshape(states, (-1, cube.stickers))
    if feature == "stickers":
        table = jax.nn.one_hot(states, 6, dtype=bool)
    elif feature == "pieces":
        table = jax.nn.one_hot(poses(cube, states), POSES, dtype=bool)
    else:
        table = _pairs(cube, states)
    return table.reshape(*batch, table.shape[1] * table.shape[2]).astype(jnp.float32)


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
