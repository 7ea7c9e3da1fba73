"""Maps a function that branches and loops over rows, in the way that suits the device."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import split_rows
from cubejax.hardware.sizes import sizes

Tree = TypeVar("Tree")

# `_native` leans on XLA's internals, so it is used only with releases of JAX on which its tests have been run.
_NATIVE_RELEASES = ((0, 10), (0, 11))
_LANES_AT_ONCE = 2**22  # Enough to fill any GPU, in about 300 MB of registers.


def map_kernel(function: Callable[[Any, Any], Tree], shared: Any, rows: Any, lanes: int = 1) -> Tree:
    """Stacks `function(shared, row)` for each row, with a share of the rows on each device.

    A GPU takes many rows at once under `vmap`, which runs every branch; `lanes`, the length of a row's vectors, bounds
    how many. A CPU takes them one at a time, and so runs only the branches that each row needs. `function` must not
    sort, scatter or close over a traced array.
    """

    def in_turn(shared: Any, rows: Any) -> Tree:
        return jax.lax.map(partial(function, shared), rows)

    def side_by_side(shared: Any, rows: Any) -> Tree:
        return in_chunks(jax.vmap(partial(function, shared)), rows, max(1, _LANES_AT_ONCE // lanes))

    if not sizes().branches:
        return split_rows(side_by_side, shared, rows)
    return split_rows(_native(function) if jax.__version_info__[:2] in _NATIVE_RELEASES else in_turn, shared, rows)


def _native(function: Callable[[Any, Any], Tree]) -> Callable[[Any, Any], Tree]:
    """The loop over rows as one native function, where XLA's runtime would dispatch each operation inside it.

    XLA does this to its own small loops, by the attribute below. Its compiler aborts if such a function ignores an
    argument, as happens to a constant and to an index into one row. So the arguments pass a barrier, and the loop
    starts from a 0 that seems to depend on them all.
    """
    one = jax.jit(function)  # So that it is traced once.

    @jax.jit
    def loop(shared: Any, rows: Any) -> Tree:
        def fill(index: jax.Array, results: Tree) -> Tree:
            result = one(shared, jax.tree.map(lambda x: at(x, index), rows))
            return jax.tree.map(partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0), results, result)

        zero = jnp.minimum(0, sum(jnp.int32(x.ravel()[0] != 0) for x in jax.tree.leaves((shared, rows))))
        count = len(jax.tree.leaves(rows)[0])
        shapes = jax.eval_shape(one, shared, jax.tree.map(lambda x: at(x, zero), rows))
        empty = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)
        return jax.lax.fori_loop(zero, count, fill, empty)

    @jax.custom_batching.sequential_vmap  # Batching the loop would put scatters in it, which cannot be native.
    def call(shared: Any, rows: Any) -> Tree:
        results = loop(*jax.lax.optimization_barrier((shared, rows)))
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    return call


def loop_while(holds: Callable[[Tree], jax.Array], body: Callable[[Tree], Tree], carry: Tree, most: int) -> Tree:
    """`lax.while_loop`, for a loop that never turns more than `most` times.

    A GPU would ask the host on every turn whether to go on. So there it makes them all, and the spare ones do nothing.
    """

    def turn(carry: Tree, _: None) -> tuple[Tree, None]:
        return jax.tree.map(partial(jnp.where, holds(carry)), body(carry), carry), None

    return jax.lax.while_loop(holds, body, carry) if sizes().branches else jax.lax.scan(turn, carry, length=most)[0]


def at(array: jax.Array, index: jax.Array) -> jax.Array:
    """`array[index]`, without the test for a negative index, which is a cost in an interpreter's inner loop."""
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
