"""Linear genetic programs: a register machine, and an evaluator for whole populations.

An instruction is `R[target] = operator(R[target], y)`, where y is a register or an input. Registers start at 0, a
result that is not finite becomes 0, and a program's bid is R[0].
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from cubejax.errors import require
from cubejax.hardware.kernel import at, loop_while, map_kernel
from cubejax.hardware.promotion import in_32_bits, standard_promotion

Operator: TypeAlias = Literal["add", "sub", "mul", "div", "cos", "exp", "log", "cond"]

OPERATORS: tuple[Operator, ...] = get_args(Operator)
REGISTERS = 8
_VECTOR = 32
_TEXT = ("{x} + {y}", "{x} - {y}", "{x} * {y}", "{x} / {y}", "cos({y})", "exp({y})", "log|{y}|", "cond({x}, {y})")


class Programs(NamedTuple):
    """A population of register machines. An instruction is `R[target] = operator(R[target], source)`.

    Attributes:
        operators: int32[programs, places]: 0 to 7 are add, sub, mul, div, cos, exp, log and cond.
        targets: int32[programs, places]: registers, of which there are 8. The bid is register 0.
        sources: int32[programs, places]: a register if below 8, and else input `source - 8`.
        lengths: int32[programs]. The places beyond a program's length are ignored.
    """

    operators: jax.Array
    targets: jax.Array
    sources: jax.Array
    lengths: jax.Array


def random_instructions(
    uniform: jax.Array, inputs: int, operators: Sequence[Operator], registers: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Turns float32[4, ...] in [0, 1) into operators, targets and sources. Half of the sources are inputs."""
    codes = jnp.array([OPERATORS.index(name) for name in operators], jnp.int32)
    source = jnp.where(uniform[2] < 0.5, pick(uniform[3], registers), REGISTERS + pick(uniform[3], inputs))
    return codes[pick(uniform[0], len(operators))], pick(uniform[1], registers), source


def pick(uniform: jax.Array, count: int | jax.Array) -> jax.Array:
    """A whole number below `count`. One draw of many uniforms costs far less than many calls of `randint`."""
    return jnp.minimum((uniform * count).astype(jnp.int32), count - 1)


@partial(jax.jit, static_argnames=("count", "inputs", "length", "operators", "registers"))
@in_32_bits
def random_programs(
    key: chex.PRNGKey,
    count: int,
    inputs: int,
    length: int = 64,
    operators: tuple[Operator, ...] = OPERATORS,
    registers: int = REGISTERS,
) -> Programs:
    """A random population, as `Programs` of shape [count, length].

    Args:
        key: A PRNG key.
        count: How many programs.
        inputs: How many inputs they may read.
        length: The most instructions in a program. Each has from 1 to this many.
        operators: What an instruction may do: some of add, sub, mul, div, cos, exp, log and cond.
        registers: How many of the 8 registers they may use.
    """
    for name, value in {"count": count, "inputs": inputs, "length": length}.items():
        require(value > 0, f"{name} must be above 0, not {value}")
    require_machine(operators, registers)
    uniform = jax.random.uniform(key, (5, count, length))
    return Programs(*random_instructions(uniform, inputs, operators, registers), 1 + pick(uniform[4, :, 0], length))


def require_machine(operators: Sequence[Operator], registers: int) -> None:
    known = len(operators) > 0 and set(operators) <= set(OPERATORS)
    require(known, f"operators must be some of {', '.join(OPERATORS)}, not {operators}")
    require(0 < registers <= REGISTERS, f"registers must be between 1 and {REGISTERS}, not {registers}")


