"""Which guide solves what: a checkpoint, an exact table, or one that is shipped."""

import os
from typing import TypeAlias

from cubejax.cube.breadth_first import TooManyStates
from cubejax.cube.engine import Cube, Metric
from cubejax.cube.goals import subgoal
from cubejax.cube.painted import as_subgoal
from cubejax.cube.puzzle import Puzzle
from cubejax.cube.reduction import Reduced
from cubejax.errors import InputError, require
from cubejax.guides.exact import exact_guide
from cubejax.guides.guide import Guide
from cubejax.guides.stages import Stages, goal_name

Checkpoint: TypeAlias = str | os.PathLike[str] | Guide | Stages

SHIPPED = {
    (2, "qtm"): "adi-2x2x2",
    (3, "qtm"): "cube-3x3x3",
    (3, "htm"): "cube-3x3x3-htm",
    (4, "qtm"): "cube-4x4x4-stages",
}
SHORTCUTS = {(4, "qtm"): "cube-4x4x4"}  # Stages miss the short way back from a short scramble, which these find.
# The shortcut's value of 99% of 15-turn scrambles is below the first, and of 1% of full ones. The second is in moves.
NEAR, SHORT = 19.5, 36


def opened(checkpoint: Checkpoint) -> Guide | Stages:
    if isinstance(checkpoint, Guide | Stages):
        return checkpoint
    from cubejax.run.checkpoint import load_guide  # Not every method needs the networks' code.

    return load_guide(checkpoint)


def guides_of(guide: Guide | Stages) -> tuple[Guide, ...]:
    return guide.guides if isinstance(guide, Stages) else (guide,)


def size_of(puzzle: Puzzle | None) -> int | None:
    return puzzle.whole.size if puzzle and isinstance(puzzle.whole, Cube) else None


def target(puzzle: Puzzle | None, size: int | None, metric: Metric | None, goal: str | Puzzle | None) -> Puzzle:
    """What to solve: the puzzle, or else the cube of that size, as far as any goal."""
    if isinstance(goal, Puzzle):
        return goal
    # A 2x2x2 has no centres, so its goals are judged against one corner.
    whole = puzzle or Cube(size or 3, metric or "qtm", fixed_corner=size == 2 and goal is not None)
    return whole if goal is None else subgoal(whole, goal)


def as_far_as(checkpoint: Guide | Stages, goal: str | Puzzle) -> Guide | Stages:
    """The guide, or the first of the stages, that reach a goal. A checkpoint for another goal is refused."""
    guides = guides_of(checkpoint)
    wanted = target(checkpoint.cube.whole, None, None, goal)
    for count, guide in enumerate(guides, 1):
        if guide.cube.whole == wanted.whole and as_subgoal(guide.cube).definition == as_subgoal(wanted).definition:
            return guide if count == 1 else Stages(*guides[:count])
    own = goal_name(guides[-1].cube)
    has = f"for the goal {own}" if own else f"for solving the whole {checkpoint.cube.whole}"
    raise InputError(f"the checkpoint is {has}, not for the {wanted}: {_command(wanted)}")


def is_shipped(puzzle: Puzzle) -> bool:
    return (size_of(puzzle), puzzle.metric) in SHIPPED and (puzzle.whole == puzzle or isinstance(puzzle, Reduced))


def usual_guide(puzzle: Puzzle, exact: bool) -> Guide | Stages:
    """The exact table, or the shipped guide."""
    if not exact:
        require(is_shipped(puzzle), how_to_train(puzzle))
        guide = opened(SHIPPED[size_of(puzzle) or 3, puzzle.metric])
        return guide if puzzle.whole == puzzle else as_far_as(guide, puzzle)
    try:
        return exact_guide(puzzle)
    except TooManyStates as error:
        raise InputError(f"{str(error).partition(';')[0]}; {how_to_train(puzzle)}") from None


def how_to_train(puzzle: Puzzle) -> str:
    wanted = f"a {puzzle}" if puzzle.whole == puzzle else f"the {puzzle}"
    return f"{'minimising htm on ' * (puzzle.metric == 'htm')}{wanted} needs a checkpoint: {_command(puzzle)}"


def _command(puzzle: Puzzle) -> str:
    size, goal = size_of(puzzle), goal_name(puzzle)
    flags = (f"--size {size}" if size else "--puzzle FILE") + " --cube.metric htm" * (puzzle.metric == "htm")
    if goal:
        flags += f' --goal "{goal}"' if " " in goal else f" --goal {goal}"
    return f"train one with `python -m experiments.adi {flags}`, then add --checkpoint DIR"
