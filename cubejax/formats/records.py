"""Cubes in lists and records, whether those came from JSON, a printed value or an array."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from cubejax.errors import InputError, require
from cubejax.formats.exports import export_rows
from cubejax.formats.fields import cube_field, event_of
from cubejax.formats.rows import Row, rows_of_cell
from cubejax.notation.characters import printable
from cubejax.notation.cubes import as_one_cube

NO_COLUMNS = "--column does not apply, since it has neither columns nor keys"
_GROUPS = ("scrambles", "cubes", "extraScrambles")
_NO_CUBE = 'it is neither a string nor an object with a "scramble"; --column names another key, or a place in a list'


def document_rows(values: Iterator[tuple[int, Any]], kind: str, column: str | None) -> Iterator[Row]:
    """The cubes of a file's outermost values, each given with its line. Where there are several, each is one row."""
    for count, (line, value) in enumerate(values):
        place = Row(line, "", layout=kind)
        if isinstance(value, Row):  # A line that could not be parsed.
            yield value
        elif count:
            yield from item_rows(place, value, column)
        elif isinstance(value, dict):
            yield from export_rows(place, value, column) or _record_rows(place, value, column, outermost=True)
        elif (following := next(values, None)) is not None:
            yield from item_rows(place, value, column)
            line, value = following
            yield from [value] if isinstance(value, Row) else item_rows(replace(place, line=line), value, column)
        else:
            yield from list_rows(place, value, column)


def list_rows(place: Row, items: list, column: str | None, lines: Iterable[int] | None = None) -> Iterator[Row]:
    """The cubes of a list, which may itself be one cube."""
    if column is None and (text := as_one_cube(items)) is not None:
        yield from rows_of_cell(replace(place, text=text))
        return
    numbers = iter(lines or ())
    for item, value in enumerate(items, 1):
        line = next(numbers, place.line)
        if not (isinstance(value, str) and not value.strip()):
            yield from item_rows(replace(place, line=line, item=item), value, column)


def item_rows(place: Row, value: Any, column: str | None) -> Iterator[Row]:
    """The cubes of one item of a list: a cube, a record, or a row of cells."""
    if isinstance(value, dict) and (column is not None or as_one_cube(value) is None):
        yield from _record_rows(place, value, column)
    elif (text := as_one_cube(value)) is not None:
        require(column is None, NO_COLUMNS)
        yield from rows_of_cell(replace(place, text=text))
    elif isinstance(value, list) and (index := cube_field([], _texts(value), column)) is not None:
        yield from _cube_rows(replace(place, layout=f"{place.layout}, column {index + 1}"), value[index], "")
    else:
        yield _no_cube(place, value)


def _record_rows(place: Row, record: dict[str, Any], column: str | None, outermost: bool = False) -> Iterator[Row]:
    if column is None and (faces := as_one_cube(record)) is not None:
        yield replace(place, text=faces)
        return
    event = event_of(list(record), [str(x) if type(x) in (str, int) else "" for x in record.values()])
    fields = {key: x for key, x in record.items() if isinstance(x, str | list) or as_one_cube(x)}
    index = cube_field(list(fields), _texts(fields.values()), column)
    if index is None:
        require(not outermost, 'its JSON is not a list of cubes, and has no "scrambles": name a key with --column')
        yield _no_cube(place, record)
        return
    key, value = list(fields.items())[index]
    place = replace(place, layout=f'{place.layout}, key "{printable(key, 40)}"')
    if not isinstance(value, list) or (key not in _GROUPS and not (outermost and as_one_cube(value) is None)):
        yield from _cube_rows(place, value, event)
        return
    # The other lists of the same length are the other columns of a table.
    columns = {name: x for name, x in fields.items() if isinstance(x, list) and len(x) == len(value)}
    extras = fields.get("extraScrambles", []) if key == "scrambles" else []
    for item, cube in enumerate([*value, *extras]):
        own = event_of(list(columns), [str(x[item]) for x in columns.values()]) if item < len(value) else ""
        at = replace(place, item=place.item or item + 1)
        if isinstance(cube, dict) and as_one_cube(cube) is None:
            yield from (_inheriting(row, event) for row in _record_rows(at, cube, None))
        else:
            yield from _cube_rows(at, cube, own or event)


def _inheriting(row: Row, event: str) -> Row:
    return row if row.puzzle or not event else next(rows_of_cell(row, event))


def _cube_rows(place: Row, value: Any, event: str) -> Iterator[Row]:
    text = "" if value == [] else as_one_cube(value)
    fault = "it holds the moves or stickers not of one cube, but of several or of none" if text is None else ""
    return rows_of_cell(replace(place, text=_shown(value) if text is None else text, fault=fault), event)


def _no_cube(place: Row, value: Any) -> Row:
    return replace(place, text=_shown(value), fault=_NO_CUBE)


def _texts(values: Iterable[Any]) -> list[str]:
    return [as_one_cube(value) or "" for value in values]


def _shown(value: Any) -> str:
    try:
        return json.dumps(value)[:1000]
    except (RecursionError, TypeError):
        raise InputError("it is past the limit on nesting, or holds neither text nor numbers") from None
