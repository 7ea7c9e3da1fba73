"""From a cube as someone typed it to its solution in face turns."""

import os
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube, Metric
from cubejax.errors import require, require_between, require_positive
from cubejax.guides.exact import exact_guide
from cubejax.guides.guide import Guide
from cubejax.position.position import Position
from cubejax.search.clock import Clock
from cubejax.search.endgame import endgame
from cubejax.search.greedy import greedy
from cubejax.search.hill_climb import hill_climb
from cubejax.search.hugo import solve_within
from cubejax.search.result import Result, Stop, require_value
from cubejax.search.timed_beam import beam_within, require_fits
from cubejax.search.timed_mcts import mcts_within
from cubejax.text.cubes import read_cube
from cubejax.text.moves import write_turns

Method: TypeAlias = Literal["exact", "greedy", "hill-climb", "beam", "mcts", "vanilla-mcts", "hugo"]

_SHIPPED = {2: "adi-2x2x2", 3: "cube-3x3x3"}
_GUIDED = "greedy, hill-climb, beam, mcts or vanilla-mcts"


@dataclass(frozen=True)
class Solution:
    """One cube's answer. Where none was found, `solution`, `qtm` and `htm` are None."""

    input: str
    facelets: str
    solved: bool
    solution: str | None
    qtm: int | None
    htm: int | None
    nodes: int
    seconds: float
    """The search's time, compilation aside."""
    method: str
    stop: str
    """"solved", "budget" or "stuck"."""
    details: dict[str, Any] = field(default_factory=dict)


class Solver:
    """Checks the settings of `solve` once, and keeps its guides open from one cube to the next."""

    def __init__(
        self,
        size: int | None = None,
        checkpoint: str | os.PathLike[str] | Guide | None = None,
        method: Method | None = None,
        width: int | None = None,
        seconds: float | None = None,
        metric: Metric = "qtm",
        seed: int = 0,
    ) -> None:
        self.method, self.width, self.seconds, self.metric, self.seed = method, width, seconds, metric, seed
        Cube(3 if size is None else size, metric)
        methods = get_args(Method)
        require(method in (None, *methods), f"there is no method {method!r}: choose from {', '.join(methods)}")
        require_positive(self, "width", "seconds")
        require_between(self, 0, 2**32 - 1, "seed")
        require(width is None or method in (None, "beam"), f"width is a setting of beam, not of {method}")
        if width is not None:
            require_fits(width)
        self._guides: dict[int, Guide] = {}
        if checkpoint is not None:
            require(method not in ("exact", "hugo"), f"{method} takes no checkpoint: use {_GUIDED}")
            guide = checkpoint if isinstance(checkpoint, Guide) else _load(checkpoint)
            require(size in (None, guide.cube.size), f"the checkpoint is for the {guide.cube}, but the size is {size}")
            if method in ("hill-climb", "mcts", "vanilla-mcts"):
                require_value(guide, str(method))
            size, self._guides = guide.cube.size, {guide.cube.size: guide}
        if method is None and (checkpoint is not None or width is not None):
            self.method = "beam"
        self.size = size
        if size is not None:
            self._method_for(size)

    def __call__(self, position: Position, text: str) -> Solution:
        require(self.size in (None, position.size), f"this is a {Cube(position.size)}, but the size is {self.size}")
        method, key = self._method_for(position.size), jax.random.key(self.seed)
        if method == "hugo":
            cube = Cube(3, "htm")
            result, details, seconds = solve_within(jnp.asarray(position.stickers), key, self.seconds)
        else:
            guide = self._guide_for(position.size, method)
            cube, details = guide.cube, {}
            result, seconds = self._search(method, guide, position.stickers, key)
        moves, _, solved, nodes, stop = (np.asarray(part)[0] for part in result)
        words, qtm, htm = write_turns(cube.names(moves)) if solved else (None, None, None)
        stop = Stop(int(stop)).name.lower()
        return Solution(
            text, position.facelets, bool(solved), words, qtm, htm, int(nodes), seconds, method, stop, details
        )

    def _method_for(self, size: int) -> str:
        method = self.method or ("exact" if size == 2 else "beam")
        require(method != "hugo" or size == 3, f"hugo solves only the 3x3x3: for a 2x2x2 use exact, {_GUIDED}")
        require(
            method != "exact" or size == 2, f"exact solves only the 2x2x2 (--size 2): for a 3x3x3 use hugo, {_GUIDED}"
        )
        return method

    def _guide_for(self, size: int, method: str) -> Guide:
        if size not in self._guides:
            self._guides[size] = exact_guide(self.metric) if method == "exact" else _load(_SHIPPED[size])
        return self._guides[size]

    def _search(self, method: str, guide: Guide, state: Any, key: jax.Array) -> tuple[Result, float]:
        table = endgame(guide.cube) if method == "beam" and guide.cube.size == 3 else None
        clock = Clock(self.seconds)
        if method == "beam":
            result = beam_within(guide, table, state, clock, self.width)
        elif method in ("mcts", "vanilla-mcts"):
            result = mcts_within(guide, state, clock, None if method == "mcts" else key)
        elif method == "hill-climb":
            result = _climb_within(guide, state, clock, key)
        else:
            result = clock.call(greedy, guide, state[None])
        return result, clock.seconds


def solve(
    cube: str,
    *,
    size: int | None = None,
    checkpoint: str | os.PathLike[str] | Guide | None = None,
    method: Method | None = None,
    width: int | None = None,
    seconds: float | None = None,
    metric: Metric = "qtm",
    seed: int = 0,
    read_as: Literal["moves", "stickers"] | None = None,
) -> Solution:
    """Solves a scramble or a sticker string, as `cubejax solve` does. Bad input raises `InputError`."""
    require(isinstance(cube, str), f"a cube is a scramble or a sticker string, not {type(cube).__name__}")
    solver = Solver(size, checkpoint, method, width, seconds, metric, seed)
    return solver(read_cube(cube, solver.size, read_as), cube)


def _climb_within(guide: Guide, state: Any, clock: Clock, key: jax.Array) -> Result:
    """Climbs once, or with a budget again and again until a climb succeeds."""
    nodes, climbs = 0.0, 0
    while True:
        result = clock.call(_climb, guide, state[None], key, np.uint32(climbs))
        nodes, climbs = nodes + float(result.nodes[0]), climbs + 1
        if result.solved[0] or not clock.seconds / climbs < clock.left < np.inf:
            return result._replace(nodes=[nodes])


def _climb(guide: Guide, states: jax.Array, key: jax.Array, attempt: jax.Array) -> Result:
    return hill_climb(guide, states, jax.random.fold_in(key, attempt))


def _load(checkpoint: str | os.PathLike[str]) -> Guide:
    from cubejax.run.checkpoint import load_guide  # Orbax takes a second to import, and not every method needs it.

    return load_guide(checkpoint)
