"""Finds the cubes in a file, as people save them: lists, tables and JSON."""

import csv
import itertools
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from cubejax.errors import InputError, require
from cubejax.text.characters import printable
from cubejax.text.cubes import ReadAs, resembles_cube
from cubejax.text.json_files import json_rows, opens_json
from cubejax.text.lines import Line, read_lines
from cubejax.text.lists import cube_text, is_blank, is_numbered, is_timer_heading, list_rows
from cubejax.text.rows import Row, cube_field

__all__ = ["Row", "read_file"]

_SEPARATORS = "\t;,|"
_SUMMARY = re.compile(r"\W*(?:(?:grand |sub)?total|sum|average|avg|mean)\b", re.IGNORECASE)
_LONGEST_HEADING = 20_000  # characters; trying every separator on a longer line would be slow
_LOOK_AHEAD = 100  # lines, in which the titles and the header must end


class _Table(NamedTuple):
    header: int  # the header's line, or 0 if there is none
    separator: str
    column: int
    columns: int


def read_file(path: str | Path, read_as: ReadAs = None) -> Iterator[Row]:
    """Yields the file's cubes in order, as it reads them. "-" is standard input.

    A fault of the whole file raises InputError. A bad row is yielded like the others, and fails when it is read.
    """
    typed = str(path) == "-" and sys.stdin is not None and sys.stdin.isatty()
    try:
        found = False
        for row in _rows(read_lines(path), gather=read_as != "moves", typed=typed):
            found = True
            yield row
        require(found, "it holds no cubes")
    except InputError as error:
        name = "standard input" if str(path) == "-" else printable(str(path))
        raise InputError(f"cannot read {name}: {error}") from None


def _rows(lines: Iterator[Line], gather: bool, typed: bool) -> Iterator[Row]:
    if typed:  # Someone is waiting for each line's answer.
        return list_rows(lines, gather=False)
    # Read only as far as the first cube: what stands above it tells the layout.
    head: list[Line] = []
    table = None
    for number, line in lines:
        if not head and opens_json(line):
            return json_rows(number, line, lines)
        if len(line) > _LONGEST_HEADING:
            head.append((number, line))
            break
        header = _header(number, line)
        if not header and is_blank(line):
            continue
        head.append((number, line))
        if (table and resembles_cube(_cell(line, table))) or len(head) > _LOOK_AHEAD:
            break
        if header:
            table = header
        elif not (table and table.separator in line) and resembles_cube(cube_text(line)):
            table = None  # What looked like a header was a title.
            break
    table = table or _unnamed_table(head)
    if table is None:
        return list_rows(itertools.chain(_without_titles(head), lines), gather)
    body = itertools.chain((line for line in head if line[0] > table.header), lines)
    return list_rows(body, gather) if table.columns == 1 else _table_rows(body, table)


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _cell(line: str, table: _Table) -> str:
    if table.columns == 1:
        return cube_text(line)
    return "".join(_cells(line, table.separator)[table.column : table.column + 1])


def _header(number: int, line: str) -> _Table | None:
    for separator in sorted(_SEPARATORS, key=line.count, reverse=True):
        cells = _cells(line, separator)
        if (column := cube_field(cells)) is not None and not (len(cells) == 1 and line.lstrip().startswith("#")):
            return _Table(number, separator, column, len(cells))
    return None


def _unnamed_table(head: list[Line]) -> _Table | None:
    """A table with no header, if just one of its columns holds cubes. Other tables are refused."""
    for separator in _SEPARATORS:
        rows = [(number, _cells(line, separator)) for number, line in head if len(line) <= _LONGEST_HEADING]
        width = len(rows[-1][1]) if rows else 0
        rows = [(number, cells) for number, cells in rows if len(cells) == width > 1]
        if not rows:
            continue
        number, first = rows[0]
        numbered = first[0].strip().isdigit()
        if len(rows) == 1 and not numbered and resembles_cube(cube_text(head[-1][1])):
            continue  # Commas may stand between moves.
        columns = [column for column in range(width) if any(_is_long_cube(cells[column]) for _, cells in rows)]
        others = "".join(cell for column, cell in enumerate(first) if column not in columns)
        if len(columns) == 1 and resembles_cube(first[columns[0]]) and re.search(r"\w\w|[0-9]", others):
            return _Table(number - 1, separator, columns[0], width)
        headings = sum(bool(re.search(r"[^\W\d]{2}", cell)) and not resembles_cube(cell) for cell in first)
        if (columns and numbered) or (len(rows) > 1 and headings > 1):
            names = printable(", ".join(first), 100)
            raise InputError(f'no column is headed "scramble"; line {number} has: {names}')
    return None


def _is_long_cube(cell: str) -> bool:
    """A lone move, such as the F of a competition's group, does not make a column of cubes."""
    return (len(cell.split()) > 1 or len(cell.strip()) > 4) and resembles_cube(cell)


def _without_titles(head: list[Line]) -> list[Line]:
    """Drops what stands above a numbered list. Above a plain list it may be a mistyped cube, so there it stays."""
    if head and is_numbered(head[-1][1]):
        headings = [index for index, (_, line) in enumerate(head) if is_timer_heading(line)]
        below = head[headings[-1] + 1 :] if headings else head
        return list(itertools.dropwhile(lambda line: not is_numbered(line[1]), below))
    return head


def _table_rows(lines: Iterable[Line], table: _Table) -> Iterator[Row]:
    record: list[Line] = []  # A quoted cell may run over several lines.

    def texts() -> Iterator[str]:
        for line in lines:
            record.append(line)
            yield line[1]

    reader = csv.reader(texts(), delimiter=table.separator, skipinitialspace=True)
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
        text = "".join(cells[table.column : table.column + 1]).strip()
        if cube_field([text]) is not None or (is_blank(whole) and not resembles_cube(text)):
            continue  # an empty row, a comment, or the header again where two files were joined
        if not resembles_cube(text) and _SUMMARY.match(whole):
            continue
        if not text:
            yield Row(number, whole, fault="this row's scramble cell is empty")
        elif any(cell.strip() for cell in cells[table.columns :]):
            yield Row(number, whole, fault=f'this row has more cells than the header; quote any "{table.separator}"')
        else:
            yield Row(number, text)
