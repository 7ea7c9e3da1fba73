"""Chooses a guide and a search from a few settings, and runs them on a stream of cubes."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from cubejax.cube.distances import FAR, TooManyStates
from cubejax.cube.engine import Cube, Metric
from cubejax.cube.puzzle import Puzzle
from cubejax.errors import InputError, require, require_between, require_positive, require_whole
from cubejax.guides.exact import exact_guide
from cubejax.guides.guide import Guide
from cubejax.guides.mismatch import mismatch_guide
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
from cubejax.search.clock import Clock
from cubejax.search.endgame import endgame
from cubejax.search.hugo import solve_within
from cubejax.search.passes import Passes, require_fits, runs_in_batches
from cubejax.search.result import Result, Stop, require_value
from cubejax.solving.methods import GUIDED, METHODS, OWN, default_method
from cubejax.solving.solution import Solution, explain

Held: TypeAlias = Position | Arrangement
Asked: TypeAlias = tuple[Held, str] | InputError  # A cube and the text that it came from, or why there is none.

_SHIPPED = {(2, "qtm"): "adi-2x2x2", (3, "qtm"): "cube-3x3x3", (3, "htm"): "cube-3x3x3-htm", (4, "qtm"): "cube-4x4x4"}


class Solver:
    """Checks the settings of `solve_all` once, and keeps its guides open from one cube to the next."""

    def __init__(
        self,
        size: int | None = None,
        checkpoint: str | os.PathLike[str] | Guide | None = None,
        method: str | Search | None = None,
        width: int | None = None,
        seconds: float | None = None,
        metric: Metric | None = None,
        seed: int = 0,
        to: Position | str | ArrayLike | None = None,
        puzzle: Puzzle | None = None,
        max_moves: int | None = None,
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
        self._guides: dict[int | None, Guide] = {}  # by the cube's size, or None for another puzzle
        self._plans: dict[int | None, _Plan] = {}
        if checkpoint is not None:
            needs = METHODS.get(method or "", OWN).needs
            require(needs in ("guide", "value"), f"{method} takes no checkpoint: use {GUIDED}")
            guide = checkpoint if isinstance(checkpoint, Guide) else _load(checkpoint)
            fits = puzzle in (None, guide.cube) or (_size_of(puzzle) and _size_of(puzzle) == _size_of(guide.cube))
            require(bool(fits), f"the checkpoint is for a {guide.cube} that differs from this {puzzle}")
            counted = f"the checkpoint counts {guide.cube.metric}, so it cannot minimise {metric}"
            require(metric in (None, guide.cube.metric), counted)
            if needs == "value":
                require_value(guide, str(method))
            puzzle = puzzle if puzzle == guide.cube else guide.cube  # The one that was given may know more moves.
            self._guides = {_size_of(puzzle): guide}
        if puzzle is not None:
            owner = "the puzzle is" if checkpoint is None else "the checkpoint is for"
            require(size in (None, _size_of(puzzle)), f"{owner} the {puzzle}, but the size is {size}")
            size = _size_of(puzzle)
        self.puzzle = None if size else puzzle  # Set only for one that is no cube.
        if self.puzzle is not None:
            require(to is None and metric is None, f"the {puzzle} takes neither a pattern to solve to nor a metric")
        self.size, self._to = size, to
        self._patterns: dict[int | None, Position] = {}
        self._pattern(size)
        if size or self.puzzle:
            self._method_for(size)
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
                    self._plan_for(cube[0].size)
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
            if not isinstance(first, InputError) and (plan := self._plan_for(first[0].size)) and plan.batched:
                return jax.device_count() * plan.search.together(plan.task)
        return jax.local_device_count()

    @standard_promotion
    def _solve(self, cubes: list["_Cube"]) -> list[Solution]:
        size, states = cubes[0].position.size, np.stack([cube.aimed.stickers for cube in cubes])
        name, plan = self._method_for(size), self._plan_for(size)
        if plan is None:
            found = one_on_each_device(partial(self._evolve, name), None, states)
        elif plan.batched:
            found = self._search(name, plan, plan.task, states)
        else:
            rows = one_on_each_device(partial(self._search, name, plan), plan.task, states[:, None])
            found = [x for (x,) in rows]
        names = (Cube(3, "htm") if plan is None else plan.task.cube).names
        return [_solution(cube.position, cube.text, name, names, x) for cube, x in zip(cubes, found, strict=True)]

    @standard_promotion
    def _search(self, name: str, plan: "_Plan", task: Task, states: np.ndarray) -> list["_Found"]:
        key, widen = jax.random.key(self.seed), self.width is None and self._own is None
        clock = Clock(None if plan.batched else self.seconds)
        result, whys = Passes(task, states, key, clock, plan.batched).solve(plan.search, widen)
        seconds = clock.seconds / len(states)
        if name == "exact" and not result.solved.all():  # The table knows whether any solution exists.
            whys = jnp.where(task.guide.value(jnp.asarray(states)) < FAR, Why.MOVES.value, 0) | Why.WHOLE.value
        return [
            _Found(row, seconds, {} if row.solved else explain(int(why), name, int(task.longest), not widen))
            for row, why in zip(map(Result._make, zip(*result, strict=True)), whys, strict=True)
        ]

    def _evolve(self, name: str, _: None, state: np.ndarray) -> "_Found":
        key, settings = jax.random.key(self.seed), METHODS[name].load()()
        batch, details, seconds = solve_within(jnp.asarray(state), key, self.seconds, settings)
        result = Result._make(np.asarray(part)[0] for part in batch)
        if not result.solved:
            advice = "try more --seconds" if METHODS[name].clocked else "try another --seed, or --method hugo"
            details |= {"limit": "the budget ran out", "advice": advice}
        return _Found(result, seconds, details)

    def _method_for(self, size: int | None) -> str:
        puzzle = self.puzzle or Cube(size or 3)
        require(self.size in (None, size), f"this is a {puzzle}, but the size is {self.size}")
        may_be_small = self.puzzle is not None or "an index" in puzzle.traits
        name = self.method or default_method(may_be_small, self._guided)
        needs = METHODS.get(name, OWN).needs
        if needs == "nothing":
            suited = f"exact, {GUIDED}" if may_be_small else GUIDED
            require("views" in puzzle.traits, f"hugo solves only the 3x3x3: for a {puzzle} use {suited}")
            require(self.metric != "qtm", "hugo counts half turns, so it cannot minimise qtm")
            require(self.max_moves is None, f"hugo's genes bound its moves, so max_moves is for exact, {GUIDED}")
        elif needs == "table":
            suited = f"hugo, {GUIDED}" if "views" in puzzle.traits else GUIDED
            require(may_be_small, f"exact solves only the 2x2x2 (--size 2): for a {puzzle} use {suited}")
        elif size not in self._guides:
            require((size, self.metric or "qtm") in _SHIPPED, _how_to_train(puzzle, self.metric))
        return name

    def _plan_for(self, size: int | None) -> "_Plan | None":
        """How to search cubes of a size, or None for HuGO."""
        if size in self._plans:
            return self._plans[size]
        name = self._method_for(size)
        method = METHODS.get(name, OWN)
        if method.needs == "nothing":
            return None
        guide, kind = self._guide_for(size, name), self._own or method.load()
        traits, asked = guide.cube.traits, self.max_moves or getattr(self._own, "max_moves", None)
        # A table would hold much of a small puzzle, and then the guide would not be what solved it.
        table = endgame(guide.cube) if kind.uses_endgame and "faces" in traits and "an index" not in traits else None
        task = Task.of(guide, asked or (FAR if name == "exact" and self.puzzle else None), table)
        task = task if self.max_moves is None else replace(task, longest=np.int32(self.max_moves))
        search: Any = self._own or kind.usual(task, self.seconds)
        if self.width is not None:
            require_fits(search := search.resized(task, self.width), task)
        batched = runs_in_batches(search, task, self.seconds if method.clocked else None)
        return self._plans.setdefault(size, _Plan(search, task, batched))

    def _guide_for(self, size: int | None, method: str) -> Guide:
        if size not in self._guides and method != "exact":
            self._guides[size] = _load(_SHIPPED[size or 3, self.metric or "qtm"])
        elif size not in self._guides:
            try:
                self._guides[size] = exact_guide(self.puzzle or self.metric or "qtm")
            except TooManyStates as error:
                raise InputError(f"{str(error).partition(';')[0]}; {_how_to_train(self.puzzle, None)}") from None
        return self._guides[size]


class _Plan(NamedTuple):
    search: Search
    task: Task
    batched: bool


class _Cube(NamedTuple):
    position: Held
    text: str
    aimed: Held  # What is searched: the position itself, unless there is a pattern to reach.


class _Found(NamedTuple):
    result: Result  # of one cube, on the host
    seconds: float
    details: dict[str, Any]


def _solution(position: Held, text: str, method: str, names: Callable, found: _Found) -> Solution:
    (moves, _, solved, nodes, stop), seconds, details = found
    named = names(moves)
    turns = write_turns(named) if position.size else (" ".join(named), len(named), len(named))
    words, qtm, htm = turns if solved else (None, None, None)
    why = Stop(int(stop)).name.lower()
    return Solution(text, position.facelets, bool(solved), words, qtm, htm, int(nodes), seconds, method, why, details)


def _how_to_train(puzzle: Puzzle | None, metric: Metric | None) -> str:
    flags = f"--size {size}" if (size := _size_of(puzzle)) else "--puzzle FILE"
    wanted, flags = (
        (f"minimising htm on a {puzzle}", f"{flags} --cube.metric htm") if metric == "htm" else (f"a {puzzle}", flags)
    )
    return f"{wanted} needs a checkpoint: train one with `python -m experiments.adi {flags}`, then add --checkpoint DIR"


def _size_of(puzzle: Puzzle | None) -> int | None:
    return puzzle.size if isinstance(puzzle, Cube) else None


def _load(checkpoint: str | os.PathLike[str]) -> Guide:
    from cubejax.run.checkpoint import load_guide  # Not every method needs the networks' code.

    return load_guide(checkpoint)
