"""Greedy search: one move at a time."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.engine import Cube, Moves, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import split_rows
from cubejax.search.result import Result, conclude


@partial(jax.jit, static_argnames=("max_moves", "by", "may_undo"))
def greedy(
    guide: Guide,
    states: States,
    max_moves: int = 50,
    by: Literal["value", "policy"] | None = None,
    may_undo: bool = False,
) -> Result:
    """Solves cubes by the best-valued child, or by the policy's favourite move.

    Args:
        guide: Any guide.
        states: int[batch, stickers].
        max_moves: The most moves for one cube.
        by: What to go by. The default is the value, where the guide has one.
        may_undo: Allow a move that undoes the last. With `by="policy"`, that is the ADI paper's greedy solver.

    Returns:
        A `Result`, with moves of shape [batch, max_moves].
    """
    chex.assert_shape(states, (None, guide.cube.stickers))
    require(max_moves > 0, f"max_moves must be above 0, not {max_moves}")
    by = by or ("value" if "value" in guide.parts else "policy")
    require(by in guide.parts, f"this guide has no {by}: use greedy by its {' or '.join(guide.parts)}")

    def search(guide: Guide, states: States) -> Result:
        evaluations = guide.cube.no_move if by == "value" else 1
        return follow(guide.cube, partial(move_costs, guide, by=by), states, max_moves, may_undo, evaluations)

    return split_rows(search, guide, states)


def move_costs(guide: Guide, states: States, by: str) -> jax.Array:
    """float32[batch, moves]: lower is better. By value, a move that solves the cube beats every other."""
    if by == "policy":
        return -guide.policy(states)
    children = guide.cube.children(states)
    return jnp.where(guide.cube.is_solved(children), -jnp.inf, guide.value(children))


def follow(
    cube: Cube, costs: Callable[[States], jax.Array], start: States, max_moves: int, may_undo: bool, evaluations: int
) -> Result:
    """Makes the cheapest move until every cube is solved. Each call of `costs` judges `evaluations` states a cube."""

    def unfinished(carry: tuple[jax.Array, States, Moves]) -> jax.Array:
        turn, states, _ = carry
        return (turn < max_moves) & ~cube.is_solved(states).all()

    def move(carry: tuple[jax.Array, States, Moves]) -> tuple[jax.Array, States, Moves]:
        turn, states, moves = carry
        # On the first turn this reads the last row, which is still padding.
        undoes = jax.nn.one_hot(cube.inverse_moves[moves[turn - 1]], cube.no_move, dtype=bool)
        best = jnp.where(undoes & (not may_undo), jnp.inf, costs(states)).argmin(-1)
        best = jnp.where(cube.is_solved(states), cube.no_move, best)
        return turn + 1, cube.step(states, best), moves.at[turn].set(best)

    padding = jnp.full((max_moves, len(start)), cube.no_move, jnp.int32)
    moves = jax.lax.while_loop(unfinished, move, (jnp.int32(0), start, padding))[2].T
    return conclude(cube, start, moves, (moves != cube.no_move).sum(-1) * evaluations)
