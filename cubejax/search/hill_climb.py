"""Hill-climbing: Algorithm 2 of Johnson (2018), as its text describes it."""

from dataclasses import dataclass
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import Moves, States
from cubejax.errors import require_whole
from cubejax.guides.guide import Guide
from cubejax.search.base import Task, reasons
from cubejax.search.driver import run_search
from cubejax.search.greedy import Stepwise, move_costs
from cubejax.search.result import Result, require_value


class _Climb(NamedTuple):
    turn: jax.Array  # int32[]
    keys: chex.PRNGKey  # key[batch]
    states: States  # uint8[batch, stickers]
    value: jax.Array  # float32[batch]
    moves: Moves  # int32[max_moves, batch]
    random: jax.Array  # int32[batch]: the random moves called for, which is one too many once a climb has given up
    nodes: jax.Array  # float32[batch]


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
    require_whole(0, max_random=max_random)
    return run_search(HillClimb(steepest, max_random), guide, states, key, max_moves)


@dataclass(frozen=True)
class HillClimb(Stepwise):
    steepest: bool = True
    max_random: int | None = None

    def begin(self, task: Task, states: States, keys: chex.PRNGKey) -> _Climb:
        require_value(task.guide, "hill-climb")
        padding = jnp.full((task.max_moves, len(states)), task.cube.no_move, jnp.int32)
        zeros = jnp.zeros(len(states), jnp.int32)
        return _Climb(jnp.int32(0), keys, states, task.guide.value(states), padding, zeros, zeros.astype(jnp.float32))

    def advance(self, task: Task, climb: _Climb) -> _Climb:
        cube, costs = task.cube, move_costs(task.guide, climb.states, "value")
        best = costs.min(-1, keepdims=True)
        wanted = (costs < climb.value[:, None]) & ((costs == best) | ~(self.steepest | jnp.isneginf(best)))
        # The highest of these draws is the first wanted move of a shuffled list, or any move if none is wanted.
        draw = jax.vmap(lambda key: jax.random.uniform(jax.random.fold_in(key, climb.turn), (cube.no_move,)))
        draws = draw(climb.keys)
        chosen = jnp.where(wanted, draws + 1, draws).argmax(-1).astype(jnp.int32)
        climb = climb._replace(random=climb.random + ~wanted.any(-1))
        moving = self.stop(task, climb) == 0
        move = jnp.where(moving, chosen, cube.no_move)
        return climb._replace(
            turn=climb.turn + 1,
            states=cube.step(climb.states, move),
            value=jnp.take_along_axis(costs, chosen[:, None], axis=-1)[:, 0],
            moves=climb.moves.at[climb.turn].set(move),
            nodes=climb.nodes + moving * cube.no_move,
        )

    def stop(self, task: Task, climb: _Climb) -> jax.Array:
        given_up = climb.random > (task.max_moves if self.max_random is None else self.max_random)
        return reasons(done=task.cube.is_solved(climb.states) | given_up, moves=climb.turn >= task.max_moves)
