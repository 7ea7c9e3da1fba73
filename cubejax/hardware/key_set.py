"""An exact set of 64-bit hashes on the device: a list of them, and a table of where in the list each one is."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.errors import require
from cubejax.hardware.selection import positions

_SPARE = 1024  # Slots after the last that a key can name, so that no probe wraps round.


class KeySet(NamedTuple):
    keys: jax.Array  # uint32[1 + room, 2], from row 1
    slots: jax.Array  # int32[slots]: rows of `keys`, or 0. A key has the first free slot from the one that it names.
    end: jax.Array  # int32[]: the first free row

    @classmethod
    def of(cls, keys: np.ndarray, room: int) -> "KeySet":
        """A set of uint64[keys], all different. Its keys, and all the rows of a call of `add`, must fit in `room`."""
        require(room < 2**29, f"a set of {room:,} states is too large for 32-bit indices")
        named = 2 << room.bit_length()
        homes = (keys % named).astype(np.int64)
        order, ranks = homes.argsort(), np.arange(len(keys))
        listed, slots = np.zeros(1 + room, np.uint64), np.zeros(named + _SPARE, np.int32)
        listed[1 + ranks] = keys
        slots[ranks + np.maximum.accumulate(homes[order] - ranks)] = 1 + order
        arrays = listed.view(np.uint32).reshape(-1, 2), slots, np.int32(1 + len(keys))
        return cls(*jax.device_put(arrays, may_alias=False))

    @property
    def room(self) -> int:
        return len(self.keys) - 1

    def add(self, keys: jax.Array, count: jax.Array, lanes: int) -> tuple["KeySet", jax.Array, jax.Array]:
        """Adds the first `count` of uint32[rows, 2]. Returns the set, the new keys' rows and then zeros, and how many.

        Each lane probes for its own share of the rows, and goes on to the next without waiting for the others.
        """
        # A row stands at the list's end on trial, so that its repeats find it as they would an old key.
        listed = jax.lax.dynamic_update_slice_in_dim(self.keys, keys, self.end, 0)

        def probe(carry: tuple) -> tuple:
            rows, misses, slots, taken = carry
            key, live = _at(keys, rows), rows < count
            slot = (key[:, 0] & len(slots) - _SPARE - 1).astype(jnp.int32) + misses
            # The largest claim wins, since a GPU's writes have no order.
            claim = jnp.where(live & (_at(slots, slot) == 0), self.end + rows, 0)
            slots = slots.at[slot].max(claim, mode="drop", wrap_negative_indices=False)
            owner = _at(slots, slot)
            other = _at(listed, owner)
            done = ~live | (other[:, 0] == key[:, 0]) & (other[:, 1] == key[:, 1])
            taken = _put(taken, rows, jnp.where(owner == self.end + rows, slot, -1))
            return jnp.where(done, rows + lanes, rows), jnp.where(done, 0, misses + 1), slots, taken

        first, places = jnp.arange(lanes, dtype=jnp.int32), jnp.arange(len(keys), dtype=jnp.int32)
        start = first, jnp.zeros_like(first), self.slots, jnp.full_like(places, -1)
        *_, slots, taken = jax.lax.while_loop(lambda carry: carry[0].min() < count, probe, start)
        rows, added = positions(taken >= 0, len(keys)), (taken >= 0).sum(dtype=jnp.int32)
        slots = _put(slots, jnp.where(places < added, _at(taken, rows), len(slots)), self.end + places)
        listed = jax.lax.dynamic_update_slice_in_dim(listed, _at(keys, rows), self.end, 0)
        return KeySet(listed, slots, self.end + added), rows, added


def _at(array: jax.Array, indices: jax.Array) -> jax.Array:
    return array.at[indices].get(mode="clip", wrap_negative_indices=False)


def _put(array: jax.Array, indices: jax.Array, values: jax.Array) -> jax.Array:
    return array.at[indices].set(values, mode="drop", wrap_negative_indices=False)
