"""A file's states of a puzzle that is no cube. Its moves may have any names, so a line is first tried as it is."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from cubejax.errors import InputError, require
from cubejax.formats.events import PERHAPS, is_note, puzzle_in, puzzle_of_title
from cubejax.formats.json_files import json_rows, opens_json
from cubejax.formats.lines import Line
from cubejax.formats.lists import cube_text, is_blank
from cubejax.formats.records import NO_COLUMNS
from cubejax.formats.rows import Row
from cubejax.formats.tables import header_of, table_rows
from cubejax.notation.cubes import ReadAs
from cubejax.notation.states import Arrangement, read_state

if TYPE_CHECKING:
    from cubejax.cube.puzzle import Puzzle

# Competitions print a Megaminx's scramble as seven such lines.
_MEGAMINX_LINE, _MEGAMINX_LINES = re.compile(r"(?:R[+-]{2}\s+D[+-]{2}\s+){5}U\S?"), 7


def state_rows(lines: Iterator[Line], column: str | None, puzzle: "Puzzle") -> Iterator[Row]:
    """A row keeps the puzzle that the file declares only if that is another, so that it is skipped."""
    for row in _rows(lines, column, puzzle):
        declared = puzzle_in(row.puzzle.removeprefix(PERHAPS))
        is_ours = declared == puzzle_in(re.sub(r"\W+", "-", str(puzzle))) or row.puzzle.startswith(PERHAPS)
        yield replace(row, puzzle="" if is_ours or not row.puzzle else f"for {row.puzzle}")


def read_row(row: Row, puzzle: "Puzzle", read_as: ReadAs = None) -> Arrangement:
    """As `Row.read` does for a cube."""
    try:
        require(not row.fault, row.fault)
        return read_state(puzzle, row.text, read_as)
    except InputError as error:
        raise InputError(row.locate(str(error))) from None


def _rows(lines: Iterator[Line], column: str | None, puzzle: "Puzzle") -> Iterator[Row]:
    head: list[Line] = []
    for number, line in lines:
        if is_blank(line) and not puzzle_of_title(line):
            continue
        is_state = column is None and not is_blank(line) and _state_text(line, puzzle)
        if not is_state and not head and opens_json(line):
            return json_rows(number, line, lines, column)
        if not is_state and (table := header_of(number, line, column, lambda cell: _state_text(cell, puzzle))):
            title = next(filter(None, (puzzle_of_title(above) for _, above in reversed(head))), "")
            return table_rows(itertools.chain([] if table.named else [(number, line)], lines), table, title)
        head.append((number, line))
        if column is None and (is_state or not _is_heading(line, puzzle)):
            break
    require(column is None, NO_COLUMNS)
    return _listed(itertools.chain(head, lines), puzzle)


def _is_heading(line: str, puzzle: "Puzzle") -> bool:
    """Where the moves' names are words, a note cannot be told from a mistyped scramble."""
    moves = sum(word in puzzle.moves or word.rstrip("0123456789") in puzzle.moves for word in re.findall(r"\w+", line))
    return moves < 2 and bool(puzzle_of_title(line) or (is_note(line) and not any(map(is_note, puzzle.moves))))


def _state_text(line: str, puzzle: "Puzzle") -> str:
    """The line, or the line less its number, time and quotes, whichever is a state. Otherwise ""."""
    for text, read_as in itertools.product((line.strip(), cube_text(line)), ("moves", "stickers")):
        try:
            read_state(puzzle, text, read_as)  # type: ignore[arg-type]
        except InputError:
            continue
        return text
    return ""


def _listed(lines: Iterable[Line], puzzle: "Puzzle") -> Iterator[Row]:
    parts: list[Row] = []
    title, begun = "", False
    for number, line in itertools.chain(lines, [(0, "")]):
        text = "" if is_blank(line) else _state_text(line, puzzle)
        if parts and not _MEGAMINX_LINE.fullmatch(line.strip()):
            yield _joined(parts)
            parts = []
        if not text and (is_blank(line) or (_is_heading(line, puzzle) and (puzzle_of_title(line) or not begun))):
            title = puzzle_of_title(line) or title
            continue
        row, begun = Row(number, text or line.strip(), puzzle=title, layout="a list"), True
        if not _MEGAMINX_LINE.fullmatch(text):
            yield row
        elif len(parts := [*parts, row]) == _MEGAMINX_LINES:
            yield _joined(parts)
            parts = []


def _joined(parts: list[Row]) -> Row:
    return replace(parts[0], text=" ".join(part.text for part in parts))
