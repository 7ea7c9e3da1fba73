"""Greedy search: one move at a time, never undoing the last."""

from functools import partial
from typing import Literal

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.engine import Moves, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import split_rows
from cubejax.search.result import Result, conclude


@partial(jax.jit, static_argnames=("max_moves", "by"))
def greedy(guide: Guide, states: States, max_moves: int = 50, by: Literal["value", "policy"] | None = None) -> Result:
    """Solves uint8[batch, stickers] by the best-valued child, or by the policy's favourite move.

    It goes by the value where the guide has one. `by="policy"` is the ADI paper's greedy solver.
    """
    chex.assert_shape(states, (None, guide.cube.stickers))
    require(max_moves > 0, f"max_moves must be above 0, not {max_moves}")
    by = by or ("value" if "value" in guide.parts else "policy")
    require(by in guide.parts, f"this guide has no {by}: use greedy by its {' or '.join(guide.parts)}")
    return split_rows(partial(_greedy, max_moves=max_moves, by=by), guide, states)


def move_costs(guide: Guide, states: States, by: str) -> jax.Array:
    """float32[batch, moves]: lower is better. By value, a move that solves the cube beats every other."""
    if by == "policy":
        return -guide.policy(states)
    children = guide.cube.children(states)
    return jnp.where(guide.cube.is_solved(children), -jnp.inf, guide.value(children))


def _greedy(guide: Guide, start: States, max_moves: int, by: str) -> Result:
    cube = guide.cube

    def unfinished(carry: tuple[jax.Array, States, Moves]) -> jax.Array:
        turn, states, _ = carry
        return (turn < max_moves) & ~cube.is_solved(states).all()

    def move(carry: tuple[jax.Array, States, Moves]) -> tuple[jax.Array, States, Moves]:
        turn, states, moves = carry
        # On the first turn this reads the last row, which is still padding.
        undoes = jax.nn.one_hot(cube.inverse_moves[moves[turn - 1]], cube.no_move, dtype=bool)
        best = jnp.where(undoes, jnp.inf, move_costs(guide, states, by)).argmin(-1)
        best = jnp.where(cube.is_solved(states), cube.no_move, best)
        return turn + 1, cube.step(states, best), moves.at[turn].set(best)

    padding = jnp.full((max_moves, len(start)), cube.no_move, jnp.int32)
    moves = jax.lax.while_loop(unfinished, move, (jnp.int32(0), start, padding))[2].T
    return conclude(cube, start, moves, (moves != cube.no_move).sum(-1) * (cube.no_move if by == "value" else 1))
