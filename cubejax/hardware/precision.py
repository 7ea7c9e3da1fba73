"""Matrix products in bfloat16, where that is quicker."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

import jax
import jax.numpy as jnp

from cubejax.hardware.devices import on_cpu

Precision: TypeAlias = Literal["auto", "float32", "bfloat16"]


@cache
def resolve(precision: Precision) -> str:
    """Settles "auto". A processor without bfloat16 instructions emulates them, more slowly than float32."""
    if precision != "auto":
        return precision
    cpu = Path("/proc/cpuinfo")
    native = not on_cpu() or (cpu.exists() and "avx512_bf16" in cpu.read_text())
    return "bfloat16" if native else "float32"


def dense_product(precision: Precision) -> Callable[..., jax.Array] | None:
    """A `dot_general` for `flax.linen.Dense` on float32[batch, inputs], or None for the usual one."""
    return None if resolve(precision) == "float32" else lambda x, kernel, *_, **__: _bfloat16_product(x, kernel)


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    # XLA uses a CPU's bfloat16 instructions only when the result is float32.
    return jnp.dot(left.astype(jnp.bfloat16), right.astype(jnp.bfloat16), preferred_element_type=jnp.float32)


@jax.custom_vjp
def _bfloat16_product(x: jax.Array, kernel: jax.Array) -> jax.Array:
    """Has its own gradient, because JAX's would multiply by a float32 cotangent and so lose the speed."""
    return _product(x, kernel)


def _forward(x: jax.Array, kernel: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
    return _product(x, kernel), (x.astype(jnp.bfloat16), kernel)


def _backward(inputs: tuple[jax.Array, jax.Array], cotangent: jax.Array) -> tuple[jax.Array, jax.Array]:
    x, kernel = inputs
    return _product(cotangent, _transposed(kernel)), _product(_transposed(x), cotangent)


def _transposed(matrix: jax.Array) -> jax.Array:
    if not on_cpu():
        return matrix.T
    # XLA folds a plain transpose into the product, which a CPU then runs in float32. It cannot fold this one.
    rows, columns = matrix.shape
    return matrix.reshape(math.gcd(rows, 4), -1, columns).transpose(2, 0, 1).reshape(columns, rows)


_bfloat16_product.defvjp(_forward, _backward)
