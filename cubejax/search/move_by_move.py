"""The vanilla MCTS in the code of the ADI paper's authors: a search one move deep, begun afresh for every move.

A move's Q starts at its reward plus its child's value. A simulation ends after that one move, so its return is the
reward alone: 1 if it solves the cube and -1 if not.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import Puzzle, States
from cubejax.errors import require_whole
from cubejax.guides.guide import Advice, Guide
from cubejax.search.greedy import greedy
from cubejax.search.result import Result, require_value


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
    require_value(guide, "move_by_move")
    chooser = Guide(guide.cube, _Simulations(simulations), (guide, exploration))
    result = greedy(chooser, states, max_moves, "policy", may_undo=True)
    return result._replace(nodes=result.nodes * guide.cube.no_move)


@dataclass(frozen=True)
class _Simulations:
    """Each move's Q after the simulations, as a policy for greedy search to follow."""

    count: int

    def __post_init__(self) -> None:
        require_whole(1, simulations=self.count)

    def advise(self, cube: Puzzle, weights: tuple[Guide, float], states: States) -> Advice:
        children, (guide, exploration) = cube.children(states), weights
        rewards, values = jnp.where(cube.is_solved(children), 1.0, -1.0), guide.value(children)

        def simulate(_: jax.Array, visits: jax.Array) -> jax.Array:
            bonus = exploration * jnp.sqrt(jnp.log(visits.sum(-1, keepdims=True)) / visits)
            best = (rewards - values / visits + bonus).argmax(-1)
            return visits + jax.nn.one_hot(best, cube.no_move, dtype=visits.dtype)

        # Q is the mean of its start and of the rewards since. The first simulation only makes the node.
        return Advice(policy=rewards - values / jax.lax.fori_loop(1, self.count, simulate, jnp.ones_like(values)))
