"""Reads one state of a puzzle that is no cube, given as moves or as its stickers' numbers."""

import re
from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cubejax.errors import require
from cubejax.notation.characters import tidy
from cubejax.notation.cubes import ReadAs
from cubejax.notation.sequences import read_sequence

if TYPE_CHECKING:
    from cubejax.cube.puzzle import Puzzle


class Arrangement(NamedTuple):
    """What a `Position` is to a cube."""

    stickers: np.ndarray
    size: None = None

    @property
    def facelets(self) -> str:
        return " ".join(map(str, self.stickers))


def read_state(puzzle: "Puzzle", given: Any, read_as: ReadAs = None) -> Arrangement:
    """Takes text, or int[stickers]. Not every rearrangement can be solved, and nothing here can tell which."""
    if isinstance(given, str):
        numbers = re.sub(r"[\[\],]", " ", tidy(given)).split()
        all_numbers = bool(numbers) and all(re.fullmatch("[0-9]{1,9}", number) for number in numbers)
        names_are_numbers = any(name.isdigit() for name in puzzle.moves)
        if read_as == "moves" or (read_as is None and not all_numbers):
            return Arrangement(_scrambled(puzzle, given))
        require(all_numbers, f"a state of the {puzzle} is {puzzle.stickers} numbers")
        require(bool(read_as) or not names_are_numbers, "these could be moves or stickers: say which, with --read-as")
        given = list(map(int, numbers))
    state = np.asarray(puzzle.checked(given, rank=1))
    left = Counter(zip(puzzle.orbits, puzzle.goal, strict=True))
    for place, sticker in enumerate(zip(puzzle.orbits, state, strict=True)):
        left[sticker] -= 1
        problem = f"the {sticker[1]} at place {place} is one too many, or no move can bring it there"
        require(left[sticker] >= 0, f"this is no rearrangement of the solved {puzzle}: {problem}")
    return Arrangement(state)


def _scrambled(puzzle: "Puzzle", text: str) -> np.ndarray:
    gathers = dict(zip(puzzle.moves, puzzle.permutations, strict=False))
    # The grammar reads the apostrophe, so that a2' and a'2 are moves too.
    gathers = {name: x for name, x in gathers.items() if not (name.endswith("'") and name[:-1] in gathers)}
    state = puzzle.goal
    for name, times in read_sequence(text, gathers):
        state = state[power(gathers[name], times)]
    return state


def power(gather: np.ndarray, times: int) -> np.ndarray:
    """A permutation, made `times` times."""
    result, gather = np.arange(len(gather)), gather if times >= 0 else gather.argsort()
    for bit in f"{abs(times):b}":
        result = result[result][gather] if bit == "1" else result[result]
    return result
