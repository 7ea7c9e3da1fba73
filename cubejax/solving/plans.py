"""How one guide is searched, and how several are searched one after another."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import chex
import numpy as np

from cubejax.cube.painted import as_subgoal
from cubejax.cube.puzzle import Puzzle
from cubejax.errors import InputError
from cubejax.search.base import Search, Task, Why, Widening
from cubejax.search.clock import Clock
from cubejax.search.endgame import Endgame, endgame
from cubejax.search.ends import REDONE, SPARE, best_end, cancelled, handed_on
from cubejax.search.passes import Passes

_LARGE = math.log(1e12)  # A subgoal with this many states has an endgame table.
_WIDEST_ENDS, _ENDS_PER_SECOND = 1024, 256  # The search for a stage's ends is this wide, at most.
_SHORT = 24  # A first stage that took more moves than this did not start from a short scramble.


class Plan(NamedTuple):
    search: Search
    task: Task
    batched: bool


class Found(NamedTuple):
    """One cube's answer, on the host."""

    names: list[str] | None  # The moves, or None if there is no solution.
    nodes: float
    seconds: float
    why: int  # a `Why`
    stage: int = 0  # The index of the one that failed.


def table_for(puzzle: Puzzle) -> Endgame | None:
    """A table would hold much of a small puzzle, and then the guide would not be what solved it."""
    if puzzle.whole == puzzle:
        return endgame(puzzle) if "faces" in puzzle.traits and "an index" not in puzzle.traits else None
    with suppress(InputError):  # Few moves may reach far fewer states than their pieces could take.
        return endgame(puzzle) if as_subgoal(puzzle).log_states > _LARGE else None
    return None


def search_all(plan: Plan, states: np.ndarray, key: chex.PRNGKey, seconds: float | None, widen: bool) -> list[Found]:
    """Searches uint8[batch, stickers], which is one cube unless the plan is batched."""
    clock = Clock(None if plan.batched else seconds)
    result, whys = Passes(plan.task, states, key, clock, plan.batched).solve(plan.search, widen)
    each, names = clock.seconds / len(states), plan.task.cube.names
    rows = zip(result.moves, result.solved, result.nodes, whys, strict=True)
    return [Found(names(moves) if solved else None, float(nodes), each, int(why)) for moves, solved, nodes, why in rows]


class Chain:
    """Solves one cube in stages. They share a budget by their sizes, and pass on what they do not use."""

    def __init__(self, plans: list[Plan], key: chex.PRNGKey, seconds: float | None, widen: bool) -> None:
        self.plans, self.key, self.budget, self.widen = plans, key, seconds, widen
        self.nodes, self.seconds = 0.0, 0.0

    def solve(self, state: np.ndarray, longest: int | None, shortcut: Any = None) -> Found:
        """`shortcut()` gives a plan for the whole puzzle, which is tried if the first stage is short."""
        whole, start, names, direct = self.plans[0].task.cube.whole, state, [], None  # type: ignore[var-annotated]
        sizes = [as_subgoal(plan.task.cube).log_states for plan in self.plans]
        for index, plan in enumerate(self.plans):
            cube = plan.task.cube
            left = None if longest is None else longest - len(names)
            found = self._search(plan, state, sizes[index] / sum(sizes[index:]), left)
            if index == 0 and shortcut and found.names is not None and len(found.names) <= _SHORT:
                direct = self._search(shortcut(), start, 0.5, min(_SHORT, longest or _SHORT), once=True).names
            if found.names is None:
                return Found(direct, self.nodes, self.seconds, found.why, index)
            moves = [cube.moves.index(name) for name in found.names]
            if index + 1 < len(self.plans):
                moves = self._best_end(plan, self.plans[index + 1], state, moves)
            names += cube.names(moves)
            state = handed_on(cube, _turned(cube, state, moves))
        names = whole.names(cancelled(whole, [whole.moves.index(name) for name in names]))
        return Found(direct if direct is not None and len(direct) < len(names) else names, self.nodes, self.seconds, 0)

    def _search(self, plan: Plan, state: np.ndarray, share: float, longest: int | None, once: bool = False) -> Found:
        if plan.task.cube.is_solved(state):
            return Found([], 0, 0, Why.DONE)
        if longest is not None:
            plan = plan._replace(task=replace(plan.task, longest=np.int32(min(longest, plan.task.longest))))
        seconds = None if self.budget is None else share * max(0.0, self.budget - self.seconds)
        (found,) = search_all(plan, state[None], self.key, seconds, self.widen and not (once and seconds is None))
        self.nodes, self.seconds = self.nodes + found.nodes, self.seconds + found.seconds
        return found

    def _best_end(self, plan: Plan, following: Plan, state: np.ndarray, moves: list[int]) -> list[int]:
        guide, judge = plan.task.guide, following.task.guide
        if not moves or not isinstance(plan.search, Widening) or "value" not in judge.parts:
            return moves
        width = min(plan.search.room, _WIDEST_ENDS)
        if self.budget is not None:
            width = min(width, 1 << int(1 + _ENDS_PER_SECOND * self.budget / len(self.plans)).bit_length() - 1)
        kept, last, clock = moves[:-REDONE], moves[-REDONE:], Clock()
        known = np.array(last + [guide.cube.no_move] * (REDONE + SPARE - len(last)), np.int32)
        best, nodes = clock.call(best_end, guide, judge, _turned(guide.cube, state, kept), known, width=width)
        self.nodes, self.seconds = self.nodes + float(nodes), self.seconds + clock.seconds
        return kept + [move for move in best.tolist() if move != guide.cube.no_move]


def _turned(puzzle: Puzzle, state: np.ndarray, moves: list[int]) -> np.ndarray:
    for move in moves:
        state = state[puzzle.permutations[move]]
    return state
