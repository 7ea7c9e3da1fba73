"""Genetic operators for linear programs. They are pure, and work on whole populations."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.errors import require
from cubejax.guides.programs import (
    OPERATORS,
    REGISTERS,
    Operator,
    Programs,
    checked_programs,
    pick,
    random_instructions,
    require_machine,
)
from cubejax.hardware.kernel import map_kernel
from cubejax.hardware.promotion import standard_promotion

DRAWS = 16  # The uniform numbers that `mutate` takes.


class Edits(NamedTuple):
    """The chance of each edit in one mutation."""

    delete: jax.Array | float
    insert: jax.Array | float
    change: jax.Array | float
    swap: jax.Array | float


def mutate_programs(
    key: chex.PRNGKey,
    programs: Programs,
    inputs: int,
    operators: Sequence[Operator] = OPERATORS,
    registers: int = REGISTERS,
    *,
    delete: jax.Array | float = 0.3,
    insert: jax.Array | float = 0.5,
    change: jax.Array | float = 0.3,
    swap: jax.Array | float = 0.1,
) -> Programs:
    """A copy of each program whose text differs from it. The four edits are tried at their rates until one happens.

    Args:
        key: A PRNG key.
        programs: A population, of shape [programs, places]. No program outgrows its places.
        inputs: How many inputs a new instruction may read.
        operators: What a new instruction may do.
        registers: How many registers it may use.
        delete: The chance of losing an instruction. All four rates may be traced.
        insert: The chance of gaining one.
        change: The chance that one field of an instruction is redrawn.
        swap: The chance that two instructions change places.

    Returns:
        `Programs` of the same shape.
    """
    require(inputs > 0, f"inputs must be above 0, not {inputs}")
    require_machine(operators, registers)
    edits = Edits(delete, insert, change, swap)
    if not any(isinstance(rate, jax.core.Tracer) for rate in edits):
        for name, rate in edits._asdict().items():
            require(0 <= rate <= 1, f"{name} must be between 0 and 1, not {rate}")
        require(any(edits), "one of delete, insert, change and swap must be above 0")
    return _mutate_all(key, checked_programs(programs, inputs), edits, inputs, tuple(operators), registers)


@partial(jax.jit, static_argnames=("inputs", "operators", "registers"))
@standard_promotion
def _mutate_all(
    key: chex.PRNGKey, programs: Programs, edits: Edits, inputs: int, operators: tuple[Operator, ...], registers: int
) -> Programs:
    uniform = jax.random.uniform(key, (len(programs.lengths), DRAWS), jnp.float32)
    if uniform.size == 0:
        return programs
    return map_kernel(
        lambda edits, row: mutate(row[0], row[1], edits, inputs, operators, registers), edits, (programs, uniform)
    )


def mutate(
    program: Programs, uniform: jax.Array, edits: Edits, inputs: int, operators: Sequence[Operator], registers: int
) -> Programs:
    """`mutate_programs` for one program, from float32[DRAWS] in [0, 1). For `map_kernel`."""
    # Trying the four edits until one happens is the same as drawing once from the 15 sets that are not empty.
    sets, rates = np.array(list(itertools.product([False, True], repeat=4))[1:]), jnp.array(edits, jnp.float32)[None]
    chances = jnp.where(sets, rates, 1 - rates).prod(1)
    bounds = jnp.where(np.tri(len(sets) - 1, len(sets), dtype=bool), chances[None], 0).sum(1) / chances.sum()
    delete, insert, change, swap = jnp.asarray(sets)[(uniform[0] >= bounds).sum()]
    fresh = partial(random_instructions, inputs=inputs, operators=operators, registers=registers)
    old, places = jnp.stack(program[:3]), jnp.arange(len(program.operators), dtype=jnp.int32)

    delete &= program.lengths > 1
    code = jnp.where(delete & (places >= pick(uniform[1], program.lengths))[None], jnp.roll(old, -1, 1), old)
    length = program.lengths - jnp.int32(delete)

    insert = (insert | (length == 0)) & (length < len(places))
    place = pick(uniform[2], length + 1)
    code = jnp.where(insert & (places > place)[None], jnp.roll(code, 1, 1), code)
    code = jnp.where(insert & (places == place)[None], jnp.stack(fresh(uniform[3:7]))[:, None], code)
    length += jnp.int32(insert)

    here = pick(uniform[7], length)
    there = (here + 1 + pick(uniform[8], length - 1)) % length
    code = code[:, jnp.where(swap & (places == here), there, jnp.where(swap & (places == there), here, places))]

    place = pick(uniform[9], length)
    chosen = (jnp.arange(3, dtype=jnp.int32) == pick(uniform[10], 3))[:, None] & (places == place)[None]
    code = jnp.where(change & chosen, jnp.stack(fresh(uniform[11:15]))[:, None], code)

    # An edit may be impossible or change nothing. Then one instruction reads another input, or a register.
    same = (length == program.lengths) & ((code == old) | (places >= length)[None]).all()
    other = REGISTERS + (code[2] - REGISTERS + 1 + pick(uniform[15], inputs - 1)) % inputs
    other = jnp.where(other == code[2], 0, other)
    return Programs(code[0], code[1], jnp.where(same & (places == place), other, code[2]), length)


def cross_programs(key: chex.PRNGKey, programs: Programs, others: Programs) -> Programs:
    """Two-point crossover: a random stretch of each program gives way to a random stretch of its mate.

    Args:
        key: A PRNG key.
        programs: The first parents, of shape [programs, places].
        others: Their mates, as many as they. They may have another number of places.

    Returns:
        `Programs` of the shape of `programs`. The mate's stretch is cut short where the child would not fit.
    """
    programs, others = checked_programs(programs), checked_programs(others)
    count, mates = len(programs.lengths), len(others.lengths)
    require(count == mates, f"each program needs one mate, but there are {count} programs and {mates} others")
    return _cross(key, programs, others)


@jax.jit
@standard_promotion
def _cross(key: chex.PRNGKey, programs: Programs, others: Programs) -> Programs:
    count, places = programs.operators.shape

    def stretch(uniform: jax.Array, lengths: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = jnp.maximum(pick(uniform[0], lengths), 0)
        return start, 1 + pick(uniform[1], lengths - start)

    uniform, place = jax.random.uniform(key, (2, 2, count, 1), jnp.float32), jnp.arange(places, dtype=jnp.int32)[None]
    cut, lost = stretch(uniform[0], programs.lengths[:, None])
    taken, gained = stretch(uniform[1], others.lengths[:, None])
    gained = jnp.minimum(gained, places - programs.lengths[:, None] + lost)

    def join(own: jax.Array, mate: jax.Array) -> jax.Array:
        kept = jnp.take_along_axis(own, jnp.where(place < cut, place, place - gained + lost), 1, mode="clip")
        given = jnp.take_along_axis(mate, place - cut + taken, 1, mode="clip")
        return jnp.where((place >= cut) & (place < cut + gained), given, kept)

    return Programs._make([*map(join, programs[:3], others[:3]), programs.lengths + (gained - lost)[:, 0]])
