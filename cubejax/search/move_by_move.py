"""The vanilla MCTS in the code of the ADI paper's authors: a search one move deep, begun afresh for every move.

A move's Q starts at its reward plus its child's value. A simulation ends after that one move, so its return is the
reward alone: 1 if it solves the cube and -1 if not.
"""

from functools import partial

import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import split_rows
from cubejax.search.greedy import follow
from cubejax.search.result import Result, checks_states, require_value


@checks_states
@partial(jax.jit, static_argnames=("max_moves", "simulations"))
def move_by_move(
    guide: Guide, states: States, max_moves: int = 50, simulations: int = 250, exploration: float = 4.0
) -> Result:
    """Solves cubes as BetaCube's authors do. Unlike our searches, it has no rule that a solving move is taken.

    Args:
        guide: A guide with a value.
        states: int[batch, stickers].
        max_moves: The most moves for one cube. The authors allow 6d + 1 for a scramble of d turns.
        simulations: The simulations behind each move.
        exploration: c, the weight of the UCB bonus.

    Returns:
        A `Result`, with moves of shape [batch, max_moves].
    """
    require(
        max_moves > 0 and simulations > 0,
        f"max_moves and simulations must be above 0, not {max_moves} and {simulations}",
    )
    require_value(guide, "move_by_move")
    cube = guide.cube

    def costs(guide: Guide, exploration: jax.Array, states: States) -> jax.Array:
        children = cube.children(states)
        rewards, values = jnp.where(cube.is_solved(children), 1.0, -1.0), guide.value(children)

        def simulate(_: jax.Array, visits: jax.Array) -> jax.Array:
            bonus = exploration * jnp.sqrt(jnp.log(visits.sum(-1, keepdims=True)) / visits)
            return visits + jax.nn.one_hot(
                (rewards - values / visits + bonus).argmax(-1), cube.no_move, dtype=visits.dtype
            )

        # Q is the mean of its start and of the rewards since. The first simulation only makes the node.
        return values / jax.lax.fori_loop(1, simulations, simulate, jnp.ones_like(values)) - rewards

    def search(shared: tuple[Guide, jax.Array], states: States) -> Result:
        return follow(cube, partial(costs, *shared), states, max_moves, True, cube.no_move)

    return split_rows(search, (guide, jnp.float32(exploration)), states)
