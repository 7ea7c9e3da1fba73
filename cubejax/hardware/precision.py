"""Matrix products in bfloat16, where that is quicker."""

import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp

from cubejax.hardware.sizes import sizes

Precision: TypeAlias = Literal["auto", "float32", "bfloat16"]


def resolve(precision: Precision, shared: bool = False) -> str:
    """Settles "auto". Hardware without bfloat16 emulates it, which loses precision and gains no speed.

    The blocks of `shared` weights are bound by memory, so on a CPU their casts would cost more than they save.
    """
    if precision != "auto":
        return precision
    if shared and not sizes().tensor_cores:
        return "float32"
    device = jax.devices()[0]
    has_it = sizes().tensor_cores or _cpu_has_bfloat16() if device.platform == "cpu" else _card_has_bfloat16(device)
    return "bfloat16" if has_it else "float32"


@cache
def _cpu_has_bfloat16() -> bool:
    cpu = Path("/proc/cpuinfo")
    return cpu.exists() and "avx512_bf16" in cpu.read_text()


def _card_has_bfloat16(device: Any) -> bool:
    """NVIDIA's cards have it from Ampere on, so not the P100, V100 or T4."""
    major = str(getattr(device, "compute_capability", "")).partition(".")[0]
    return device.platform == "tpu" or (major.isdecimal() and int(major) >= 8)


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
    if sizes().tensor_cores:
        return matrix.T
    # XLA folds a plain transpose into the product, which a CPU then runs in float32. It cannot fold this one.
    rows, columns = matrix.shape
    return matrix.reshape(math.gcd(rows, 4), -1, columns).transpose(2, 0, 1).reshape(columns, rows)


_bfloat16_product.defvjp(_forward, _backward)
