"""Maps a function that branches and loops over rows, in the way that suits the device."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from cubejax.devices import split_rows

Tree = TypeVar("Tree")


def runs_serially() -> bool:
    return jax.default_backend() == "cpu"


def map_kernel(function: Callable[[Any, Any], Tree], shared: Any, rows: Any) -> Tree:
    """Stacks `function(shared, row)` for each row, with a share of the rows on each device.

    A GPU takes all rows at once under `vmap`, which runs every branch. A CPU takes them one at a time, and so runs
    only the branches that each row needs. `function` must not sort, scatter or close over a traced array.
    """
    one = jax.jit(function)  # So that it is traced once.

    def together(shared: Any, rows: Any) -> Tree:
        return jax.vmap(function, (None, 0))(shared, rows)

    @jax.jit
    def loop(shared: Any, rows: Any) -> Tree:
        def fill(index: jax.Array, results: Tree) -> Tree:
            result = one(shared, jax.tree.map(lambda x: at(x, index), rows))
            return jax.tree.map(
                lambda whole, x: jax.lax.dynamic_update_index_in_dim(whole, x, index, 0), results, result
            )

        # XLA aborts if a native function ignores an argument, as its own simplifications can bring about (an index
        # into one row, say). So the loop starts from a 0 that seems to depend on them all.
        zero = jnp.minimum(0, sum(jnp.int32(x.ravel()[0] != 0) for x in jax.tree.leaves((shared, rows))))
        count = len(jax.tree.leaves(rows)[0])
        shapes = jax.eval_shape(one, shared, jax.tree.map(lambda x: at(x, zero), rows))
        return jax.lax.fori_loop(
            zero, count, fill, jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
        )

    @jax.custom_batching.sequential_vmap  # Batching the loop would put scatters in it, which cannot be native.
    def in_turn(shared: Any, rows: Any) -> Tree:
        # This is how XLA marks its own small loops, to compile each as one native function. Without it every
        # operation inside is dispatched by the runtime, with the same results at several times the cost.
        return set_xla_metadata(loop(shared, rows), xla_cpu_small_call="true", inlineable="false")

    return split_rows(in_turn if runs_serially() else together, shared, rows)


def at(array: jax.Array, index: jax.Array) -> jax.Array:
    """`array[index]`, without the test for a negative index, which is a cost in an interpreter's inner loop."""
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
