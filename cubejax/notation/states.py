"""Reads one state of a puzzle that is no cube, given as moves or as its stickers' numbers."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cubejax.cube import geometry
from cubejax.errors import InputError, require
from cubejax.notation.characters import tidy
from cubejax.notation.cubes import ReadAs
from cubejax.notation.sequences import read_sequence

if TYPE_CHECKING:
    from cubejax.cube.puzzle import Puzzle

_MOST_WAYS_UP = 120  # No solid has more, even with its mirror images.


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
        numbers = re.sub(r"[\[\],]", " ", tidy(given, keep="".join(puzzle.moves))).split()
        all_numbers = bool(numbers) and all(re.fullmatch("[0-9]{1,9}", number) for number in numbers)
        names_are_numbers = any(name.isdigit() for name in puzzle.moves)
        if read_as == "moves" or (read_as is None and not all_numbers):
            return Arrangement(_scrambled(puzzle, given))
        require(all_numbers, f"a state of the {puzzle} is {puzzle.stickers} numbers")
        require(bool(read_as) or not names_are_numbers, "these could be moves or stickers: say which, with --read-as")
        given = list(map(int, numbers))
    state = np.asarray(puzzle.checked(given, rank=1))
    if (place := _stray(puzzle, state)) is not None:
        problem = f"the {state[place]} at place {place} is one too many, or no move can bring it there"
        raise InputError(f"this is no rearrangement of the solved {puzzle}: {problem}")
    return Arrangement(state)


def _stray(puzzle: "Puzzle", state: np.ndarray) -> int | None:
    """The first place whose sticker the puzzle's moves cannot have brought there."""
    left = Counter(zip(puzzle.orbits.tolist(), puzzle.goal.tolist(), strict=True))
    for place, sticker in enumerate(zip(puzzle.orbits.tolist(), state.tolist(), strict=True)):
        left[sticker] -= 1
        if left[sticker] < 0:
            return place
    return None


def _scrambled(puzzle: "Puzzle", text: str) -> np.ndarray:
    """The state, painted so that its solution is for the puzzle as the scramble leaves it held."""
    rotations = {name: np.array(gather) for name, gather in puzzle.notation.rotations}
    own = dict(zip(puzzle.moves, puzzle.permutations, strict=False))
    gathers = own | {name: np.array(gather) for name, gather in puzzle.notation.turns} | rotations | own
    # The grammar reads the apostrophe, so that a2' and a'2 are moves too.
    gathers = {name: x for name, x in gathers.items() if not (name.endswith("'") and name[:-1] in gathers)}
    state, held, steps = puzzle.goal, puzzle.goal, read_sequence(text, gathers)
    for name, times in steps:
        state = state[gather := power(gathers[name], times)]
        held = held[gather] if name in rotations else held
    if not (others := dict.fromkeys(name for name, _ in steps if name not in own)):
        return state
    # A move such as R++ turns the puzzle too. The pieces that its own moves leave in place then show how it is held.
    kinds = geometry.orbits(np.array(list(gathers.values())))  # Corners and edges may number their colours alike.
    for solved in _ways_up(held, list(rotations.values())):
        paint = np.zeros((puzzle.stickers, puzzle.colours), np.uint8)
        paint[kinds, solved] = puzzle.goal
        if (paint[kinds, solved] == puzzle.goal).all() and _stray(puzzle, paint[kinds, state]) is None:
            return paint[kinds, state]
    moves = " ".join(name for name in puzzle.moves if not name.endswith("'"))
    raise InputError(f"the moves {moves} cannot undo this scramble, which also uses {' '.join(others)}: see --moves")


def _ways_up(solved: np.ndarray, rotations: list[np.ndarray]) -> Iterator[np.ndarray]:
    """A solved state, and then all that the rotations make of it."""
    found, seen = [solved], {solved.tobytes()}
    for state in itertools.islice(found, _MOST_WAYS_UP):
        yield state
        for turned in (state[rotation] for rotation in rotations):
            if turned.tobytes() not in seen:
                seen.add(turned.tobytes())
                found.append(turned)


def power(gather: np.ndarray, times: int) -> np.ndarray:
    """A permutation, made `times` times."""
    result, gather = np.arange(len(gather)), gather if times >= 0 else gather.argsort()
    for bit in f"{abs(times):b}":
        result = result[result][gather] if bit == "1" else result[result]
    return result
