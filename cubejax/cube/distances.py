"""A hash table of states' distances from the goal."""

import itertools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.breadth_first import Layer, TooManyStates

FAR = 255  # A table keeps a distance in 8 bits.


def tabulate(layers: Iterable[Layer]) -> dict[str, np.ndarray]:
    """A hash table, from the states at each distance. It reads no further than the first layer that is too far.

    window   the size of the largest bucket
    starts   int32[buckets]: where each bucket begins; the low bits of a state's first hash choose one
    entries  uint32[states + window, 2]: the hashes, with the distance in place of the first's low 8 bits
    """
    found = [keys for _, keys in itertools.islice(layers, FAR + 1)]
    if len(found) > FAR:
        raise TooManyStates(f"a table holds distances up to {FAR - 1}, and this puzzle has states that are further")
    keys = np.concatenate(found).view(np.uint32).reshape(-1, 2)
    count = 2 << len(keys).bit_length()
    buckets = keys[:, 0] % count
    sizes = np.bincount(buckets, minlength=count)
    keys[:, 0] = keys[:, 0] >> 8 << 8 | np.repeat(np.arange(len(found), dtype=np.uint32), list(map(len, found)))
    entries = np.pad(keys[buckets.argsort()], ((0, sizes.max()), (0, 0)), mode="edge")
    starts = (sizes.cumsum() - sizes).astype(np.int32)
    return {"window": sizes.max(), "starts": starts, "entries": entries, "depth": np.array(len(found) - 1)}


def look_up(window: int, starts: jax.Array, entries: jax.Array, keys: jax.Array) -> jax.Array:
    """int32[batch]: the distance in a table for each hash, uint32[batch, 2], or `FAR`."""
    near = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(entries, start, window))(
        starts[keys[:, 0] % len(starts)]
    )
    found = (near[..., 0] >> 8 == keys[:, :1] >> 8) & (near[..., 1] == keys[:, 1:])
    return jnp.where(found, near[..., 0] & FAR, FAR).min(-1).astype(jnp.int32)
