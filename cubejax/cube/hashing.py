"""Quick 64-bit hashes of states. A collision can cost a search a state, but never makes a reported solution wrong."""

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.puzzle import States


def hashes(states: States) -> jax.Array:
    """uint8[..., stickers] -> uint32[..., 2]."""
    batch = states.shape[:-1]
    rows = states.reshape(-1, states.shape[-1])
    words = jnp.pad(rows, ((0, 0), (0, -rows.shape[-1] % 4))).view(jnp.uint32)
    # RandomState's stream is frozen, so cached tables stay valid.
    salts = np.random.RandomState(0).randint(0, 2**32, (2, words.shape[-1]), np.uint32) | 1
    halves = [sum(_mix(words[:, index] * salt + salt) for index, salt in enumerate(row)) for row in salts]
    return jnp.stack(halves, axis=-1).reshape(*batch, 2)


def _mix(x: jax.Array) -> jax.Array:
    x = (x ^ (x >> 15)) * np.uint32(0x85EBCA6B)
    return x ^ (x >> 13)
