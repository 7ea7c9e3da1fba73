"""Large batches in bounded memory."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")

_LANES = 32  # Chunks of whole vectors can be twice as quick as ragged ones.


def in_chunks(function: Callable[[Any], Tree], rows: Any, size: int, used: jax.Array | None = None) -> Tree:
    """Applies a batched function to `size` rows at a time. Chunks beyond the first `used` rows are left as zeros."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= size:
        return function(rows)
    chunks = -(-count // size)
    size = min(size, -(-count // (chunks * _LANES)) * _LANES)

    def take(start: jax.Array | int) -> Any:
        # A slice that would run past the end is moved back, here and below, so the last chunk may overlap.
        return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, size), rows)

    def fill(chunk: jax.Array, results: Tree) -> Tree:
        start = chunk * size
        part = function(take(start))
        return jax.tree.map(lambda whole, x: jax.lax.dynamic_update_slice_in_dim(whole, x, start, 0), results, part)

    empty = jax.tree.map(lambda x: jnp.zeros((count, *x.shape[1:]), x.dtype), jax.eval_shape(lambda: function(take(0))))
    return jax.lax.fori_loop(0, chunks if used is None else -(-used // size), fill, empty)
