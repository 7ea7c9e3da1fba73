"""Random walks and uniformly random states."""

from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube, Moves, States
from cubejax.cube.pieces import Pieces, from_pieces, normalise, parity

Avoid: TypeAlias = Literal["nothing", "undo", "waste"]


class Walks(NamedTuple):
    states: States  # uint8[length, count, stickers]: row i has been turned i + 1 times
    moves: Moves  # int32[length, count]: the move that led to each state


@cache
def _automaton(cube: Cube, avoid: Avoid) -> np.ndarray:
    """int32[memories, moves]: what a walk remembers after each move, or -1 if it is barred. Walks start at 0."""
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
    """Scrambles `count` solved cubes and keeps every state on the way.

    A walk avoids "nothing", an "undo" of its last move, or any "waste" on one axis, such as U U U or U D U'.
    """
    automaton = jnp.asarray(_automaton(cube, avoid))

    def turn(carry: tuple[States, jax.Array], key: chex.PRNGKey) -> tuple[tuple[States, jax.Array], Walks]:
        states, memory = carry
        moves = jax.random.categorical(key, jnp.where(automaton[memory] >= 0, 0.0, -jnp.inf))
        states = cube.step(states, moves)
        return (states, automaton[memory, moves]), Walks(states, moves)

    start = jnp.tile(cube.solved, (count, 1)), jnp.zeros(count, jnp.int32)
    _, walks = jax.lax.scan(turn, start, jax.random.split(key, length))
    chex.assert_shape(walks.states, (length, count, cube.stickers))
    return walks


@partial(jax.jit, static_argnames=("cube", "count"))
def random_states(cube: Cube, key: chex.PRNGKey, count: int) -> States:
    """uint8[count, stickers]: every legal state is equally likely. A 2x2x2 has its DBL corner at home."""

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
