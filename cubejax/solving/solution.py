"""One cube's answer, and what to try when there is none."""

from dataclasses import dataclass, field
from typing import Any

from cubejax.display import as_table
from cubejax.search.base import Why


@dataclass(frozen=True)
class Solution:
    """One cube's answer. Where none was found, `solution`, `qtm` and `htm` are None.

    Attributes:
        input: The cube's text, or its facelets if it was not given as text.
        facelets: Its stickers as URFDLB letters, or on another puzzle as numbers.
        solved: Whether a solution was found. For a goal short of solved, it reaches that goal.
        solution: Face turns in one string, which is empty for a solved cube.
        qtm: Its length in quarter turns of one layer, or on another puzzle in moves.
        htm: Its length with a half turn as one, or on another puzzle in moves.
        nodes: The states that were judged.
        seconds: The search's time, compilation aside. Cubes that were searched together share theirs equally.
        method: The method used.
        stop: "solved", "budget" or "stuck".
        details: Any "goal". HuGO's "phase" and "phases". With no solution, the "limit" that it met, and "advice".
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

    def _repr_html_(self) -> str:
        return as_table("Solution", vars(self) | {"seconds": f"{self.seconds:.2f}", "details": self.details or ""})


def explain(why: int, method: str, max_moves: int, fixed_width: bool) -> dict[str, str]:
    """The limit that a `Why` stands for, and something to try that can lift it."""
    other = "a wider beam, or another checkpoint" if fixed_width else "another checkpoint"
    other = other if method == "beam" else "--method beam"
    if not why:
        limit, advice = "the budget ran out", "more --seconds"
    elif why & Why.WHOLE and not why & Why.MOVES:
        limit, advice = "these moves cannot solve this state", "other --moves, or check the state"
    elif why & Why.MOVES:
        limit = f"it found no solution within {max_moves} moves"
        advice = "a larger --max-moves" if why & Why.WHOLE else f"{other}, or a larger --max-moves"
    elif why & Why.CIRCLE:
        limit, advice = "the search went round in a circle", other
    else:
        limit, advice = "the search got stuck" if why & Why.EMPTY else "the search reached a limit of its own", other
    return {"limit": limit, "advice": f"try {advice}"}


def in_stage(failure: dict[str, str], index: int, puzzle: object) -> dict[str, str]:
    """What `explain` says, for a chain. Only a later stage can be handed a state that its moves cannot finish."""
    doubt = ", unless the chain is unsound and this stage's moves cannot finish what it was handed" * (index > 0)
    return {"limit": f"in stage {index + 1}, for the {puzzle}, {failure['limit']}", "advice": failure["advice"] + doubt}
