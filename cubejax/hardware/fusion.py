"""XLA copies a cheap calculation into each of its users. On a CPU, that can make it many times slower."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from cubejax.hardware.sizes import sizes


def computed_once(function: Callable[[jax.Array], jax.Array], integers: jax.Array) -> jax.Array:
    """`function(integers)`, written to memory.

    XLA fuses through an optimisation barrier, but not through a branch, here on a test that always holds. A GPU would
    wait for the host at a branch, so it gets none.
    """
    if not sizes().branches:
        return function(integers)
    function = jax.jit(function)  # So that it is traced once.
    holds = (integers.ravel()[:1] | 1 != 0).all()
    return jax.lax.cond(holds, function, lambda x: jnp.zeros_like(jax.eval_shape(function, x)), integers)
