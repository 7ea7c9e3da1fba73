"""Cubes in a table, whose cells are parted by tabs, semicolons, commas or bars."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, NoReturn

from cubejax.cube.geometry import FACES, SIZES
from cubejax.errors import InputError, require
from cubejax.formats.events import puzzle_in, puzzle_of_title
from cubejax.formats.fields import cube_field, event_of, holds_cube, is_cube_field, names_scramble
from cubejax.formats.lines import Line
from cubejax.formats.lists import SEPARATORS, cube_text, has_columns, is_blank, is_numbered
from cubejax.formats.rows import Row, rows_of_cell
from cubejax.notation.characters import printable
from cubejax.notation.cubes import is_moves, resembles_cube
from cubejax.notation.notation import count_moves
from cubejax.notation.stickers import looks_like_stickers

_SUMMARY = re.compile(r"\W*(?:(?:grand |sub)?total|sum|average|avg|mean)\b", re.IGNORECASE)
_TWISTY_BACKUP = ("Puzzle", "Category", "Time(millis)", "Date(millis)", "Scramble", "Penalty", "Comment")
_CSTIMER = ("No.", "Time", "Comment", "Scramble")


class Table(NamedTuple):
    header: int  # The rows begin after this line.
    separator: str
    names: tuple[str, ...]
    columns: tuple[int, ...]  # where the cube is: one column, or one for each face or sticker
    named: bool = True  # Without a header, `names` marks only the column of events.
    kind: str = "a table"

    @property
    def layout(self) -> str:
        if len(self.columns) > 1:
            return f"{self.kind}, with a column for each {'face' if len(self.columns) == 6 else 'sticker'}"
        index = self.columns[0]
        name = self.names[index].strip() if self.named and index < len(self.names) else ""
        return f"{self.kind}, column " + (f'"{printable(name, 40)}"' if name else str(index + 1))


def split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    """The likeliest separator comes first."""
    bare = re.sub(r'"[^"]*"', "", line)
    return ((separator, split(line, separator)) for separator in sorted(SEPARATORS, key=bare.count, reverse=True))


def begins_cubes(line: str) -> bool:
    """Whether a line holds a cube, so that any titles and header stand above it."""
    if any(_sticker_columns(cells) for _, cells in _splits(line)):
        return False
    return resembles_cube(cube_text(line)) or any(holds_cube(cell) for _, cells in _splits(line) for cell in cells)


def is_header(line: str) -> bool:
    return any(len(cells) > 1 and any(map(is_cube_field, cells)) for _, cells in _splits(line))


def find_table(head: list[Line], column: str | None) -> Table | None:
    """The table that a file's lines, up to its first cube, are the top of. None means that it is a list."""
    number, last = head[-1]
    for above, line in reversed(head):
        if line.strip() == ",".join(_TWISTY_BACKUP) and ";" in last:
            index = cube_field(_TWISTY_BACKUP, [], column) or 0
            return Table(above, ";", _TWISTY_BACKUP, (index,), kind="a Twisty Timer backup")
        for separator, names in _splits(line):
            cells, places = split(last, separator) if above < number else [], _sticker_columns(names)
            # Six faces' names are a scramble too, unless there are stickers below them.
            if column is None and places and (len(places) > 6 or looks_like_stickers(" ".join(cells))):
                return Table(above, separator, tuple(names), places)
            is_named = any(is_cube_field(name) or name.strip().casefold() == str(column).casefold() for name in names)
            # A title may have such a name in it too, but then the cubes below it have no columns.
            if (
                is_named
                and len(names) > 1
                and (len(cells) != 1 or (_is_first(names, column) and not is_numbered(last)))
            ):
                return _chosen(above, separator, names, cells, column)
    return _table_without_known_names(head, column)


def header_of(number: int, line: str, column: str | None, is_row: Callable[[str], object]) -> Table | None:
    """The table that a line heads, judged by its names alone, or that it begins if `column` is a place."""
    for separator, names in _splits(line):
        known = [index for index, name in enumerate(names) if is_cube_field(name)]
        known = known or [index for index, name in enumerate(names) if names_scramble(name) and len(names) > 1]
        is_named = column is not None and column.casefold() in (name.strip().casefold() for name in names)
        is_placed = str(column).isdecimal() and len(names) >= max(2, int(str(column)))
        if known or is_named or is_placed:
            index = cube_field(names, [""] * len(names), column)
            if index is None:
                _refuse(number, names)
            named = not (is_placed and is_row(names[index]))
            return Table(number - (not named), separator, tuple(names if named else [""] * len(names)), (index,), named)
    return None


def _is_first(names: list[str], column: str | None) -> bool:
    """Whether a row of one cell could belong under this header."""
    return is_cube_field(names[0]) and column is None and _are_headings(names)


