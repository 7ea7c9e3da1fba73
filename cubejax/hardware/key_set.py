"""An exact set of 64-bit hashes on the device. A key goes in the first bucket with room, from the one that it names."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.hardware.selection import count_before, positions

_WAYS = 4
_SPARE = 1024  # Buckets after the last that a key can name, so that no probe wraps round.
_FULLEST = 0.75


class KeySet(NamedTuple):
    words: jax.Array  # uint32[buckets x ways x 2], with zeros in the free places
    filled: jax.Array  # uint8[buckets]

    @classmethod
    def of(cls, keys: np.ndarray, room: int) -> "KeySet":
        """A set of uint64[keys], all different, that can grow to at least `room`."""
        buckets = 1 << int(room / _FULLEST / _WAYS).bit_length()
        homes = (keys % buckets).astype(np.int64) * _WAYS
        order, ranks = homes.argsort(), np.arange(len(keys))
        places = ranks + np.maximum.accumulate(homes[order] - ranks)
        table, filled = np.zeros((buckets + _SPARE) * _WAYS, np.uint64), np.zeros(buckets + _SPARE, np.uint8)
        table[places] = keys[order]
        np.add.at(filled, places // _WAYS, 1)
        return jax.device_put(cls(table.view(np.uint32), filled), may_alias=False)  # type: ignore[arg-type]

    @property
    def room(self) -> int:
        return int((len(self.filled) - _SPARE) * _WAYS * _FULLEST)

    def add(self, keys: jax.Array, count: jax.Array, window: int) -> tuple["KeySet", jax.Array]:
        """Adds the first `count` of uint32[2, rows]. Returns the set, and bool[rows]: which were new to it.

        Most keys are found at once. The others queue, and are served `window` at a time. One that finds its bucket
        full, or wanted by another, goes back in the queue, so none waits for the slowest.
        """
        size, places, cells = keys.shape[1], jnp.arange(window, dtype=jnp.int32), 8 * window
        homes = (keys[0] & len(self.filled) - _SPARE - 1).astype(jnp.int32)
        missing = ~self._holds(homes, *keys) & (jnp.arange(size) < count)
        waiting = missing.sum(dtype=jnp.int32)

        def serve(carry: tuple) -> tuple:
            head, queue, targets, seen = carry  # Each key's target is its next bucket, or -1 once it has entered.
            rows = jax.lax.dynamic_slice_in_dim(queue, head, window)
            low, high, buckets = (_at(x, rows) for x in (*keys, targets))
            wanted = (head + places < waiting) & ~seen._holds(buckets, low, high)
            way = _at(seen.filled, buckets).astype(jnp.int32)
            # One key enters a bucket at a time, since a GPU's writes have no order.
            cell = jnp.where(wanted & (way < _WAYS), buckets & cells - 1, cells)
            first = _at(jnp.full(cells + 1, window, jnp.int32).at[cell].min(places), cell)
            enters = (first == places) & (cell < cells)
            entered = jnp.where(enters, buckets, len(seen.filled))
            word = 2 * (entered * _WAYS + way)
            words = _put(seen.words, jnp.r_[word, word + 1], jnp.r_[low, high])
            seen = KeySet(words, _put(seen.filled, entered, (way + 1).astype(jnp.uint8)))
            again = wanted & ~enters
            head = jnp.minimum(head + window, waiting) - again.sum(dtype=jnp.int32)
            queue = _put(queue, jnp.where(again, head + count_before(again), len(queue)), rows)
            targets = _put(
                targets,
                jnp.where(wanted, rows, size),
                jnp.where(enters, -1, buckets + way // _WAYS),
            )
            return head, queue, targets, seen

        start = jnp.int32(0), positions(missing, size + window), homes, self
        _, _, targets, seen = jax.lax.while_loop(lambda carry: carry[0] < waiting, serve, start)
        return seen, targets < 0

    def _holds(self, buckets: jax.Array, low: jax.Array, high: jax.Array) -> jax.Array:
        """One gather for each word fuses into a single pass, with many reads from memory under way at once."""
        firsts = [2 * (buckets * _WAYS + way) for way in range(_WAYS)]
        return reduce(jnp.logical_or, [(_at(self.words, x) == low) & (_at(self.words, x + 1) == high) for x in firsts])


def _at(array: jax.Array, indices: jax.Array) -> jax.Array:
    return array.at[indices].get(mode="clip", wrap_negative_indices=False)


def _put(array: jax.Array, indices: jax.Array, values: jax.Array) -> jax.Array:
    return array.at[indices].set(values, mode="drop", wrap_negative_indices=False)
