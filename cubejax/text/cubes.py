"""Reads one cube, given as moves or as stickers."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cubejax.cube import geometry
from cubejax.errors import InputError, require
from cubejax.position.position import SIZES, Position, held
from cubejax.position.scene import STANDARD_COLOURS
from cubejax.text.moves import apply_moves
from cubejax.text.notation import read_moves
from cubejax.text.stickers import looks_like_stickers, read_stickers

ReadAs: TypeAlias = Literal["moves", "stickers"] | None


def read_cube(text: str, size: int | None = None, read_as: ReadAs = None) -> Position:
    """The cube that some text describes. An impossible one raises `InputError`.

    Args:
        text: A scramble or a sticker string.
        size: 2 or 3. The default is the stickers' own, or else 3.
        read_as: "moves" or "stickers", for text that could be either.

    Returns:
        A position, with `size`, `facelets`, and `stickers` as uint8[stickers]. In a notebook it draws itself.
    """
    require(isinstance(text, str), f"a cube is a string of moves or stickers, not {type(text).__name__}")
    require(size in (None, 2, 3), f"size must be 2 or 3, not {size!r}")
    require(read_as in (None, "moves", "stickers"), f"read_as must be 'moves' or 'stickers', not {read_as!r}")
    if read_as == "stickers" or (read_as is None and looks_like_stickers(text)):
        try:
            return read_stickers(text, size)
        except InputError as error:
            one_whole_run = len(text.strip()) in SIZES and text.strip().isalpha()
            if read_as is None and not one_whole_run and is_moves(text):
                raise InputError(f"{error}; if these are moves, use --read-as moves") from None
            raise
    size = int(size or 3)
    return held(apply_moves(size, geometry.solved_stickers(size), read_moves(text, size)))


def as_position(cube: Position | str | ArrayLike, size: int | None = None, read_as: ReadAs = None) -> Position:
    """Takes text or one engine state as well."""
    if isinstance(cube, Position):
        return cube
    if isinstance(cube, str):
        return read_cube(cube, size, read_as)
    state = np.asarray(cube)
    valid = state.ndim == 1 and len(state) in SIZES and state.dtype.kind in "iu"
    require(valid, f"one state is 24 or 54 integers from 0 to 5; this is {state.dtype}{list(state.shape)}")
    wrong = state[(state < 0) | (state > 5)]
    require(not wrong.size, f"one state is 24 or 54 integers from 0 to 5; this one holds {wrong[:1].tolist()}")
    return read_cube("".join(STANDARD_COLOURS[colour] for colour in state), read_as="stickers")


def is_moves(text: str) -> bool:
    """Whether `text` reads as at least one move."""
    try:
        return bool(read_moves(text))
    except InputError:
        return False


def is_stickers(text: str) -> bool:
    """Whether `text` reads as the stickers of a legal cube."""
    try:
        read_stickers(text)
    except InputError:
        return False
    return True


def resembles_cube(text: str) -> bool:
    """Whether `text` is a scramble or a try at a sticker string, rather than a title, a number or a note."""
    try:
        return is_moves(text) or looks_like_stickers(text)
    except InputError:
        return False
