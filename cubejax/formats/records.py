"""Cubes in lists and records, whether those came from JSON, a printed value or an array."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from cubejax.errors import InputError, require
from cubejax.formats.events import puzzle_in
from cubejax.formats.exports import export_rows
from cubejax.formats.fields import cube_field, event_of, holds_cube, names_scramble
from cubejax.formats.rows import Row, rows_of_cell
from cubejax.notation.characters import printable
from cubejax.notation.cubes import as_one_cube, is_solved, is_stickers

NO_COLUMNS = "--column does not apply, since it has neither columns nor keys"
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
    if column is None and _are_groups(items):
        items, lines = _flat(items), None
    numbers = iter(lines or ())
    for item, value in enumerate(items, 1):
        line = next(numbers, place.line)
        if not (isinstance(value, str) and not value.strip()):
            yield from item_rows(replace(place, line=line, item=item), value, column)


def _are_groups(items: list) -> bool:
    """Whether these are lists of scrambles. Pairs could as well be rows of a scramble and its solution."""
    if not all(isinstance(item, list) and as_one_cube(item) is None for item in items):
        return False
    if not all(isinstance(x, str) for item in items for x in item):
        return _are_groups([x for item in items for x in item])
    return any(len(item) > 2 for item in items) and all(
        holds_cube(x) and is_stickers(x) == is_stickers(item[0]) and (x is item[0] or not is_solved(f"{item[0]} {x}"))
        for item in items
        for x in item
    )


def _flat(items: list) -> list[str]:
    return [text for item in items for text in (_flat(item) if isinstance(item, list) else [item])]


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
    event, fields = _event_of(record), _fields(record)
    index = cube_field(list(fields), _texts(fields.values()), column)
    if index is None:
        rows = list(_folder_rows(place, record, ""))
        problem = 'its JSON is not a list of cubes, and has no "scrambles": name a key with --column'
        require(bool(rows) or not outermost, problem)
        yield from (replace(row, item=place.item or item) for item, row in enumerate(rows, 1))
        is_empty = "name" in record and [] in record.values() and not any(map(holds_cube, _texts(fields.values())))
        if not rows and not is_empty:
            yield _no_cube(place, record)
        return
    key, value = list(fields.items())[index]
    place = replace(place, layout=f'{place.layout}, key "{printable(key, 40)}"')
    is_group = key == "cubes" or key.casefold().endswith("scrambles")
    if not isinstance(value, list) or not (is_group or (outermost and as_one_cube(value) is None)):
        yield from _cube_rows(place, value, event)
        return
    value = _flat(value) if _are_groups(value) else value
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


def _folder_rows(place: Row, value: Any, event: str) -> Iterator[Row]:
    """The scrambles anywhere inside a value, as in a timer's sessions. A folder's name or key may give their event."""
    inside = value if isinstance(value, list) else [value]
    if any(map(_has_scramble, inside)):
        yield from (_inheriting(row, event) for x in inside for row in item_rows(place, x, None))
    elif isinstance(value, list):
        yield from (row for x in value for row in _folder_rows(place, x, event))
    elif isinstance(value, dict):
        event = _event_of(value, folder=True) or event
        for key, x in value.items():
            yield from _folder_rows(place, x, key if puzzle_in(key) else event)


def _has_scramble(record: Any) -> bool:
    fields = _fields(record) if isinstance(record, dict) else {}
    index = cube_field(list(fields), _texts(fields.values()), None) if fields else None
    return index is not None and names_scramble(list(fields)[index])


def _fields(record: dict[str, Any]) -> dict[str, Any]:
    """The keys that could hold cubes."""
    return {key: x for key, x in record.items() if isinstance(x, str | list) or as_one_cube(x)}


def _event_of(record: dict[str, Any], folder: bool = False) -> str:
    """A folder's name is a title, which a single cube's is not."""
    names = ["title" if folder and key == "name" else key for key in record]
    return event_of(names, [str(x) if type(x) in (str, int) else "" for x in record.values()])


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
