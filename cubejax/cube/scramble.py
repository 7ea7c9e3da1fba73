"""Random walks and uniformly random states."""

from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias, get_args

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube, Moves, States
from cubejax.cube.pieces import Pieces, from_pieces, normalise, parity
from cubejax.errors import require
from cubejax.hardware.promotion import standard_promotion

Avoid: TypeAlias = Literal["nothing", "undo", "waste"]


class Walks(NamedTuple):
    states: States  # uint8[length, count, stickers]: row i has been turned i + 1 times
    moves: Moves  # int32[length, count]: the move that led to each state


@cache
def _automaton(cube: Cube, avoid: Avoid) -> np.ndarray:
    """int32[memories, moves]: what a walk remembers after each move, or -1 if it is barred. Walks start at 0."""
    require(avoid in get_args(Avoid), f"avoid must be nothing, undo or waste, not {avoid!r}")
    if avoid == "nothing":
        return np.zeros((1, cube.no_move), np.int32)
    if avoid == "undo":
        with jax.ensure_compile_time_eval():
            allowed = np.roll(cube.may_follow, 1, axis=0)
        return np.where(allowed, 1 + np.arange(cube.no_move, dtype=np.int32), -1)
    # Opposite faces commute, so remember the current axis and how far each of its two faces has turned.
    cost = (0, 1, 2, 1) if cube.metric == "qtm" else (0, 1, 1, 1)
    table = np.full((3, 4, 4, cube.no_move), -1, np.int32)
    for axis, near, far, move in np.ndindex(table.shape):
        face, quarters = cube.turns[move]
        turned = [near, far] if face % 3 == axis else [0, 0]
        before = turned[face // 3]
        turned[face // 3] = (before + quarters) % 4
        if cost[turned[face // 3]] > cost[before]:
            table[axis, near, far, move] = np.ravel_multi_index((face % 3, *turned), (3, 4, 4))
    return table.reshape(-1, cube.no_move)


@partial(jax.jit, static_argnames=("cube", "count", "length", "avoid"))
def random_walks(cube: Cube, key: chex.PRNGKey, count: int, length: int, avoid: Avoid = "undo") -> Walks:
    """Scrambles solved cubes, and keeps every state on the way.

    Args:
        cube: The puzzle and its moves.
        key: A PRNG key.
        count: How many walks.
        length: The turns in each.
        avoid: What a walk never does: "nothing", "undo" its last move, or "waste" a move on one axis, as in U D U'.

    Returns:
        `states`, uint8[length, count, stickers], whose row i has had i + 1 turns, and `moves`, int32[length, count].
    """

    def turn(carry: tuple[States, jax.Array], key: chex.PRNGKey) -> tuple[tuple[States, jax.Array], Walks]:
        states, memory, moves = _turn(cube, avoid, *carry, key)
        return (states, memory), Walks(states, moves)

    start = jnp.tile(cube.solved, (count, 1)), jnp.zeros(count, jnp.int32)
    _, walks = jax.lax.scan(turn, start, jax.random.split(key, length))
    chex.assert_shape(walks.states, (length, count, cube.stickers))
    return walks


@partial(jax.jit, static_argnames=("cube", "avoid"))
def scramble(cube: Cube, key: chex.PRNGKey, turns: jax.Array, avoid: Avoid) -> States:
    """uint8[stickers]: the end of one walk of a traced length, which goes on while it is at the goal."""

    def unfinished(carry: tuple[jax.Array, States, jax.Array]) -> jax.Array:
        return (carry[0] < turns) | ((turns > 0) & cube.is_solved(carry[1]))

    def turn(carry: tuple[jax.Array, States, jax.Array]) -> tuple[jax.Array, States, jax.Array]:
        return carry[0] + 1, *_turn(cube, avoid, *carry[1:], jax.random.fold_in(key, carry[0]))[:2]

    return jax.lax.while_loop(unfinished, turn, (jnp.int32(0), cube.solved, jnp.int32(0)))[1]


def _turn(
    cube: Cube, avoid: Avoid, states: States, memory: jax.Array, key: chex.PRNGKey
) -> tuple[States, jax.Array, Moves]:
    automaton = jnp.asarray(_automaton(cube, avoid))
    moves = jax.random.categorical(key, jnp.where(automaton[memory] >= 0, jnp.float32(0), -jnp.inf)).astype(jnp.int32)
    return cube.step(states, moves), automaton[memory, moves], moves


@partial(jax.jit, static_argnames=("cube", "count"))
@standard_promotion
def random_states(cube: Cube, key: chex.PRNGKey, count: int) -> States:
    """uint8[count, stickers]: states of `cube` drawn with `key`, all equally likely. A 2x2x2 has DBL at home."""

    def arrange(key: chex.PRNGKey, slots: int, sides: int) -> tuple[jax.Array, jax.Array]:
        order_key, turn_key = jax.random.split(key)
        orientations = jax.random.randint(turn_key, (slots,), 0, sides)
        return jax.random.permutation(order_key, slots), orientations.at[0].set(-orientations[1:].sum() % sides)

    def draw(key: chex.PRNGKey) -> States:
        corner_key, edge_key = jax.random.split(key)
        corners, twists = arrange(corner_key, 8, 3)
        if cube.size == 2:
            return normalise(cube, from_pieces(cube, Pieces(corners, twists, corners[:0], twists[:0])))
        edges, flips = arrange(edge_key, 12, 2)
        edges = jnp.where(parity(edges) == parity(corners), edges, edges.at[:2].set(edges[1::-1]))
        return from_pieces(cube, Pieces(corners, twists, edges, flips))

    return jax.vmap(draw)(jax.random.split(key, count))
