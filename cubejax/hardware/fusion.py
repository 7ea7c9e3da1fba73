"""XLA copies a cheap calculation into each of its users. On a CPU, that can make it many times slower."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from cubejax.hardware.sizes import sizes


def computed_once(function: Callable[[jax.Array], jax.Array], small_numbers: jax.Array) -> jax.Array:
    """`function(small_numbers)`, written to memory. The numbers are integers, none the largest of its type.

    XLA fuses through an optimisation barrier, but not through a branch, here on a test that always holds. A GPU would
    wait for the host at a branch, so it gets none.
    """
    if not sizes().branches:
        return function(small_numbers)
    holds = (small_numbers.ravel()[:1] < jnp.iinfo(small_numbers.dtype).max).all()
    return jax.lax.cond(holds, function, lambda x: jnp.zeros_like(jax.eval_shape(function, x)), small_numbers)
