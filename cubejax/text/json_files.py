"""Cubes in JSON: a list, one record on each line, or csTimer's export."""

import json
import re
from collections.abc import Iterator
from typing import Any

from cubejax.errors import InputError, require
from cubejax.text.lines import Line
from cubejax.text.rows import Row, cube_field

_SPACE = re.compile(r"[\s,]*")


def opens_json(line: str) -> bool:
    """Whether a file's first line is JSON. A commutator starts with a square bracket too."""
    return bool(re.match(r'\s*(?:[\[{]\s*)+(?:"|$)|\s*\[\s*(?:\]|null|[0-9]+\s*,)|\s*"[^"]*\\', line))


def json_rows(number: int, first: str, rest: Iterator[Line]) -> Iterator[Row]:
    """The rows of a file whose first line, `first`, has the number `number`."""
    if isinstance(record := _parse_line(first), dict) and _field(record, (str,)) is not None:
        yield _row(number, 0, record)
        for number, line in rest:
            if line.strip():
                record = _parse_line(line)
                yield Row(number, line.strip(), fault="it is not JSON") if record is None else _row(number, 0, record)
        return
    text = "\n" * (number - 1) + first + "".join(line for _, line in rest)
    try:
        value = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, character {error.colno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("its JSON is past the limit on nesting or on a number's length") from None
    if isinstance(value, list):
        yield from _list_rows(text, text.index("["))
    else:
        yield from (_row(number, item, entry) for item, entry in enumerate(_entries(value), 1))


def _parse_line(line: str) -> Any:
    try:
        return json.loads(line)
    except (RecursionError, ValueError):
        return None


def _list_rows(text: str, start: int) -> Iterator[Row]:
    """Walks a valid list item by item, which is the only way to learn each one's line."""
    decoder, line, item, end = json.JSONDecoder(), text.count("\n", 0, start) + 1, 0, start + 1
    while (gap := _SPACE.match(text, end)) and text[gap.end()] != "]":
        line, item, start = line + text.count("\n", start, gap.end()), item + 1, gap.end()
        value, end = decoder.raw_decode(text, start)
        if not (isinstance(value, str) and not value.strip()):
            yield _row(line, item, value)


def _field(record: dict[str, Any], kinds: tuple[type, ...]) -> Any:
    values = {key: value for key, value in record.items() if isinstance(value, kinds)}
    index = cube_field(list(values))
    return None if index is None else list(values.values())[index]


def _entries(value: Any) -> list[Any]:
    record = value if isinstance(value, dict) else {}
    sessions = [solves for key, solves in record.items() if re.fullmatch(r"session[0-9]+", key)]
    if sessions:
        # Older exports hold each session as a string of JSON. A solve is [times, scramble, comment, date].
        sessions = [_parse_line(solves) if isinstance(solves, str) else solves for solves in sessions]
        require(all(isinstance(solves, list) for solves in sessions), "a csTimer session in it is not a list")
        return [s[1] if isinstance(s, list) and len(s) > 1 else None for solves in sessions for s in solves]
    found = _field(record, (list, str))
    require(found is not None, 'its JSON is not a list of cubes, and has no "scrambles" list')
    return found if isinstance(found, list) else [found]


def _row(line: int, item: int, value: Any) -> Row:
    cube = _field(value, (str, list)) if isinstance(value, dict) else value
    if isinstance(cube, list) and cube and all(type(part) in (str, int) for part in cube):
        cube = " ".join(map(str, cube))
    if isinstance(cube, str):
        return Row(line, cube, item)
    return Row(line, json.dumps(value), item, 'it is neither a string nor an object with a "scramble"')
