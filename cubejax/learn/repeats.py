"""Spares a learner the states of a batch that its network cannot tell from others. All shapes are fixed."""

import jax
import jax.numpy as jnp

from cubejax.cube import symmetry
from cubejax.cube.engine import with_trait
from cubejax.cube.hashing import hashes
from cubejax.cube.puzzle import States
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import spread
from cubejax.hardware.selection import distinct
from cubejax.hardware.sizes import sizes


def each_once(guide: Guide, states: States, count: int) -> tuple[jax.Array, jax.Array]:
    """The first row of each kind in uint8[rows, stickers], evenly thinned or repeated to int32[count].

    Also float32[count]: how often each one's kind occurs.
    """
    firsts, kinds, places = _kinds(guide, states)
    spaced = (jnp.arange(count, dtype=jnp.float32) + 0.5) * (kinds.astype(jnp.float32) / count)
    taken = jnp.minimum(spaced.astype(jnp.int32), kinds - 1)
    return firsts[taken], jnp.zeros(len(states), jnp.float32).at[places].add(1)[taken]


def values_once(guide: Guide, states: States) -> jax.Array:
    """`guide.value`, which is asked about one state of each kind."""
    rows = jax.lax.collapse(states, 0, states.ndim - 1)
    firsts, kinds, places = _kinds(guide, rows)
    values = in_chunks(lambda x: guide.value(spread(rows[x])), firsts, 4 * sizes().rows, kinds)
    return values[places].reshape(states.shape[:-1])


def _kinds(guide: Guide, states: States) -> tuple[jax.Array, jax.Array, jax.Array]:
    def keys_of(states: States) -> jax.Array:
        if isinstance(guide.model, Network) and guide.model.symmetric and not guide.model.shared(guide.cube):
            classes = symmetry.classes(with_trait(guide.cube, "symmetry", "a symmetric network"), states)
            return hashes(classes[:, None].view(jnp.uint8))
        return hashes(states)

    return distinct(in_chunks(keys_of, states, 4 * sizes().rows))