def _table_without_known_names(head: list[Line], column: str | None) -> Table | None:
    number, last = head[-1]
    one_cube = resembles_cube(cube_text(last)) and not has_columns(cube_text(last))
    for separator, cells in _splits(last):
        if sum(bool(cell.strip()) for cell in cells) < 2:
            continue
        rows = [(above, split(line, separator)) for above, line in head if separator in line]
        for above, names in reversed(rows[:-1]):
            if _are_headings(names) and (len(names) == len(cells) or not one_cube):
                return _chosen(above, separator, names, cells, column)
        events = tuple("event" if puzzle_in(cell) and len(cell) < 24 else "" for cell in cells)
        if column is None and not one_cube and all(map(is_moves, filter(str.strip, cells))):
            _refuse(number, cells)  # They could also be the parts of one scramble.
        if any(map(holds_cube, cells)) and (column is not None or not one_cube or any(events)):
            return _chosen(rows[0][0] - 1, separator, [], cells, column, number)._replace(names=events, named=False)
    return None


def _chosen(header: int, separator: str, names: list[str], cells: list[str], column: str | None, at: int = 0) -> Table:
    index = cube_field(names, cells, column)
    if index is None:
        _refuse(at or header, names or cells)
    return Table(header, separator, tuple(names), (index,))


def _refuse(number: int, cells: list[str]) -> NoReturn:
    found = f"line {number} has: {printable(', '.join(cells), 100)}"
    raise InputError(f'no column is headed "scramble"; {found}. Say which holds the cubes, with --column')


def _are_headings(cells: Sequence[str]) -> bool:
    words = [cell for cell in cells if re.search(r"[^\W\d]{2}", cell) and not resembles_cube(cell)]
    mistyped_cube = any(sum(count_moves(word) == 1 for word in cell.split()) > 1 for cell in cells)
    return len(words) > 1 and not mistyped_cube and not any(puzzle_in(x) or x.strip().isdigit() for x in cells)


def _sticker_columns(names: list[str]) -> tuple[int, ...]:
    """The places of columns U to B or U1 to B9, in our order, or of columns such as s0 to s53."""
    names = [name.strip().upper() for name in names]
    if len(names) < min(SIZES):
        return tuple(map(names.index, FACES)) if all(names.count(face) == 1 for face in FACES) else ()
    for count, size in reversed(SIZES.items()):
        series = [[f"{face}{n + first}" for face in FACES for n in range(size**2)] for first in (0, 1)]
        for stem in {name[:-1] for name in names if name.endswith("1")}:
            series += [[f"{stem}{n + first}" for n in range(count)] for first in (0, 1)]
        for wanted in series:
            if len(names) >= count and set(wanted) <= set(names):
                return tuple(map(names.index, wanted))
    return ()


def table_rows(lines: Iterable[Line], table: Table, puzzle: str) -> Iterator[Row]:
    """`puzzle` is what a title above the table declared."""
    layout, width = table.layout, len(table.names)
    for number, whole, cells in _records(lines, table.separator):
        text = " ".join("".join(cells[index : index + 1]) for index in table.columns).strip()
        if not resembles_cube(text):
            filled = [cell for cell in cells if cell.strip()]
            if len(filled) == 1 and (titled := puzzle_of_title(filled[0])):
                puzzle = titled
                continue
            is_header_again = is_cube_field(text) or tuple(cells) == table.names or whole == ",".join(table.names)
            if (is_header_again or is_blank(whole) or _SUMMARY.match(whole)) and not any(map(holds_cube, cells)):
                continue
        row = Row(number, text or whole, puzzle=puzzle, layout=layout, timed=table.names[:4] == _CSTIMER)
        if not text:
            row = replace(row, fault="this row's scramble cell is empty")
        elif any(cell.strip() and (table.named or resembles_cube(cell)) for cell in cells[width:]):
            row = replace(
                row, text=whole, fault=f'this row has more cells than the first; quote any "{table.separator}"'
            )
        yield from rows_of_cell(row, event_of(table.names, cells))


def _records(lines: Iterable[Line], separator: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's line, text and cells. A quoted cell may run over several lines."""
    record: list[Line] = []

    def texts() -> Iterator[str]:
        for line in lines:
            record.append(line)
            yield line[1]

    reader = csv.reader(texts(), delimiter=separator, skipinitialspace=True)
    while True:
        record.clear()
        try:
            cells = next(reader, None)
        except csv.Error:
            raise InputError(f"line {record[0][0]} has a cell past the limit of {csv.field_size_limit():,}") from None
        if cells is None:
            return
        number, whole = record[0][0], "".join(line for _, line in record).strip()
        require(len(record) == 1 or whole.count('"') % 2 == 0, f"line {number} opens a quote that is never closed")
        yield number, whole, cells
