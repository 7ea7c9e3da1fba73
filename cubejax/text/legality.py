"""Works out which colour belongs on which face, and says what is wrong with a cube that cannot be solved."""

import itertools
from collections import Counter
from functools import cache

import numpy as np

from cubejax.cube import geometry
from cubejax.errors import InputError, require
from cubejax.position.position import SIZES, Position, held
from cubejax.text.characters import printable

_NOUNS = {3: "corner", 2: "edge"}


def checked_position(letters: str) -> Position:
    """The cube that 24 or 54 sticker letters describe, in whatever colour scheme they use."""
    size = SIZES[len(letters)]
    _check_counts(letters, size)
    colours = _centre_colours(letters) if size == 3 else _corner_colours(letters)
    stickers = np.array([colours.index(letter) for letter in letters], np.uint8)
    corners, twists = _pieces(letters, stickers, 3)
    edges, flips = _pieces(letters, stickers, 2)
    faults = [_twist(twists, size), _flip(flips), _swap(corners, edges) if size == 3 else ""]
    require(not any(faults), "no turns can solve this cube: " + "; also, ".join(filter(None, faults)))
    return held(stickers, colours)


def _check_counts(letters: str, size: int) -> None:
    counts = Counter(letters)
    wrong = ", ".join(f"{printable(letter)} has {n}" for letter, n in counts.most_common() if n != size * size)
    if len(counts) > 6:
        stray = counts.most_common()[-1][0]
        wrong += f" (the first {printable(stray)} is sticker {letters.index(stray) + 1})"
    require(not wrong, f"each of six colours needs {size * size} stickers, but {wrong}")


def _centre_colours(letters: str) -> str:
    colours = letters[4::9]
    for first, second in itertools.combinations(range(6), 2):
        faces = f"{geometry.FACES[first]} and {geometry.FACES[second]}"
        message = f"the centres of faces {faces} (stickers {9 * first + 5} and {9 * second + 5}) have the same colour"
        require(colours[first] != colours[second], message)
    return colours


@cache
def _schemes() -> np.ndarray:
    return np.array(list(itertools.permutations(range(6))))


def _corner_colours(letters: str) -> str:
    """A 2x2x2 has no centres, so take the scheme that makes the most real corners, then the most stickers at home."""
    names = sorted(set(letters))
    cubes = _schemes()[:, [names.index(letter) for letter in letters]]
    corners = _poses(cubes, 2, 3) // 3
    real = (corners[:, :, None] == np.arange(8)).any(1).sum(1)
    best = np.argmax(100 * real + (cubes == geometry.solved_stickers(2)).sum(1))
    return "".join(names[index] for index in np.argsort(_schemes()[best]))


@cache
def _pose_table(sides: int) -> np.ndarray:
    table = np.full((6,) * sides, -1)
    for piece, colours in enumerate(geometry.solved_stickers(3)[geometry.slots(3, sides)]):
        for orientation in range(sides):
            table[tuple(np.roll(colours, orientation))] = piece * sides + orientation
    return table


def _poses(stickers: np.ndarray, size: int, sides: int) -> np.ndarray:
    """int[..., slots]: `piece * sides + orientation`, or -1 where the colours make no piece."""
    return _pose_table(sides)[tuple(stickers[..., side] for side in geometry.slots(size, sides).T)]


def _pieces(letters: str, stickers: np.ndarray, sides: int) -> tuple[np.ndarray, np.ndarray]:
    """The piece and the orientation in each slot, once each piece is known to be there."""
    size, noun = SIZES[len(letters)], _NOUNS[sides]
    slots = geometry.slots(size, sides)
    pieces, orientations = np.divmod(_poses(stickers, size, sides), sides)

    def describe(slot: int) -> str:
        numbers = ", ".join(str(sticker + 1) for sticker in slots[slot])
        colours = "-".join(printable(letters[sticker]) for sticker in slots[slot])
        return f"the {geometry.slot_names(size, sides)[slot]} {noun} (stickers {numbers}) reads {colours}"

    if len(unreal := np.flatnonzero(pieces < 0)):
        slot = unreal[0]
        mirrored = _pose_table(sides)[tuple(stickers[slots[slot, ::-1]])] >= 0
        problem = "which has two of its stickers swapped" if mirrored else f"and no {noun} has those colours"
        advice = "; several are wrong, so check the order of the faces, U R F D L B, and which way up each was read"
        raise InputError(f"{describe(slot)}, {problem}" + advice * (len(unreal) > 2))
    for slot, piece in enumerate(pieces):
        if (first := list(pieces).index(piece)) != slot:
            raise InputError(f"one {noun} is there twice: {describe(first)}, and {describe(slot)}")
    return pieces, orientations


# Any one piece can take the blame for a twist, a flip or a swap, so one is named only where it stands out.
def _twist(twists: np.ndarray, size: int) -> str:
    if twists.sum() % 3 == 0:
        return ""
    way, back = ("clockwise", "anticlockwise") if twists.sum() % 3 == 1 else ("anticlockwise", "clockwise")
    if np.count_nonzero(twists) == 1:
        return f"the {geometry.slot_names(size, 3)[twists.argmax()]} corner is twisted {way}"
    return f"a corner is twisted {way} (the stickers cannot tell which; twisting any one {back} mends it)"


def _flip(flips: np.ndarray) -> str:
    if flips.sum() % 2 == 0:
        return ""
    if flips.sum() == 1:
        return f"the {geometry.slot_names(3, 2)[flips.argmax()]} edge is flipped"
    return "an edge is flipped (the stickers cannot tell which; flipping any one mends it)"


def _swap(corners: np.ndarray, edges: np.ndarray) -> str:
    if sum(a > b for pieces in (corners, edges) for a, b in itertools.combinations(pieces.tolist(), 2)) % 2 == 0:
        return ""
    for sides, pieces in ((3, corners), (2, edges)):
        if len(away := np.flatnonzero(pieces != np.arange(len(pieces)))) == 2:
            first, second = (geometry.slot_names(3, sides)[slot] for slot in away)
            return f"the {first} and {second} {_NOUNS[sides]}s are swapped"
    return "two pieces are swapped (the stickers cannot tell which; swapping any two edges or corners mends it)"
