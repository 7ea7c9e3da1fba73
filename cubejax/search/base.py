"""What a search is: it says how to begin, advance, stop and read off its moves. A driver does the rest."""

import abc
import enum
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, Self

import chex
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.errors import require, require_whole
from cubejax.guides.guide import Guide
from cubejax.hardware.sizes import sizes
from cubejax.search.endgame import Endgame

_MOST_MOVES = 100_000


class Why(enum.IntFlag):
    """What `Search.stop` may say in place of True. None of them means that the search goes on."""

    DONE = 1  # It has a solution, or has reached a limit of its own.
    MOVES = 2  # It may go no deeper.
    CIRCLE = 4  # It would repeat itself for ever.
    EMPTY = 8  # It has nothing left to try.
    WHOLE = 16  # It left nothing out, so a wider search would do no better.


def reasons(**holds: jax.Array) -> jax.Array:
    """int32: the `Why` that has the named reasons wherever they hold."""
    return jnp.asarray(sum(jnp.where(x, Why[name.upper()].value, 0) for name, x in holds.items()), jnp.int32)


def require_depth(max_moves: int | None) -> None:
    require_whole(1, max_moves=max_moves)
    require((max_moves or 0) <= _MOST_MOVES, f"max_moves must be at most {_MOST_MOVES:,}, not {max_moves}")


@struct.dataclass
class Task:
    """What a driver gives a search, the same for all its cubes.

    Attributes:
        guide: The guide. `task.cube` is its puzzle.
        max_moves: How deep to go. It is static, so it can size arrays.
        endgame: A table of the states near the goal, or None.
        longest: int32[]: a solution with more moves than this is not reported.
        width: int32[]: the most that a `Widening` search should use of its width, when time is short.
    """

    guide: Guide
    max_moves: int = struct.field(pytree_node=False)
    endgame: Endgame | None
    longest: Any
    width: Any

    @classmethod
    def of(cls, guide: Guide, max_moves: int | None = None, endgame: Endgame | None = None) -> "Task":
        require_depth(max_moves)
        require(endgame is None or endgame.cube == guide.cube, "the endgame table and the guide have different moves")
        max_moves = int(max_moves or guide.cube.max_moves)
        return cls(guide, max_moves, endgame, np.int32(max_moves + (endgame.depth if endgame else 0)), np.int32(2**29))

    @property
    def cube(self) -> Puzzle:
        return self.guide.cube

    @property
    def deepest(self) -> Any:
        """int32[]: the most moves before those of the endgame table."""
        return self.longest - (self.endgame.depth if self.endgame else 0)


class Search(abc.ABC):
    """Subclass it with a frozen dataclass of settings, for `run_search` and `solve(method=...)`.

    Its methods are pure functions of one cube's carry, which is any pytree of arrays with fixed shapes. A carry's field
    `nodes`, if it has one, counts the states that were judged.

    Attributes:
        batched: The methods take a whole batch, with the cubes' axis written out, and not one cube.
        restarts: Under a budget in seconds, a pass that fails is made again, with a new key.
        uses_endgame: `solve` should give it an endgame table.
        reserve: The share of a budget to keep for `moves`.
        judge: Optional, for a wide search: `judge(task, carry.front, share, shares, chunk)` does one share of a step's
            work with the guide. Drivers run the shares on several devices or threads, and pass them all to `advance`.
    """

    batched: ClassVar[bool] = False
    restarts: ClassVar[bool] = True
    uses_endgame: ClassVar[bool] = False
    reserve: ClassVar[float] = 0.01
    judge: ClassVar[Callable[..., Any] | None] = None

    @abc.abstractmethod
    def begin(self, task: Task, state: States, key: chex.PRNGKey) -> Any:
        """The carry for uint8[stickers]."""

    @abc.abstractmethod
    def advance(self, task: Task, carry: Any) -> Any:
        """The carry after one more step."""

    @abc.abstractmethod
    def stop(self, task: Task, carry: Any) -> jax.Array:
        """bool[]: whether it has ended, with a solution or without. It must end, since not every run has a clock."""

    @abc.abstractmethod
    def moves(self, task: Task, carry: Any) -> Moves:
        """int[any length]: its best answer so far, with `no_move` anywhere as padding. The driver replays it."""

    def rows(self, task: Task) -> int:
        """How many states it judges in a step, for one cube."""
        return task.cube.no_move

    def together(self, task: Task) -> int:
        """How many cubes a device should search side by side. Under `vmap`, every step copies every carry."""
        return sizes().together(max(64, self.rows(task)))

    @classmethod
    def usual(cls, task: Task, seconds: float | None) -> Self:
        """The settings that `solve` gives one of ours that is asked for by name."""
        return cls()


class Widening(Search):
    """A search that does better the more states it judges in a step. Passes choose that width to suit the time."""

    restarts, uses_endgame = False, True

    @property
    @abc.abstractmethod
    def room(self) -> int:
        """The width that it has room for."""

    @abc.abstractmethod
    def resized(self, task: Task, width: int) -> Self: ...

    @abc.abstractmethod
    def steps_left(self, task: Task, done: int) -> float:
        """How many more steps to keep time for."""

    @abc.abstractmethod
    def bytes_per_width(self, task: Task) -> int: ...


def require_search(search: Any) -> None:
    name = getattr(search, "__name__", type(search).__name__)
    advice = f": call it, as in {name}()" if isinstance(search, type) and issubclass(search, Search) else ""
    wanted = "an instance of cubejax.Search, with begin, advance, stop and moves"
    require(isinstance(search, Search), f"{name} is not a search, which is {wanted}{advice}")
    require(isinstance(search, Hashable), f"the search {name} must be hashable: make it a frozen dataclass")
