"""Hill-climbing: Algorithm 2 of Johnson (2018), as its text describes it."""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import Moves, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import split_rows
from cubejax.search.greedy import move_costs
from cubejax.search.result import Result, checks_states, conclude, require_value


class _Climb(NamedTuple):
    turn: jax.Array  # int32[]
    states: States  # uint8[batch, stickers]
    value: jax.Array  # float32[batch]
    moves: Moves  # int32[max_moves, batch]
    random: jax.Array  # int32[batch]: the random moves called for, which is one too many once a climb has given up


@checks_states
@partial(jax.jit, static_argnames=("max_moves", "steepest", "max_random"))
def hill_climb(
    guide: Guide,
    states: States,
    key: chex.PRNGKey,
    max_moves: int = 50,
    steepest: bool = True,
    max_random: int | None = None,
) -> Result:
    """Solves cubes by a move that lowers the value, or by a random move where none does. It never misses the goal.

    Args:
        guide: A guide with a value.
        states: int[batch, stickers].
        key: A PRNG key.
        max_moves: The most moves for one cube. Random ones count here, and in a solution's length.
        steepest: Make the move that lowers the value most. Otherwise make any that lowers it, as the paper does. That
            suits only whole-numbered values, where noise cannot pass for progress.
        max_random: The most random moves for one cube, which is how the paper counts its budget of 20.

    Returns:
        A `Result`, with moves of shape [batch, max_moves].
    """
    require(max_moves > 0, f"max_moves must be above 0, not {max_moves}")
    require(max_random is None or max_random >= 0, f"max_random must be at least 0, not {max_random}")
    require_value(guide, "hill-climb")
    return climb_each(guide, states, jax.random.split(key, len(states)), max_moves, steepest, max_random)


def climb_each(
    guide: Guide,
    states: States,
    keys: chex.PRNGKey,
    max_moves: int = 50,
    steepest: bool = True,
    max_random: int | None = None,
) -> Result:
    """`hill_climb`, with a key for each cube."""
    most = max_moves if max_random is None else max_random
    climb = partial(_hill_climb, max_moves=max_moves, steepest=steepest, max_random=most)
    return split_rows(climb, guide, (states, keys))


def _hill_climb(
    guide: Guide, rows: tuple[States, chex.PRNGKey], max_moves: int, steepest: bool, max_random: int
) -> Result:
    cube, (start, keys) = guide.cube, rows

    def unfinished(climb: _Climb) -> jax.Array:
        return (climb.turn < max_moves) & ~(cube.is_solved(climb.states) | (climb.random > max_random)).all()

    def move(climb: _Climb) -> _Climb:
        costs = move_costs(guide, climb.states, "value")
        best = costs.min(-1, keepdims=True)
        wanted = (costs < climb.value[:, None]) & ((costs == best) | ~(steepest | jnp.isneginf(best)))
        # The highest of these draws is the first wanted move of a shuffled list, or any move if none is wanted.
        draws = jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, climb.turn), (cube.no_move,)))(keys)
        chosen = jnp.where(wanted, draws + 1, draws).argmax(-1)
        value = jnp.take_along_axis(costs, chosen[:, None], axis=-1)[:, 0]
        random = jnp.where(wanted.any(-1), climb.random, climb.random + 1)
        chosen = jnp.where(cube.is_solved(climb.states) | (random > max_random), cube.no_move, chosen)
        return _Climb(
            climb.turn + 1,
            cube.step(climb.states, chosen),
            value,
            climb.moves.at[climb.turn].set(chosen.astype(jnp.int32)),
            random,
        )

    padding = jnp.full((max_moves, len(start)), cube.no_move, jnp.int32)
    first = _Climb(jnp.int32(0), start, guide.value(start), padding, jnp.zeros(len(start), jnp.int32))
    moves = jax.lax.while_loop(unfinished, move, first).moves.T
    return conclude(cube, start, moves, (moves != cube.no_move).sum(-1) * cube.no_move)
