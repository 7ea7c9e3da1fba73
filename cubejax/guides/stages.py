"""Guides that solve a puzzle one after another."""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn

import jax
import numpy as np

from cubejax.cube import layout
from cubejax.cube.engine import Cube
from cubejax.cube.goals import can_finish
from cubejax.cube.painted import Painted, as_subgoal
from cubejax.cube.puzzle import Puzzle
from cubejax.cube.reduction import Reduced
from cubejax.display import summarised
from cubejax.errors import InputError, require
from cubejax.guides.guide import Guide


@summarised
@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, init=False)
class Stages:
    """Guides that solve one after another. `solve`, `save_guide` and `load_guide` take them like one guide.

    Each but the last is for a `subgoal`, from which the next one's moves must be able to go on. All are for one puzzle,
    except that the goal "reduced" is followed by guides for the 3x3x3.

    Attributes:
        guides: The guides, in order.
    """

    guides: tuple[Guide, ...]

    def __init__(self, *guides: "Guide | Stages") -> None:
        require(len(guides) > 0, "Stages needs one guide or more")
        for guide in guides:
            require(isinstance(guide, Guide | Stages), f"a stage is a Guide, not a {type(guide).__name__}")
        flat = tuple(x for guide in guides for x in (guide.guides if isinstance(guide, Stages) else [guide]))
        for guide in flat:
            guide.require_one()
        for number, (first, second) in enumerate(itertools.pairwise(flat), 2):
            require_follows(first.cube, second.cube, number)
        object.__setattr__(self, "guides", flat)

    @property
    def cube(self) -> Puzzle:
        """The puzzle whose states the first stage takes, and whose moves the answers have."""
        return self.guides[0].cube.whole

    @property
    def parts(self) -> NoReturn:
        """Every search asks this of its guide first."""
        raise InputError("a search takes one guide: pass Stages to solve or solve_all, as the checkpoint")

    def _facts(self) -> dict[str, object]:
        return {f"stage {number}": guide.cube for number, guide in enumerate(self.guides, 1)}

    def tree_flatten(self) -> tuple[tuple[Guide, ...], None]:
        return self.guides, None

    @classmethod
    def tree_unflatten(cls, _: None, guides: Any) -> "Stages":
        stages = object.__new__(cls)
        object.__setattr__(stages, "guides", tuple(guides))
        return stages


def goal_name(puzzle: Puzzle) -> str | None:
    """What a solution reaches, unless that is the solved state."""
    goal = as_subgoal(puzzle) if puzzle.whole != puzzle else None
    return None if goal is None or (isinstance(goal, Painted) and goal.is_finished) else goal.name


@cache
def require_follows(first: Puzzle, second: Puzzle, number: int) -> None:
    """Refuses a stage whose moves cannot take every end of the one before to its own goal."""
    fault = f"stage {number}, for the {second}, does not follow on from the {first}"
    if isinstance(first, Reduced):
        wanted = f"a reduced cube is finished as a 3x3x3 that counts {first.metric}"
        require(second.whole == Cube(3, first.parent.metric), f"{fault}: {wanted}")
        first = None  # type: ignore[assignment]
    else:
        counts = "" if first.metric == second.metric else f", as they count {first.metric} and {second.metric}"
        require(first.whole == second.whole, f"{fault}: their puzzles differ{counts}")
        require(goal_name(first) is not None, f"{fault}: that one leaves nothing to solve")
    after = as_subgoal(second)
    if not isinstance(after, Painted):
        return
    # Stickers that may have changed places when the stage begins.
    whole, paint = second.whole, np.array(after.paint)
    mixed = layout.numbered(np.c_[first.orbits, first.paint]) if isinstance(first, Painted) else whole.orbits
    require(len(set(zip(mixed, paint, strict=True))) > len(set(mixed)), f"{fault}: its goal is reached already")
    homes = set(zip(second.orbits, paint, strict=True))
    reached = all((second.orbits[place], paint[home]) in homes for home, place in np.argwhere(mixed[:, None] == mixed))
    require(reached, f"{fault}: its moves cannot bring every piece home from where that leaves it")
    if after.is_finished and second.moves != whole.moves:
        sound = can_finish(whole, (first or whole).permutations, second.permutations, mixed)
        require(sound, f"{fault}: the chain is unsound, since every piece can be in reach, and its moves still fail")
