"""Tells what kind of file holds some cubes, and hands it to that kind's reader."""

import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from cubejax.errors import InputError, require
from cubejax.formats.events import puzzle_of_title
from cubejax.formats.fields import is_cube_field
from cubejax.formats.json_files import json_rows, opens_json
from cubejax.formats.lines import Line, decode, opened, read_rest
from cubejax.formats.lists import is_blank, is_numbered, is_timer_heading, list_rows
from cubejax.formats.npy_files import MAGIC, npy_rows
from cubejax.formats.records import NO_COLUMNS, document_rows
from cubejax.formats.rows import Row
from cubejax.formats.states import state_rows
from cubejax.formats.tables import begins_cubes, find_table, is_header, table_rows
from cubejax.notation.characters import printable
from cubejax.notation.cubes import ReadAs
from cubejax.notation.printed import opens_printed, printed_values

if TYPE_CHECKING:
    from cubejax.cube.puzzle import Puzzle

__all__ = ["Row", "file_name", "read_file"]

_LONGEST_HEADING = 20_000  # characters; trying every separator on a longer line would be slow
_MOST_TITLES = 100  # lines above a header


def file_name(path: str | Path) -> str:
    return "standard input" if str(path) == "-" else printable(str(path))


def read_file(
    path: str | Path, read_as: ReadAs = None, column: str | None = None, puzzle: "Puzzle | None" = None
) -> Iterator[Row]:
    """Yields the file's cubes in order, as it reads them. "-" is standard input.

    `column` is a name, or a place counted from 1. `puzzle` is one that is no cube, if the file holds its states.
    A fault of the whole file raises InputError. A bad row is yielded like the others, and fails when it is read.
    """
    try:
        found = False
        for row in _rows(path, read_as, column, puzzle):
            found = True
            yield row
        require(found, "it holds no cubes")
    except InputError as error:
        raise InputError(f"cannot read {file_name(path)}: {error}") from None
    except RecursionError:
        raise InputError(f"cannot read {file_name(path)}: it is past the limit on nesting") from None
    except MemoryError:
        raise InputError(f"cannot read {file_name(path)}: it does not fit in memory; split it") from None


def _rows(path: str | Path, read_as: ReadAs, column: str | None, puzzle: "Puzzle | None") -> Iterator[Row]:
    with opened(path) as source:
        if puzzle is not None:
            yield from state_rows(decode(source), column, puzzle)
        elif str(path) == "-" and sys.stdin.isatty():  # Someone who types is waiting for each line's answer.
            require(column is None, NO_COLUMNS)
            for line in decode(source):
                yield from list_rows([line], gather=False)
        elif source.peek(len(MAGIC)).startswith(MAGIC):
            yield from npy_rows(read_rest(source), column)
        else:
            yield from _text_rows(decode(source), column, gather=read_as != "moves")


def _text_rows(lines: Iterator[Line], column: str | None, gather: bool) -> Iterator[Row]:
    # Read only as far as the first cube: what stands above it tells the layout.
    head: list[Line] = []
    for number, line in lines:
        if not head and opens_json(line):
            return json_rows(number, line, lines, column)
        if not head and opens_printed(line):
            values = printed_values(itertools.chain([(number, line)], lines))
            return document_rows(values, "Python's output", column)
        if len(line) > _LONGEST_HEADING:
            require(column is None, f"line {number} is too long for a table")
            return list_rows(itertools.chain(head, [(number, line)], lines), gather)
        if is_blank(line) and not (puzzle_of_title(line) or (line.count(",") and is_header(line) and line[1] in ",;")):
            continue
        head.append((number, line))
        if begins_cubes(line) or len(head) > _MOST_TITLES + 1:
            break
    if head and (table := find_table(head, column)):
        titles = [puzzle_of_title(line) for number, line in head if number <= table.header]
        body = itertools.chain((line for line in head if line[0] > table.header), lines)
        return table_rows(body, table, next(filter(None, reversed(titles)), ""))
    headers = [index for index, (_, line) in enumerate(head) if _is_only_heading(line, column)]
    require(column is None or bool(headers) or column == "1", NO_COLUMNS)
    return list_rows(itertools.chain(_without_titles(head, headers), lines), gather)


def _is_only_heading(line: str, column: str | None) -> bool:
    return is_cube_field(line) if column in (None, "1") else line.strip(' "\r\n').casefold() == str(column).casefold()


def _without_titles(head: list[Line], headers: list[int]) -> list[Line]:
    """Drops what stands above a heading or a numbered list. Above a plain list it may be a mistyped cube, and stays."""
    start = headers[-1] + 1 if headers else 0
    if head and is_numbered(head[-1][1]):
        start = max([start, *(index + 1 for index, (_, line) in enumerate(head) if is_timer_heading(line))])
        start = next((index for index in range(start, len(head)) if is_numbered(head[index][1])), start)
    return [line for line in head[:start] if puzzle_of_title(line[1])] + head[start:]
