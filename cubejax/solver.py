"""Chooses a guide and a search from a few settings, and runs them on a stream of cubes."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from cubejax.cube.distances import FAR, TooManyStates
from cubejax.cube.engine import Cube, Metric
from cubejax.cube.puzzle import Puzzle
from cubejax.errors import InputError, require, require_between, require_positive
from cubejax.guides.exact import exact_guide
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import one_on_each_device
from cubejax.hardware.promotion import standard_promotion
from cubejax.hardware.sizes import sizes
from cubejax.notation.cubes import ReadAs, as_position
from cubejax.notation.moves import write_turns
from cubejax.notation.states import Arrangement, read_state
from cubejax.notation.stickers import looks_like_stickers
from cubejax.position.patterns import relative_to
from cubejax.position.position import Position
from cubejax.search.beam import beam, depth_factor
from cubejax.search.clock import Clock
from cubejax.search.endgame import Endgame, endgame
from cubejax.search.greedy import greedy
from cubejax.search.hill_climb import climb_each
from cubejax.search.hugo import HugoConfig, paper_hugo, solve_within
from cubejax.search.result import Result, Stop, require_value
from cubejax.search.timed_astar import astar_within
from cubejax.search.timed_beam import beam_within, ends_for, first_width, require_fits
from cubejax.search.timed_mcts import mcts_within

Method: TypeAlias = Literal[
    "exact", "greedy", "hill-climb", "beam", "mcts", "vanilla-mcts", "astar", "hugo", "hugo-paper"
]
Held: TypeAlias = Position | Arrangement
Asked: TypeAlias = tuple[Held, str] | InputError  # A cube and the text that it came from, or why there is none.

_SHIPPED = {(2, "qtm"): "adi-2x2x2", (3, "qtm"): "cube-3x3x3", (3, "htm"): "cube-3x3x3-htm", (4, "qtm"): "cube-4x4x4"}
_HUGO = {"hugo": HugoConfig(), "hugo-paper": paper_hugo((200, 5000, 50_000))}
_USUAL_WIDTH = 4096
_CALLS_IN_A_BATCH = 4  # The last cubes of a batch leave its calls half empty, so it should fill several.
_GUIDED = "greedy, hill-climb, beam, astar, mcts or vanilla-mcts"


@dataclass(frozen=True)
class Solution:
    """One cube's answer. Where none was found, `solution`, `qtm` and `htm` are None.

    Attributes:
        input: The cube's text, or its facelets if it was not given as text.
        facelets: Its stickers as URFDLB letters, or on another puzzle as numbers.
        solved: Whether a solution was found.
        solution: Face turns in one string, which is empty for a solved cube.
        qtm: Its length in quarter turns of one layer, or on another puzzle in moves.
        htm: Its length with a half turn as one, or on another puzzle in moves.
        nodes: The states that were judged.
        seconds: The search's time, compilation aside. Cubes that were searched together share theirs equally.
        method: The method used.
        stop: "solved", "budget" or "stuck".
        details: HuGO's "phase" and "phases".
    """

    input: str
    facelets: str
    solved: bool
    solution: str | None
    qtm: int | None
    htm: int | None
    nodes: int
    seconds: float
    method: str
    stop: str
    details: dict[str, Any] = field(default_factory=dict)


class Solver:
    """Checks the settings of `solve_all` once, and keeps its guides open from one cube to the next."""

    def __init__(
        self,
        size: int | None = None,
        checkpoint: str | os.PathLike[str] | Guide | None = None,
        method: Method | None = None,
        width: int | None = None,
        seconds: float | None = None,
        metric: Metric | None = None,
        seed: int = 0,
        to: Position | str | ArrayLike | None = None,
        puzzle: Puzzle | None = None,
    ) -> None:
        self.method, self.width, self.seconds, self.metric, self.seed = method, width, seconds, metric, seed
        Cube(3 if size is None else size, metric or "qtm")
        require(puzzle is None or isinstance(puzzle, Puzzle), f"puzzle must be a Puzzle, not {type(puzzle).__name__}")
        methods = get_args(Method)
        require(method in (None, *methods), f"there is no method {method!r}: choose from {', '.join(methods)}")
        require_positive(self, "width", "seconds")
        require_between(self, 0, 2**32 - 1, "seed")
        require(width is None or method in (None, "beam"), f"width is a setting of beam, not of {method}")
        require(seconds is None or method != "hugo-paper", "hugo-paper counts generations, and takes no seconds")
        if width is not None:
            require_fits(width)
        self._guides: dict[int | None, Guide] = {}  # by the cube's size, or None for another puzzle
        self._padded = 1
        if checkpoint is not None:
            require(method not in ("exact", *_HUGO), f"{method} takes no checkpoint: use {_GUIDED}")
            guide = checkpoint if isinstance(checkpoint, Guide) else _load(checkpoint)
            fits = puzzle in (None, guide.cube) or (_size_of(puzzle) and _size_of(puzzle) == _size_of(guide.cube))
            require(bool(fits), f"the checkpoint is for a {guide.cube} that differs from this {puzzle}")
            counted = f"the checkpoint counts {guide.cube.metric}, so it cannot minimise {metric}"
            require(metric in (None, guide.cube.metric), counted)
            if method in ("hill-climb", "astar", "mcts", "vanilla-mcts"):
                require_value(guide, str(method))
            puzzle, self._guides = guide.cube, {_size_of(guide.cube): guide}
        if puzzle is not None:
            owner = "the puzzle is" if checkpoint is None else "the checkpoint is for"
            require(size in (None, _size_of(puzzle)), f"{owner} the {puzzle}, but the size is {size}")
            size = _size_of(puzzle)
        self.puzzle = None if size else puzzle  # Set only for one that is no cube.
        if self.puzzle is not None:
            require(to is None and metric is None, f"the {puzzle} takes neither a pattern to solve to nor a metric")
        if method is None and (checkpoint is not None or width is not None):
            self.method = "beam"
        self.size, self._to = size, to
        self._patterns: dict[int | None, Position] = {}
        self._pattern(size)
        if size or self.puzzle:
            self._method_for(size)

    def read(self, cube: Position | str | ArrayLike, read_as: ReadAs = None) -> Held:
        return as_position(cube, self.size, read_as) if self.puzzle is None else read_state(self.puzzle, cube, read_as)

    def stream(self, cubes: Iterable[Asked], batched: bool = True) -> Iterator[Solution | InputError]:
        """Answers the cubes in order. An error among them, or a cube that the settings do not suit, gives an error.

        Unless `batched`, it answers each cube before it takes the next.
        """
        cubes = iter(cubes)
        while group := list(itertools.islice(cubes, self._together() if batched else 1)):
            answers: dict[int, Solution | InputError] = {}
            sound: dict[int, _Task] = {}
            for index, cube in enumerate(group):
                try:
                    if isinstance(cube, InputError):
                        raise cube
                    self._method_for(cube[0].size)
                    sound[index] = _Task(*cube, self._aimed(cube[0]))
                except InputError as error:
                    answers[index] = error
            for size in dict.fromkeys(task.position.size for task in sound.values()):
                chosen = {index: task for index, task in sound.items() if task.position.size == size}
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

    def _is_batched(self, method: str | None) -> bool:
        """Whether a search runs a batch to its end on the devices. The host steers the others, one cube on each."""
        fixed = self.seconds is None and (method == "hill-climb" or (method == "beam" and not sizes().branches))
        return fixed or method in ("exact", "greedy")

    def _together(self) -> int:
        method = self.method or ("exact" if self.size == 2 or self.puzzle else "beam")
        if not self._is_batched(method):
            return jax.local_device_count()
        beams = max(1, sizes().rows // (self.width or _USUAL_WIDTH))
        return jax.device_count() * (beams if method == "beam" else _CALLS_IN_A_BATCH * sizes().rows)

    @standard_promotion
    def _solve(self, cubes: list["_Task"]) -> list[Solution]:
        size, states = cubes[0].position.size, np.stack([cube.aimed.stickers for cube in cubes])
        method = self._method_for(size)
        guide = None if method in _HUGO else self._guide_for(size, method)
        found: list[_Found | None] = [None] * len(cubes)
        if guide is not None and self._is_batched(method):
            found = [*self._search_batch(method, guide, states)]
            if method == "beam" and self.width is None:  # The host widens the beam for those that need it.
                found = [x if x and x.result.solved else None for x in found]
        left = [index for index, x in enumerate(found) if x is None]
        for index, x in zip(left, one_on_each_device(partial(self._search, method), guide, states[left]), strict=True):
            found[index] = x
        names = (Cube(3, "htm") if guide is None else guide.cube).names
        return [
            _solution(cube.position, cube.text, method, names, x) for cube, x in zip(cubes, found, strict=True) if x
        ]

    def _method_for(self, size: int | None) -> str:
        puzzle = self.puzzle or Cube(size or 3)
        require(self.size in (None, size), f"this is a {puzzle}, but the size is {self.size}")
        method = self.method or ("exact" if size in (None, 2) else "beam")
        if method in _HUGO:
            require(size == 3, f"hugo solves only the 3x3x3: for a {puzzle} use exact, {_GUIDED}")
            require(self.metric != "qtm", "hugo counts half turns, so it cannot minimise qtm")
        elif method == "exact":
            require(size in (None, 2), f"exact solves only the 2x2x2 (--size 2): for a {puzzle} use hugo, {_GUIDED}")
        elif size not in self._guides:
            require((size, self.metric or "qtm") in _SHIPPED, _how_to_train(puzzle, self.metric))
        if self.width is not None and depth_factor(puzzle) > 1:
            require_fits(self.width, puzzle)
        return method

    def _guide_for(self, size: int | None, method: str) -> Guide:
        if size not in self._guides and method != "exact":
            self._guides[size] = _load(_SHIPPED[size or 3, self.metric or "qtm"])
        elif size not in self._guides:
            try:
                self._guides[size] = exact_guide(self.puzzle or self.metric or "qtm")
            except TooManyStates as error:
                raise InputError(f"{str(error).partition(';')[0]}; {_how_to_train(self.puzzle, None)}") from None
        return self._guides[size]

    def _search_batch(self, method: str, guide: Guide, states: np.ndarray) -> list["_Found"]:
        # Solved cubes pad the batch to a power of two, or to the last batch's size, so that few shapes are compiled.
        self._padded = max(self._padded, 1 << (len(states) - 1).bit_length())
        padded = np.concatenate([states, np.tile(guide.cube.goal, (self._padded - len(states), 1))])
        key, table, clock = jax.random.key(self.seed), _table(method, guide), Clock()
        if method == "beam":
            result = clock.call(_beam, guide, padded, table, width=self.width or first_width(guide))
        else:
            result = (
                clock.call(_climb, guide, padded, key, np.uint32(0))
                if method == "hill-climb"
                else clock.call(greedy, guide, padded, max_moves=FAR if self.puzzle and method == "exact" else 50)
            )
        seconds, rows = clock.seconds / len(states), zip(*(np.asarray(x)[: len(states)] for x in result), strict=True)
        return [_Found(Result(*row), seconds, {}) for row in rows]

    @standard_promotion
    def _search(self, method: str, guide: Guide | None, state: Any) -> "_Found":
        key, details = jax.random.key(self.seed), {}  # type: ignore[var-annotated]
        if guide is None:
            result, details, seconds = solve_within(jnp.asarray(state), key, self.seconds, _HUGO[method])
        else:
            table = _table(method, guide)
            clock = Clock(self.seconds)
            if method == "beam":
                result = beam_within(guide, table, state, clock, self.width)
            elif method == "astar":
                result = astar_within(guide, table, state, clock)
            elif method == "hill-climb":
                result = _climb_within(guide, state, clock, key)
            else:
                result = mcts_within(guide, state, clock, None if method == "mcts" else key)
            seconds = clock.seconds
        return _Found(Result._make(np.asarray(part)[0] for part in result), seconds, details)


class _Task(NamedTuple):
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


def _table(method: str, guide: Guide) -> Endgame | None:
    """A table would hold much of a small puzzle, and then the guide would not be what solved it."""
    return endgame(guide.cube) if method in ("beam", "astar") and (_size_of(guide.cube) or 0) > 2 else None


def _how_to_train(puzzle: Puzzle | None, metric: Metric | None) -> str:
    flags = f"--size {size}" if (size := _size_of(puzzle)) else "--puzzle FILE"
    wanted, flags = (
        (f"minimising htm on a {puzzle}", f"{flags} --cube.metric htm") if metric == "htm" else (f"a {puzzle}", flags)
    )
    return f"{wanted} needs a checkpoint: train one with `python -m experiments.adi {flags}`, then add --checkpoint DIR"


def _size_of(puzzle: Puzzle | None) -> int | None:
    return puzzle.size if isinstance(puzzle, Cube) else None


def _beam(guide: Guide, states: jax.Array, table: Endgame | None, width: int) -> Result:
    return beam(guide, states, width, endgame=table, both_ends=ends_for(guide) == 2)


def _climb_within(guide: Guide, state: Any, clock: Clock, key: jax.Array) -> Result:
    """Climbs once, or with a budget again and again until a climb succeeds."""
    nodes, climbs = 0.0, 0
    while True:
        result = clock.call(_climb, guide, state[None], key, np.uint32(climbs))
        nodes, climbs = nodes + float(result.nodes[0]), climbs + 1
        if result.solved[0] or not clock.seconds / climbs < clock.left < np.inf:
            return result._replace(nodes=[nodes])


def _climb(guide: Guide, states: jax.Array, key: jax.Array, attempt: jax.Array) -> Result:
    """Every cube gets one key, so that its answer does not depend on its place in a batch."""
    key = jax.random.split(jax.random.fold_in(key, attempt), 1)
    return climb_each(guide, states, jnp.broadcast_to(key, len(states)))


def _load(checkpoint: str | os.PathLike[str]) -> Guide:
    from cubejax.run.checkpoint import load_guide  # Not every method needs the networks' code.

    return load_guide(checkpoint)
