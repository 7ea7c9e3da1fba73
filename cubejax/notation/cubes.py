"""Reads one cube, given as moves or as stickers."""

import re
from collections import Counter
from contextlib import suppress
from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

from cubejax.cube import geometry
from cubejax.cube.geometry import SIZES
from cubejax.errors import InputError, as_array, require
from cubejax.notation.characters import tidy
from cubejax.notation.dialects import require_one_meaning
from cubejax.notation.moves import apply_moves
from cubejax.notation.notation import count_moves, plain_scramble, read_moves
from cubejax.notation.printed import printed_value
from cubejax.notation.stickers import has_even_colours, looks_like_stickers, read_stickers, sticker_letters, words
from cubejax.position.position import Position, held
from cubejax.position.scene import STANDARD_COLOURS

ReadAs: TypeAlias = Literal["moves", "stickers"] | None


def read_cube(text: str, size: int | None = None, read_as: ReadAs = None) -> Position:
    """The cube that some text describes. An impossible one raises `InputError`.

    Args:
        text: A scramble or a sticker string, or a list or array of either as Python prints it.
        size: From 2 to 7. The default is the stickers' own, or else 3.
        read_as: "moves" or "stickers", for text that could be either.

    Returns:
        A position, with `size`, `facelets`, and `stickers` as uint8[stickers]. In a notebook it draws itself.
    """
    require(isinstance(text, str), f"a cube is a string of moves or stickers, not {type(text).__name__}")
    require(size in (None, *SIZES.values()), f"size must be from 2 to 7, not {size!r}")
    require(read_as in (None, "moves", "stickers"), f"read_as must be 'moves' or 'stickers', not {read_as!r}")
    moves = None if read_as == "stickers" else plain_scramble(text)
    if moves is None:
        text = as_one_cube(printed_value(text)) or text
        if read_as == "stickers" or (read_as is None and looks_like_stickers(text)):
            return _read_as_stickers(text, size, read_as)
        if read_as is None:
            _require_only_moves(text)
    size = int(size or 3)
    if moves is None:
        require_one_meaning(text, size)
    return held(apply_moves(size, geometry.solved_stickers(size), moves or read_moves(text, size)))


def _read_as_stickers(text: str, size: int | None, read_as: ReadAs) -> Position:
    try:
        return read_stickers(text, size)
    except InputError as error:
        if read_as is None and is_moves(text) and not _is_surely_stickers(text):
            raise InputError(f"{error}; if these are moves, use --read-as moves") from None
        raise


def _is_surely_stickers(text: str) -> bool:
    """Reading such a text as moves would solve another cube, so no error may advise that."""
    letters = sticker_letters(tidy(text))
    even = has_even_colours(letters, slips=2) or len(set(Counter(letters).values())) == 1 < len(set(letters))
    is_one_run = letters == text.strip().upper() and any(abs(len(letters) - count) < 3 for count in SIZES)
    return is_one_run or (even and bool(re.search(r"(.)\1", letters) or len(words(tidy(text))) < len(letters)))


def _require_only_moves(text: str) -> None:
    """Face letters and a label such as E1 are moves too, so a scramble that holds them reads as another cube."""
    tidied = tidy(text)
    letters = sticker_letters(tidied)
    ends = [end for count in SIZES if count < len(letters) for end in (letters[:count], letters[-count:])]
    mixed = any(has_even_colours(end) and is_stickers(end) for end in ends)
    mixed |= any(len(word) in SIZES and has_even_colours(word, slips=2) for word in words(tidied))
    require(not mixed, "this is a cube's stickers together with moves: give only one or the other")
    labelled = re.match(r"\s*E1\s", tidied) and tidied.count("1") == 1
    require(not labelled, "E1 could be the label of an extra scramble or a slice move: leave it out, or write E")


def as_one_cube(value: Any) -> str | None:
    """The text of a value that is one cube: a string, a list of its moves or stickers, or its six faces."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        labelled = "\n".join(f"{face}: {' '.join(map(_word, _leaves(x)))}" for face, x in value.items())
        return labelled if len(value) == 6 and looks_like_stickers(labelled) else None
    if not isinstance(value, list) or not value or (isinstance(value[0], list) and len(value) != 6):
        return None
    parts = _leaves(value)
    if not all(type(part) in (str, int, float) for part in parts):
        return None
    text, nested = " ".join(map(_word, parts)), len(parts) != len(value)
    if all(isinstance(part, str) for part in parts):
        if not nested and all(count_moves(part) == 1 for part in parts):
            return text
    elif any(isinstance(part, str) for part in parts):
        return None
    elif not nested:
        return text
    fits = len(parts) < 300 and len(sticker_letters(text)) in SIZES and looks_like_stickers(text)
    return text if fits and not is_stickers(" ".join(map(_word, _leaves(value[0])))) else None


def _leaves(value: Any, depth: int = 3) -> list[Any]:
    return [leaf for x in value for leaf in _leaves(x, depth - 1)] if isinstance(value, list) and depth else [value]


def _word(value: Any) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def as_position(cube: Position | str | ArrayLike, size: int | None = None, read_as: ReadAs = None) -> Position:
    """Takes text or one engine state as well."""
    if isinstance(cube, Position):
        return cube
    if isinstance(cube, str):
        return read_cube(cube, size, read_as)
    state = as_array(cube, "a state")
    valid = state.ndim == 1 and len(state) in SIZES and state.dtype.kind in "iu"
    require(valid, f"one state is 24, 54 or up to 294 integers from 0 to 5; this is {state.dtype}{list(state.shape)}")
    wrong = state[(state < 0) | (state > 5)]
    require(not wrong.size, f"a state's integers are from 0 to 5; this one holds {wrong[:1].tolist()}")
    return read_cube("".join(STANDARD_COLOURS[colour] for colour in state), read_as="stickers")


def is_moves(text: str) -> bool:
    """Whether `text` reads as at least one move."""
    return count_moves(text) > 0


def is_stickers(text: str) -> bool:
    """Whether `text` reads as the stickers of a legal cube."""
    try:
        read_stickers(text)
    except InputError:
        return False
    return True


def is_solved(text: str) -> bool:
    """Whether some moves end where they began. A solved 3x3x3 has solved corners, so the 2x2x2 is tried first."""
    for size in 2, 3:
        with suppress(InputError):
            return read_cube(text, size, "moves").facelets == read_cube("", size).facelets
    return False


def resembles_cube(text: str) -> bool:
    """Whether `text` is a scramble or a try at a sticker string, rather than a title, a number or a note."""
    if plain_scramble(text):
        return True
    try:
        text = as_one_cube(printed_value(text)) or text
        return is_moves(text) or looks_like_stickers(text)
    except InputError:
        return False
