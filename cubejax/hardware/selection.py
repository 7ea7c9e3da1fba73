"""Choosing the best rows, and dropping repeated ones, without sorting."""

import jax
import jax.numpy as jnp
import numpy as np

_PARTS = 16


def cheapest(costs: jax.Array, count: jax.Array) -> jax.Array:
    """bool like float32 `costs`: its `count` lowest finite entries. Ties go to the earliest."""
    bits = costs.ravel().view(jnp.int32)
    keys = jnp.where(bits < 0, ~bits, bits ^ jnp.int32(-(2**31))).view(jnp.uint32)  # In the order of the floats.
    # XLA fuses the tests on these parts into one pass, where a plain sum would first write each answer out.
    parts = jnp.pad(keys, (0, -len(keys) % _PARTS), constant_values=~np.uint32(0)).reshape(_PARTS, -1)

    def raise_bar(bit: jax.Array, bar: jax.Array) -> jax.Array:
        higher = bar | (jnp.uint32(2**31) >> bit.astype(jnp.uint32))
        lower = jnp.sum(sum((part < higher).astype(jnp.int32) for part in parts))
        return jnp.where(lower < count, higher, bar)

    bar = jax.lax.fori_loop(0, 32, raise_bar, jnp.uint32(0))
    below, level = keys < bar, keys == bar
    room = count - below.sum()
    level = jax.lax.cond(level.sum() > room, lambda: level & (count_before(level) < room), lambda: level)
    return (below | level).reshape(costs.shape) & (costs < jnp.inf)


def positions(mask: jax.Array, size: int) -> jax.Array:
    """int32[size]: the indices of a flat mask's true entries, in order, and then zeros."""
    places = jnp.where(mask, count_before(mask), size)
    return jnp.zeros(size, jnp.int32).at[places].set(jnp.arange(len(mask), dtype=jnp.int32), mode="drop")


def first_seen(seen: jax.Array, keys: jax.Array, live: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Marks the live rows whose hashes, uint32[rows, 2], are neither in an earlier row nor in the table `seen`.

    Returns the table with those rows added, and the marks. A crowded table lets a few repeats through, and never
    drops a new state.
    """
    slots, rows = len(seen), jnp.arange(len(keys))
    live &= seen[keys[:, 0] % slots] != keys[:, 1]
    unsettled = live
    for half in (0, 1):  # Rows that lose their slot to another state try again with the other hash.
        slot = jnp.where(unsettled, keys[:, half] % slots, slots)
        first = jnp.full(slots, len(keys)).at[slot].min(rows, mode="drop").at[slot].get(mode="clip")
        same = unsettled & (keys.at[first].get(mode="clip") == keys).all(-1)
        live &= ~same | (first == rows)
        unsettled &= ~same
    slot = jnp.where(live, keys[:, 0] % slots, slots)
    # Of several rows in one slot the largest hash stays, so that a GPU's order of writing makes no difference.
    return seen.at[slot].set(0, mode="drop").at[slot].max(keys[:, 1], mode="drop"), live


def distinct(keys: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """From hashes, uint32[rows, 2]: one row of each kind and then zeros, their count, and each row's place among them.

    A kind that loses its slot to another is kept as often as it occurs.
    """
    rows, slot = jnp.arange(len(keys), dtype=jnp.int32), keys[:, 0] % (2 * len(keys))
    first = jnp.full(2 * len(keys), len(keys), jnp.int32).at[slot].min(rows)[slot]
    first = jnp.where((keys[first] == keys).all(-1), first, rows)
    kept = first == rows
    return positions(kept, len(keys)), kept.sum(), count_before(kept)[first]


def count_before(mask: jax.Array) -> jax.Array:
    """int32 like a flat mask: its true entries before each place. Counting bits leaves 32 times less to `cumsum`."""
    bits = (jnp.uint32(1) << jnp.arange(32, dtype=jnp.uint32))[None]
    words = jnp.where(jnp.pad(mask, (0, -len(mask) % 32)).reshape(-1, 32), bits, 0).sum(-1, jnp.uint32, keepdims=True)
    counts = jax.lax.population_count(words)
    before = counts.cumsum(0) - counts + jax.lax.population_count(words & (bits - 1))
    return before.ravel()[: len(mask)].astype(jnp.int32)
