"""Greedy search: one move at a time."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import split_rows
from cubejax.hardware.selection import positions
from cubejax.hardware.sizes import sizes
from cubejax.search.result import Result, checks_states, conclude


@checks_states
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


class _Play(NamedTuple):
    turn: jax.Array  # int32[]
    states: States  # uint8[batch, stickers]
    moves: Moves  # int32[max_moves, batch]
    playing: jax.Array  # bool[batch]: neither solved nor going round in a circle
    mark: tuple[States, Moves]  # an earlier state, and the move that led to it


def follow(
    cube: Puzzle, costs: Callable[[States], jax.Array], start: States, max_moves: int, may_undo: bool, evaluations: int
) -> Result:
    """Makes the cheapest move until every cube is solved. Each call of `costs` judges `evaluations` states a cube.

    A cube that comes back to a state by the same move would go round for ever, so it spends no more of its budget.
    """
    count = len(start)

    def choose(rows: tuple[States, Moves]) -> Moves:
        undoes = jax.nn.one_hot(cube.inverse_moves[rows[1]], cube.no_move, dtype=bool) & (not may_undo)
        return jnp.where(undoes, jnp.inf, costs(rows[0])).argmin(-1).astype(jnp.int32)

    def move(play: _Play) -> _Play:
        # The cubes still in play go first, and only their chunks are judged.
        rows, chunk = positions(play.playing, count), max(1, sizes().rows // evaluations)
        last = play.moves[play.turn - 1]  # On the first turn this reads the last row, which is still padding.
        best = in_chunks(choose, (play.states[rows], last[rows]), chunk, play.playing.sum())
        best = jnp.where(play.playing, best[play.playing.cumsum() - 1], cube.no_move)
        states = cube.step(play.states, best)
        circles = (states == play.mark[0]).all(-1) & (best == play.mark[1])
        # Moving the mark at each power of two finds a circle of any length (Brent, 1980).
        mark = jax.tree.map(partial(jnp.where, play.turn & (play.turn + 1) == 0), (states, best), play.mark)
        playing = play.playing & ~circles & ~cube.is_solved(states)
        return _Play(play.turn + 1, states, play.moves.at[play.turn].set(best), playing, mark)

    padding = jnp.full((max_moves, count), cube.no_move, jnp.int32)
    first = _Play(jnp.int32(0), start, padding, ~cube.is_solved(start), (start, padding[0]))
    moves = jax.lax.while_loop(lambda play: (play.turn < max_moves) & play.playing.any(), move, first).moves.T
    return conclude(cube, start, moves, (moves != cube.no_move).sum(-1) * evaluations)
