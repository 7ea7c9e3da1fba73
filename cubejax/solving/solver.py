"""Chooses a guide and a search from a few settings, and runs them on a stream of cubes."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from cubejax.cube.distances import FAR
from cubejax.cube.engine import Cube, Metric
from cubejax.cube.puzzle import Puzzle
from cubejax.errors import InputError, require, require_between, require_positive, require_whole
from cubejax.guides.guide import Guide
from cubejax.guides.mismatch import mismatch_guide
from cubejax.guides.stages import goal_name
from cubejax.hardware.devices import one_on_each_device
from cubejax.hardware.promotion import standard_promotion
from cubejax.hardware.sizes import sizes
from cubejax.notation.cubes import ReadAs, as_position
from cubejax.notation.moves import write_turns
from cubejax.notation.states import Arrangement, read_state
from cubejax.notation.stickers import looks_like_stickers
from cubejax.position.patterns import relative_to
from cubejax.position.position import Position
from cubejax.search.base import Search, Task, Why, require_depth, require_search
from cubejax.search.beam import Beam
from cubejax.search.hugo import solve_within
from cubejax.search.passes import require_fits, runs_in_batches
from cubejax.search.result import Result, Stop, require_value
from cubejax.solving.choices import (
    SHORTCUTS,
    Checkpoint,
    as_far_as,
    guides_of,
    how_to_train,
    is_shipped,
    opened,
    size_of,
    target,
    usual_guide,
)
from cubejax.solving.methods import GUIDED, METHODS, OWN, default_method
from cubejax.solving.parity import ImpatientBeam
from cubejax.solving.plans import Chain, Found, Plan, search_all, table_for
from cubejax.solving.solution import Solution, explain, in_stage

Held: TypeAlias = Position | Arrangement
Asked: TypeAlias = tuple[Held, str] | InputError  # A cube and the text that it came from, or why there is none.


class Solver:
    """Checks the settings of `solve_all` once, and keeps its guides open from one cube to the next."""

    def __init__(
        self,
        size: int | None = None,
        checkpoint: Checkpoint | None = None,
        method: str | Search | None = None,
        width: int | None = None,
        seconds: float | None = None,
        metric: Metric | None = None,
        seed: int = 0,
        to: Position | str | ArrayLike | None = None,
        puzzle: Puzzle | None = None,
        max_moves: int | None = None,
        goal: str | Puzzle | None = None,
    ) -> None:
        self.width, self.seconds, self.metric, self.seed, self.max_moves = width, seconds, metric, seed, max_moves
        Cube(3 if size is None else size, metric or "qtm")
        require(puzzle is None or isinstance(puzzle, Puzzle), f"puzzle must be a Puzzle, not {type(puzzle).__name__}")
        require_whole(1, width=width)
        require_whole(0, seed=seed)
        require_depth(max_moves)
        sizes()  # Refuses now a $CUBEJAX_SIZES that names none.
        require(
            seconds is None or np.asarray(seconds).dtype.kind in "iuf", f"seconds must be a number, not {seconds!r}"
        )
        require_positive(self, "seconds")
        require_between(self, 0, 2**32 - 1, "seed")
        self._own, self._guided = None, checkpoint is not None or width is not None
        if method is None or isinstance(method, str):
            require(method in (None, *METHODS), f"there is no method {method!r}: choose from {', '.join(METHODS)}")
        else:
            require_search(method)
            self._own, method = method, type(method).__name__
        self.method = method
        require(width is None or method in (None, "beam"), f"width is a setting of beam, not of {method}")
        require(seconds is None or method != "hugo-paper", "hugo-paper counts generations, and takes no seconds")
        if puzzle is not None and puzzle.whole != puzzle:
            require(goal is None, f"the {puzzle} is a goal already, so leave out `goal`")
            puzzle, goal = puzzle.whole, puzzle
        if isinstance(goal, Puzzle):
            require(goal.whole != goal, f"a goal is a name or a subgoal, not the whole {goal}")
            require(puzzle in (None, goal.whole), f"the {goal} is no goal of this {puzzle}")
            require(metric in (None, goal.metric), f"the {goal} counts {goal.metric}, so it cannot minimise {metric}")
            puzzle = goal.whole
        elif goal is not None and isinstance(puzzle, Cube):
            self.metric = metric or puzzle.metric
        self._goal, self._guide = goal, None
        self._plans: dict[tuple[int | None, str | None], list[Plan]] = {}  # by the cube's size, and any shortcut
        if checkpoint is not None:
            needs = METHODS.get(method or "", OWN).needs
            require(needs in ("guide", "value"), f"{method} takes no checkpoint: use {GUIDED}")
            guide = opened(checkpoint)
            whole = guide.cube.whole
            fits = puzzle in (None, whole) or (size_of(puzzle) and size_of(puzzle) == size_of(whole))
            require(bool(fits), f"the checkpoint is for a {whole} that differs from this {puzzle}")
            counted = f"the checkpoint counts {whole.metric}, so it cannot minimise {metric}"
            require(metric in (None, whole.metric), counted)
            self._guide = guide if goal is None else as_far_as(guide, goal)
            for each in guides_of(self._guide) if needs == "value" else ():
                require_value(each, str(method))
            puzzle = puzzle if puzzle == whole else whole  # The one that was given may know more moves.
        if puzzle is not None:
            owner = "the puzzle is" if checkpoint is None else "the checkpoint is for"
            require(size in (None, size_of(puzzle)), f"{owner} the {puzzle}, but the size is {size}")
            size = size_of(puzzle)
        self.puzzle = None if size else puzzle  # Set only for one that is no cube.
        if self.puzzle is not None:
            require(to is None and metric is None, f"the {puzzle} takes neither a pattern to solve to nor a metric")
        self.size, self._to = size, to
        self._patterns: dict[int | None, Position] = {}
        self._pattern(size)
        if size or self.puzzle:
            self._method_for(size)
        elif goal is not None:  # It is refused now only if no size has it. A cube's stickers may yet say which.
            self._target(4 if str(goal).strip().lower() == "reduced" else 3)
        if width is not None:
            blank = mismatch_guide(puzzle or Cube(size or 3))  # Memory is refused now, before any guide is opened.
            require_fits(Beam(width), Task.of(blank, max_moves))

    def read(self, cube: Position | str | ArrayLike, read_as: ReadAs = None) -> Held:
        return as_position(cube, self.size, read_as) if self.puzzle is None else read_state(self.puzzle, cube, read_as)

    def stream(self, cubes: Iterable[Asked], batched: bool = True) -> Iterator[Solution | InputError]:
        """Answers the cubes in order. An error among them, or a cube that the settings do not suit, gives an error.

        Unless `batched`, it answers each cube before it takes the next.
        """
        cubes = iter(cubes)
        for first in cubes:
            group = [first, *itertools.islice(cubes, self._together(first) - 1 if batched else 0)]
            answers: dict[int, Solution | InputError] = {}
            sound: dict[int, _Cube] = {}
            for index, cube in enumerate(group):
                try:
                    if isinstance(cube, InputError):
                        raise cube
                    self._plans_for(cube[0].size)
                    sound[index] = _Cube(*cube, self._aimed(cube[0]))
                except InputError as error:
                    answers[index] = error
            for size in dict.fromkeys(cube.position.size for cube in sound.values()):
                chosen = {index: cube for index, cube in sound.items() if cube.position.size == size}
                answers |= zip(chosen, self._solve(list(chosen.values())), strict=True)
            yield from (answers[index] for index in range(len(group)))

    def _pattern(self, size: int | None) -> Position | None:
        """A scramble names a pattern of either size."""
        if self._to is not None and size not in self._patterns:
            try:
                is_moves = isinstance(self._to, str) and not looks_like_stickers(self._to)
                self._patterns[size] = as_position(self._to, size if is_moves else None)
            except InputError as error:
                raise InputError(f"the pattern to solve to: {error}") from None
        return self._patterns.get(size)

    def _aimed(self, position: Held) -> Held:
        pattern = self._pattern(position.size)
        return relative_to(pattern, position) if pattern and isinstance(position, Position) else position

    def _together(self, first: Asked) -> int:
        """How many cubes to take at a time, with this one as the first."""
        with suppress(InputError):  # It is reported in its place among the answers.
            plans = [] if isinstance(first, InputError) else self._plans_for(first[0].size)
            if len(plans) == 1 and plans[0].batched:
                return jax.device_count() * plans[0].search.together(plans[0].task)
        return jax.local_device_count()

    @standard_promotion
    def _solve(self, cubes: list["_Cube"]) -> list[Solution]:
        size, states = cubes[0].position.size, np.stack([cube.aimed.stickers for cube in cubes])
        name, plans = self._method_for(size), self._plans_for(size)
        if not plans:
            found = one_on_each_device(partial(self._evolve, name), None, states)
        elif len(plans) == 1 and plans[0].batched:
            found = self._search(size, [plans[0].task], states)
        else:
            rows = one_on_each_device(partial(self._search, size), [plan.task for plan in plans], states[:, None])
            found = [x for (x,) in rows]
        return [_solution(cube.position, cube.text, name, *x) for cube, x in zip(cubes, found, strict=True)]

    @standard_promotion
    def _search(self, size: int | None, tasks: list[Task], states: np.ndarray) -> list[tuple[Found, dict[str, Any]]]:
        """Each cube's answer and its details. The tasks are the plans' own, on this thread's device."""
        name, plans = self._method_for(size), self._plans_for(size)
        plans = [plan._replace(task=task) for plan, task in zip(plans, tasks, strict=True)]
        key, widen = jax.random.key(self.seed), self.width is None and self._own is None
        if len(plans) == 1:
            found = search_all(plans[0], states, key, self.seconds, widen)
        else:
            shortcut = SHORTCUTS.get((size or 0, tasks[0].cube.metric)) if self._guide is None else None
            direct = None if shortcut is None else self._plans_for(size, shortcut)[0]
            found = [Chain(plans, key, self.seconds, widen).solve(states[0], self.max_moves, direct)]
        if name == "exact" and any(x.names is None for x in found):  # The table knows whether any solution exists.
            whys = jnp.where(tasks[0].guide.value(jnp.asarray(states)) < FAR, Why.MOVES.value, 0) | Why.WHOLE.value
            found = [x._replace(why=why) for x, why in zip(found, whys.tolist(), strict=True)]

        def details(x: Found) -> dict[str, Any]:
            goal = {"goal": aim} if (aim := goal_name(tasks[-1].cube)) else {}
            if x.names is not None:
                return goal
            failure = explain(x.why, name, self.max_moves or int(tasks[x.stage].longest), not widen)
            return goal | (in_stage(failure, x.stage, tasks[x.stage].cube) if len(tasks) > 1 else failure)

        return [(x, details(x)) for x in found]

    def _evolve(self, name: str, _: None, state: np.ndarray) -> tuple[Found, dict[str, Any]]:
        key, settings = jax.random.key(self.seed), METHODS[name].load()()
        batch, details, seconds = solve_within(jnp.asarray(state), key, self.seconds, settings)
        result = Result._make(np.asarray(part)[0] for part in batch)
        if not result.solved:
            advice = "try more --seconds" if METHODS[name].clocked else "try another --seed, or --method hugo"
            details |= {"limit": "the budget ran out", "advice": advice}
        names = Cube(3, "htm").names(result.moves) if result.solved else None
        return Found(names, float(result.nodes), seconds, Why.EMPTY * int(result.stop == Stop.STUCK)), details

    def _target(self, size: int | None) -> Puzzle:
        return target(self.puzzle, size, self.metric, self._goal)

    def _method_for(self, size: int | None) -> str:
        puzzle = self.puzzle or Cube(size or 3)
        require(self.size in (None, size), f"this is a {puzzle}, but the size is {self.size}")
        aim = puzzle if self._guide is not None else self._target(size)
        may_be_small = self.puzzle is not None or "an index" in aim.traits or not (aim.whole == aim or is_shipped(aim))
        name = self.method or default_method(may_be_small, self._guided)
        needs = METHODS.get(name, OWN).needs
        if needs == "nothing":
            suited = f"exact, {GUIDED}" if may_be_small else GUIDED
            require(self._goal is None, f"hugo solves the whole cube: for a goal use exact, {GUIDED}")
            require("views" in puzzle.traits, f"hugo solves only the 3x3x3: for a {puzzle} use {suited}")
            require(self.metric != "qtm", "hugo counts half turns, so it cannot minimise qtm")
            require(self.max_moves is None, f"hugo's genes bound its moves, so max_moves is for exact, {GUIDED}")
        elif needs == "table":
            suited = f"hugo, {GUIDED}" if "views" in puzzle.traits else GUIDED
            small = f"exact solves only the 2x2x2 (--size 2): for a {puzzle} use {suited}"
            require(may_be_small, small if aim.whole == aim else f"the {aim} has no exact table: use {GUIDED}")
        elif self._guide is None:
            require(is_shipped(aim), how_to_train(aim))
        return name

    def _plans_for(self, size: int | None, shortcut: str | None = None) -> list[Plan]:
        """How to search cubes of a size: a plan for each stage, and none for HuGO."""
        if (size, shortcut) not in self._plans:
            name = self._method_for(size)
            if METHODS.get(name, OWN).needs == "nothing":
                return []
            guide = opened(shortcut) if shortcut else self._guide or usual_guide(self._target(size), name == "exact")
            self._plans[size, shortcut] = [self._plan(name, each) for each in guides_of(guide)]
        return self._plans[size, shortcut]

    def _plan(self, name: str, guide: Guide) -> Plan:
        method = METHODS.get(name, OWN)
        kind, asked = self._own or method.load(), self.max_moves or getattr(self._own, "max_moves", None)
        kind = ImpatientBeam if kind is Beam and "parity" in guide.cube.traits else kind
        deepest = asked or (FAR if name == "exact" and not isinstance(guide.cube, Cube) else None)
        task = Task.of(guide, deepest, table_for(guide.cube) if kind.uses_endgame else None)
        task = task if self.max_moves is None else replace(task, longest=np.int32(self.max_moves))
        search: Any = self._own or kind.usual(task, self.seconds)
        if self.width is not None:
            require_fits(search := search.resized(task, self.width), task)
        return Plan(search, task, runs_in_batches(search, task, self.seconds if method.clocked else None))


class _Cube(NamedTuple):
    position: Held
    text: str
    aimed: Held  # What is searched: the position itself, unless there is a pattern to reach.


def _solution(position: Held, text: str, method: str, found: Found, details: dict[str, Any]) -> Solution:
    names, facelets, cost = found.names, position.facelets, (int(found.nodes), found.seconds, method)
    if names is None:
        stop = "stuck" if found.why & Why.EMPTY else "budget"
        return Solution(text, facelets, False, None, None, None, *cost, stop, details)
    words, qtm, htm = write_turns(names) if position.size else (" ".join(names), len(names), len(names))
    return Solution(text, facelets, True, words, qtm, htm, *cost, "solved", details)
