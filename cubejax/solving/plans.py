"""How one guide is searched, and how several are searched one after another."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.painted import as_subgoal
from cubejax.cube.puzzle import Puzzle
from cubejax.errors import InputError
from cubejax.guides.guide import Guide
from cubejax.search.base import Search, Task, Why, Widening
from cubejax.search.clock import Clock
from cubejax.search.endgame import Endgame, endgame
from cubejax.search.ends import REDONE, SPARE, best_end, cancelled, handed_on
from cubejax.search.passes import Passes
from cubejax.solving.choices import NEAR, SHORT
from cubejax.solving.parity import Draws, ImpatientBeam

_LARGE = math.log(1e12)  # A subgoal with this many states has an endgame table.
_WIDEST_ENDS, _ENDS_PER_SECOND = 1024, 256  # The search for a stage's ends is this wide, at most.
_OVERRUNS = 0.3, 0.3, 0.3  # Shares of the later stages' time, which is of no use unless this one succeeds.

_handed_on = jax.jit(handed_on, static_argnums=0)
_value = jax.jit(Guide.value)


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


def search_all(
    plan: Plan, states: np.ndarray, key: chex.PRNGKey, seconds: float | None, widen: bool, spare: float = 0.0
) -> list[Found]:
    """Searches uint8[batch, stickers], which is one cube unless the plan is batched.

    While it has no solution, it takes more and more of the `spare` seconds.
    """
    clock = Clock(None if plan.batched else seconds)
    passes = (Draws if isinstance(plan.search, ImpatientBeam) else Passes)(plan.task, states, key, clock, plan.batched)
    result, whys = passes.solve(plan.search, widen)
    for share in _OVERRUNS if spare else ():
        if not result.solved.any() and not whys.any():
            clock.budget += share * spare
            result, whys = passes.solve(plan.search, widen)
    each, names = clock.seconds / len(states), plan.task.cube.names
    rows = zip(result.moves, result.solved, result.nodes, whys, strict=True)
    return [Found(names(moves) if solved else None, float(nodes), each, int(why)) for moves, solved, nodes, why in rows]


class Chain:
    """Solves one cube in stages. They share a budget by their sizes, and pass on what they do not use."""

    def __init__(self, plans: list[Plan], key: chex.PRNGKey, seconds: float | None, widen: bool) -> None:
        self.plans, self.key, self.budget, self.widen = plans, key, seconds, widen
        self.nodes, self.seconds = 0.0, 0.0

    def solve(self, state: np.ndarray, longest: int | None, shortcut: Plan | None = None) -> Found:
        """A `shortcut` is a plan for the whole puzzle, which is tried too if its guide finds the state near."""
        whole, names, direct = self.plans[0].task.cube.whole, list[str](), None
        if shortcut and _value(shortcut.task.guide, whole.ways_up[:, state]).min() < NEAR:
            direct = self._search(shortcut, state, 1 / 3, min(SHORT, longest or SHORT), once=True).names
        sizes = [_weight(plan.task.cube) for plan in self.plans]
        for index, plan in enumerate(self.plans):
            cube = plan.task.cube
            left = None if longest is None else longest - len(names)
            found = self._search(plan, state, sizes[index] / sum(sizes[index:]), left)
            if found.names is None:
                return Found(direct, self.nodes, self.seconds, found.why, index)
            moves = [cube.moves.index(name) for name in found.names]
            if index + 1 < len(self.plans):
                moves = self._best_end(plan, self.plans[index + 1], state, moves)
            names += cube.names(moves)
            state = np.asarray(_handed_on(cube, _turned(cube, state, moves)))
        names = whole.names(cancelled(whole, [whole.moves.index(name) for name in names]))
        return Found(direct if direct is not None and len(direct) < len(names) else names, self.nodes, self.seconds, 0)

    def _search(self, plan: Plan, state: np.ndarray, share: float, longest: int | None, once: bool = False) -> Found:
        if plan.task.cube.is_solved(jnp.asarray(state)):
            return Found([], 0, 0, Why.DONE)
        if longest is not None:
            plan = plan._replace(task=replace(plan.task, longest=np.int32(min(longest, plan.task.longest))))
        left = max(0.0, (self.budget or 0) - self.seconds)
        seconds, widen = None if self.budget is None else share * left, self.widen and not (once and not self.budget)
        (found,) = search_all(plan, state[None], self.key, seconds, widen, 0 if once else (1 - share) * left)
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


def _weight(puzzle: Puzzle) -> float:
    """A stage's claim on the time. One whose passes mostly fail gains twice as much from more."""
    return as_subgoal(puzzle).log_states * (2 if "parity" in puzzle.traits else 1)


def _turned(puzzle: Puzzle, state: np.ndarray, moves: list[int]) -> np.ndarray:
    for move in moves:
        state = state[puzzle.permutations[move]]
    return state
