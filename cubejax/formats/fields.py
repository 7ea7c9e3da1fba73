"""Which column of a table, or key of a record, holds the cubes, and which names their puzzle."""

import re
from collections.abc import Sequence

from cubejax.errors import InputError
from cubejax.formats.events import puzzle_in, puzzle_of_event
from cubejax.notation.characters import printable
from cubejax.notation.cubes import is_stickers, resembles_cube

# Best first. "moves" is as often the solution, so it counts only where nothing else holds a cube.
_CUBE_FIELDS = (
    "scramble", "scrambles", "scrambletext", "scramblestring", "facelets", "stickers", "cube", "cubes", "state",
    "input", "cubestring", "cubestate", "initialstate", "startstate", "scrambledstate", "scrambled", "setup", "moves",
)  # fmt: skip
_CODE_FIELDS = ("eventid", "cubetype", "scrtype", "puzzletype", "puzzleid")
_NAME_FIELDS = ("event", "eventname", "puzzle", "type", "size", "cubesize", "category", "title", "scrambletype")
_SCRAMBLE = re.compile("(?!.*(?:unscr|descr|solution|solv|inver|rever|type|image)).*scramble")
_GOAL = re.compile("goal|target|final|solved|end|next|after")


def _plain(name: str) -> str:
    return re.sub(r"[\s_\-\"'*:#]", "", name[:100]).casefold()


def is_cube_field(name: str) -> bool:
    return _plain(name) in _CUBE_FIELDS


def names_scramble(name: str) -> bool:
    return bool(_SCRAMBLE.match(_plain(name)))


def holds_cube(cell: str) -> bool:
    """A lone move, such as the F of a competition's group, does not count."""
    return (len(cell.split()) > 1 or len(cell.strip()) > 4) and resembles_cube(cell)


def cube_field(names: Sequence[str], cells: Sequence[str], column: str | None) -> int | None:
    """The index of the field to read, given one row's cells, or None if they do not settle it.

    `column` is the user's choice: a name, or a place counted from 1.
    """
    plain = list(map(_plain, names))
    if column is not None:
        if _plain(column) in plain:
            return plain.index(_plain(column))
        if column.isdecimal() and 0 < int(column) <= max(len(names), len(cells)):
            return int(column) - 1
        known = printable(", ".join(names), 100) or f"1 to {len(cells)}"
        raise InputError(f'it has no column "{printable(column)}", only {known}')
    named = [plain.index(field) for field in _CUBE_FIELDS if field in plain]
    if named and plain[named[0]] == "scramble":
        return named[0]
    held = [index for index, cell in enumerate(cells) if holds_cube(cell)]
    if sure := [index for index in named if plain[index] != "moves"]:
        return next((index for index in sure if index in held), sure[0])
    # Unlike a scramble's number or length, its text has spaces. A list of scrambles has no text.
    like = [index for index, name in enumerate(plain[: len(cells)]) if names_scramble(name)]
    like = [x for x in like if x in held] or [x for x in like if not held and not 0 < len(cells[x].split()) < 3]
    if like:
        return like[0] if len(like) == 1 else None
    if named:
        return named[0] if set(held) <= set(named) else None
    # Under a name that we do not know, moves could be a solution. Stickers could not.
    alone = len(held) == 1 and (not names or (held[0] < len(names) and not _GOAL.search(plain[held[0]])))
    return held[0] if alone and (not names or is_stickers(cells[held[0]])) else None


def event_of(names: Sequence[str], cells: Sequence[str]) -> str:
    """What a row says that its puzzle or event is, or ""."""
    row = {_plain(name): cell.strip().removesuffix(".0") for name, cell in zip(names, cells, strict=False)}
    for field in _CODE_FIELDS:
        if row.get(field) and (puzzle_in(row[field]) or not row[field].isdigit()) and puzzle_of_event(row[field]):
            return row[field]
    for field in _NAME_FIELDS:
        cell = row.get(field, "")
        if puzzle_in(cell := cell * 3 if field.endswith("size") and len(cell) == 1 else cell):
            return cell
    return ""
