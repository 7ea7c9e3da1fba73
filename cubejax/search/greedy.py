"""Greedy search: one move at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import Moves, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.selection import positions
from cubejax.hardware.sizes import sizes
from cubejax.search.base import Search, Task, reasons
from cubejax.search.driver import run_search
from cubejax.search.result import Result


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
    return run_search(Greedy(by, may_undo), guide, states, None, max_moves)


def move_costs(guide: Guide, states: States, by: str) -> jax.Array:
    """float32[batch, moves]: lower is better. By value, a move that solves the cube beats every other."""
    if by == "policy":
        return -guide.policy(states)
    children = guide.cube.children(states)
    return jnp.where(guide.cube.is_solved(children), -jnp.inf, guide.value(children))


class Stepwise(Search):
    """A search that makes one move on every cube at each step. Its carry has `moves`, int32[max_moves, batch]."""

    batched = True

    def moves(self, task: Task, carry: Any) -> Moves:
        return carry.moves.T

    def together(self, task: Task) -> int:
        return 4 * sizes().rows  # The last cubes of a batch leave its calls half empty, so it should fill several.


class _Play(NamedTuple):
    turn: jax.Array  # int32[]
    states: States  # uint8[batch, stickers]
    moves: Moves
    playing: jax.Array  # bool[batch]: neither solved nor going round in a circle
    mark: tuple[States, Moves]  # an earlier state, and the move that led to it
    nodes: jax.Array  # float32[batch]


@dataclass(frozen=True)
class Greedy(Stepwise):
    """A cube that comes back to a state by the same move would go round for ever, so it goes no further."""

    by: str | None = None
    may_undo: bool = False

    restarts = False

    def begin(self, task: Task, states: States, key: chex.PRNGKey) -> _Play:
        padding = jnp.full((task.max_moves, len(states)), task.cube.no_move, jnp.int32)
        playing, nodes = ~task.cube.is_solved(states), jnp.zeros(len(states), jnp.float32)
        return _Play(jnp.int32(0), states, padding, playing, (states, padding[0]), nodes)

    def advance(self, task: Task, play: _Play) -> _Play:
        cube, parts = task.cube, task.guide.parts
        by = self.by or ("value" if "value" in parts else "policy")
        require(by in parts, f"this guide has no {by}: use greedy by its {' or '.join(parts)}")
        evaluations = cube.no_move if by == "value" else 1

        def choose(rows: tuple[States, Moves]) -> Moves:
            undoes = jax.nn.one_hot(cube.inverse_moves[rows[1]], cube.no_move, dtype=bool) & (not self.may_undo)
            return jnp.where(undoes, jnp.inf, move_costs(task.guide, rows[0], by)).argmin(-1).astype(jnp.int32)

        # The cubes still in play go first, and only their chunks are judged.
        rows, chunk = positions(play.playing, len(play.states)), max(1, sizes().rows // evaluations)
        last = play.moves[play.turn - 1]  # On the first turn this reads the last row, which is still padding.
        best = in_chunks(choose, (play.states[rows], last[rows]), chunk, play.playing.sum())
        best = jnp.where(play.playing, best[play.playing.cumsum() - 1], cube.no_move)
        states = cube.step(play.states, best)
        circles = (states == play.mark[0]).all(-1) & (best == play.mark[1])
        # Moving the mark at each power of two finds a circle of any length (Brent, 1980).
        mark = jax.tree.map(partial(jnp.where, play.turn & (play.turn + 1) == 0), (states, best), play.mark)
        playing, nodes = play.playing & ~circles & ~cube.is_solved(states), play.nodes + play.playing * evaluations
        return _Play(play.turn + 1, states, play.moves.at[play.turn].set(best), playing, mark, nodes)

    def stop(self, task: Task, play: _Play) -> jax.Array:
        return reasons(circle=~play.playing, moves=play.playing & (play.turn >= task.max_moves))