def live_links(programs: Programs) -> jax.Array:
    """int32[programs, places + 1]: the first place at or after each place that can affect the bid, else `places`.

    Following these links skips the dead instructions without moving the live ones.
    """
    count, places = programs.operators.shape

    def among(operator: jax.Array, *names: Operator) -> jax.Array:
        return sum(1 << OPERATORS.index(name) for name in names) >> operator & 1 == 1

    def look_ahead(zeros: jax.Array, column: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        """Finds what changes nothing, such as adding 0. `zeros` has a bit for each register that is still 0."""
        _, operator, written, read, clears = column
        idle = among(operator, "add", "sub") & (zeros & read > 0)
        idle |= among(operator, "mul", "div", "cond") & (zeros & written > 0)
        return jnp.where(idle, zeros, jnp.where(clears, zeros | written, zeros & ~written)), idle

    def look_back(carry: tuple[jax.Array, jax.Array], column: tuple[jax.Array, ...]) -> tuple[tuple, jax.Array]:
        """Finds what nothing reads. `needed` has a bit for each register that a later live instruction reads."""
        (needed, link), (place, operator, written, read, clears, idle) = carry, column
        live = (place < programs.lengths) & (needed & written > 0) & ~idle
        before = jnp.where(among(operator, "cos", "exp", "log"), needed & ~written, needed) | read
        link = jnp.where(live, place, link)
        return (jnp.where(live, jnp.where(clears, needed & ~written, before), needed), link), link

    reads = jnp.where(programs.sources < REGISTERS, 1 << programs.sources, 0)
    clears = among(programs.operators, "sub") & (programs.sources == programs.targets)
    columns = jnp.arange(places), programs.operators.T, 1 << programs.targets.T, reads.T, clears.T
    idle = jax.lax.scan(look_ahead, jnp.full(count, 2**REGISTERS - 1), columns)[1]
    end = jnp.full(count, places)
    links = jax.lax.scan(look_back, (jnp.ones(count, jnp.int32), end), (*columns, idle), reverse=True)[1]
    return jnp.concatenate([links.T, end[:, None]], axis=1)


def _cos(y: jax.Array) -> jax.Array:
    """XLA's CPU cosine takes one number at a time. A series is as accurate for small angles, and vectorises."""

    def series() -> jax.Array:
        quarters, rest = jnp.floor(y * (2 / math.pi) + 0.5), y
        for part in (3.140625, 9.670257568359375e-4, 6.2771141529083e-7, 1.2154201256553e-10):  # These sum to pi.
            rest -= quarters * (part / 2)
        sine, cosine = jnp.ones_like(y), jnp.ones_like(y)
        for power in (8, 6, 4, 2):
            sine = 1 - sine * (rest * rest * (1 / (power * (power + 1))))
            cosine = 1 - cosine * (rest * rest * (1 / (power * (power - 1))))
        quadrant = quarters.astype(jnp.int32)
        size = jnp.where(quadrant & 1 == 1, rest * sine, cosine)
        return jnp.where(quadrant + 1 & 2 == 2, -size, size)

    small = abs(y) < 8192
    return jax.lax.cond(small.all(), series, lambda: jnp.where(small, series(), jnp.cos(y)))


_FUNCTIONS: tuple[Callable[[jax.Array, jax.Array], jax.Array], ...] = (
    jnp.add,
    jnp.subtract,
    jnp.multiply,
    jnp.divide,
    lambda x, y: _cos(y),
    lambda x, y: jnp.exp(y),
    lambda x, y: jnp.log(abs(y)),
    lambda x, y: jnp.where(x < y, -x, x),
)


def run(
    programs: Programs,
    links: jax.Array,
    program: jax.Array,
    read: Callable[[jax.Array], jax.Array],
    registers: int = REGISTERS,
) -> jax.Array:
    """float32[...]: one program's bids, where `read(index)` gives float32[...] of an input. For `map_kernel`."""
    places = programs.operators.shape[1]

    def field(array: jax.Array, place: jax.Array | int) -> jax.Array:
        return at(array.ravel(), program * array.shape[1] + place)

    def apply(function: Callable, memory: jax.Array, target: jax.Array, source: jax.Array) -> jax.Array:
        return function(at(memory, target), jnp.where(source < REGISTERS, at(memory, source), read(source - REGISTERS)))

    def execute(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        place, memory = carry
        operator, target, source = (field(array, place) for array in programs[:3])
        result = jax.lax.switch(operator, [partial(apply, function) for function in _FUNCTIONS], memory, target, source)
        result = jnp.where(abs(result) < jnp.inf, result, 0)
        memory = jax.lax.dynamic_update_index_in_dim(memory, result, target, 0, allow_negative_indices=False)
        return field(links, place + 1), memory

    memory = jnp.zeros((registers, *jax.eval_shape(read, program).shape), jnp.float32)
    return loop_while(lambda carry: carry[0] < places, execute, (field(links, 0), memory), places)[1][0]


def evaluate_programs(programs: Programs, inputs: ArrayLike) -> jax.Array:
    """Every program's bid on every row of inputs. It works under `jit`, `vmap` and `scan`.

    Args:
        programs: A population, of shape [programs, places]. Outside `jit`, an index that is out of range is refused.
        inputs: Numbers of shape [..., inputs], such as states.

    Returns:
        float32[programs, ...].
    """
    inputs = inputs if isinstance(inputs, jax.Array) else jnp.asarray(inputs)
    require(inputs.ndim > 0 and inputs.shape[-1] > 0, f"inputs must have shape [..., inputs], not {inputs.shape}")
    return _evaluate(checked_programs(programs, inputs.shape[-1]), inputs)


def checked_programs(programs: Programs, inputs: int = 2**31 - 1 - REGISTERS) -> Programs:
    """The population as int32 arrays. Its shapes are checked, and so are its values unless they are traced."""
    programs = Programs(*(x if isinstance(x, jax.Array) else np.asarray(x) for x in programs))  # type: ignore[arg-type]
    shape = programs.operators.shape
    fits = len(shape) == 2 and [x.shape for x in programs] == [shape, shape, shape, shape[:1]] and shape[1] > 0
    require(fits, "operators, targets and sources must have one shape [programs, places], and lengths [programs]")
    require(all(x.dtype.kind in "iu" for x in programs), "programs must hold integers")
    if not any(isinstance(x, jax.core.Tracer) for x in programs):
        _require_in_range(programs, inputs)
    # A conversion that changes nothing still costs a tenth of evaluating a small population.
    return Programs(*(x if isinstance(x, jax.Array) and x.dtype == np.int32 else jnp.int32(x) for x in programs))


def _require_in_range(programs: Programs, inputs: int) -> None:
    *fields, lengths = map(np.asarray, programs)
    places = fields[0].shape[1]

    def highest(values: np.ndarray) -> int:
        """Without their sign, negative numbers are too high as well."""
        return (values.view(np.uint32) if values.dtype == np.int32 else values.astype(np.uint64)).max(initial=0)

    require(highest(lengths) <= places, f"lengths must lie between 0 and {places}")
    limits = len(OPERATORS), REGISTERS, REGISTERS + inputs
    for name, values, limit in zip(Programs._fields[:3], fields, limits, strict=True):
        if highest(values) >= limit:  # The padding may hold anything.
            used = values[np.arange(places) < lengths[:, None]]
            why = f" for {REGISTERS} registers and {inputs} inputs" if name == "sources" else ""
            require(highest(used) < limit, f"{name} must lie between 0 and {limit - 1}{why}")


@jax.jit
@standard_promotion
def _evaluate(programs: Programs, inputs: jax.Array) -> jax.Array:
    count, batch = len(programs.lengths), inputs.shape[:-1]
    if count == 0 or 0 in batch:
        return jnp.zeros((count, *batch), jnp.float32)
    # With whole vectors, no exp or log is left to be taken one number at a time.
    rows = math.prod(batch)
    columns = jnp.pad(inputs.reshape(rows, -1).T.astype(jnp.float32), ((0, 0), (0, -rows % _VECTOR)))
    # A kernel spares the two scans a dispatch at every place, which was half of a small population's time.
    block = min(count, _VECTOR)
    starts = np.minimum(np.arange(0, count, block, dtype=np.int32), count - block)

    def links_from(programs: Programs, start: jax.Array) -> jax.Array:
        return live_links(jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, block), programs))

    whole, last = jnp.split(map_kernel(links_from, programs, jnp.asarray(starts)), [len(starts) - 1])
    links = jnp.concatenate([jax.lax.collapse(whole, 0, 2), last[0, -count % block :]])

    def bids(shared: tuple[Programs, jax.Array, jax.Array], program: jax.Array) -> jax.Array:
        programs, links, columns = shared
        return run(programs, links, program, partial(at, columns))

    shared = programs, links, columns
    return map_kernel(bids, shared, jnp.arange(count), rows)[:, :rows].reshape(count, *batch)


def program_text(programs: Programs, input_name: Callable[[int], str] = "x[{}]".format) -> list[list[str]]:
    """Each program as lines of text, without its dead instructions."""
    live = np.asarray(jax.jit(live_links)(programs))[:, :-1] == np.arange(programs.operators.shape[1])

    def line(operator: int, target: int, source: int) -> str:
        y = f"r{source}" if source < REGISTERS else input_name(source - REGISTERS)
        return f"r{target} = " + _TEXT[operator].format(x=f"r{target}", y=y)

    code = np.stack(programs[:3], axis=-1)
    return [[line(*fields) for fields in program[kept].tolist()] for program, kept in zip(code, live, strict=True)]
