"""Hill-climbing: Algorithm 2 of Johnson (2018), as its text describes it."""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.engine import Moves, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import split_rows
from cubejax.search.greedy import move_costs
from cubejax.search.result import Result, conclude, require_value


class _Climb(NamedTuple):
    turn: jax.Array  # int32[]
    states: States  # uint8[batch, stickers]
    value: jax.Array  # float32[batch]
    moves: Moves  # int32[max_moves, batch]


@partial(jax.jit, static_argnames=("max_moves", "steepest"))
def hill_climb(guide: Guide, states: States, key: chex.PRNGKey, max_moves: int = 50, steepest: bool = True) -> Result:
    """Solves uint8[batch, stickers] by the move that lowers the value most, or by a random move where none does.

    Without `steepest` it takes any move that lowers the value, as the paper does. That suits only whole-numbered
    values, where noise cannot pass for progress. A move that solves the cube is always taken, and random moves count
    in the solution's length.
    """
    chex.assert_shape(states, (None, guide.cube.stickers))
    require(max_moves > 0, f"max_moves must be above 0, not {max_moves}")
    require_value(guide, "hill-climb")
    climb = partial(_hill_climb, max_moves=max_moves, steepest=steepest)
    return split_rows(climb, guide, (states, jax.random.split(key, len(states))))


def _hill_climb(guide: Guide, rows: tuple[States, chex.PRNGKey], max_moves: int, steepest: bool) -> Result:
    cube, (start, keys) = guide.cube, rows

    def unfinished(climb: _Climb) -> jax.Array:
        return (climb.turn < max_moves) & ~cube.is_solved(climb.states).all()

    def move(climb: _Climb) -> _Climb:
        costs = move_costs(guide, climb.states, "value")
        best = costs.min(-1, keepdims=True)
        wanted = (costs < climb.value[:, None]) & ((costs == best) | ~(steepest | jnp.isneginf(best)))
        # The highest of these draws is the first wanted move of a shuffled list, or any move if none is wanted.
        draws = jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, climb.turn), (cube.no_move,)))(keys)
        chosen = (draws + wanted).argmax(-1)
        value = jnp.take_along_axis(costs, chosen[:, None], axis=-1)[:, 0]
        chosen = jnp.where(cube.is_solved(climb.states), cube.no_move, chosen)
        return _Climb(climb.turn + 1, cube.step(climb.states, chosen), value, climb.moves.at[climb.turn].set(chosen))

    padding = jnp.full((max_moves, len(start)), cube.no_move, jnp.int32)
    moves = jax.lax.while_loop(unfinished, move, _Climb(jnp.int32(0), start, guide.value(start), padding)).moves.T
    return conclude(cube, start, moves, (moves != cube.no_move).sum(-1) * cube.no_move)
