"""Cubes in JSON, or in JSON Lines."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from cubejax.errors import InputError, require
from cubejax.formats.lines import Line
from cubejax.formats.records import document_rows, list_rows
from cubejax.formats.rows import Row
from cubejax.hardware.memory import free_host_bytes
from cubejax.notation.printed import printed_values

_SPACE = re.compile(r"[\s,]*")
_BYTES_A_VALUE = 100
_SMALL = 2**20  # characters, which need no check of the memory


def opens_json(line: str) -> bool:
    """Whether a file's first line is JSON. A commutator starts with a square bracket too."""
    return bool(re.match(r'\s*+(?:[\[{]\s*+)++(?:"|$|\]|null|-?[0-9.]+\s*,)|\s*"[^"]*\\', line))


def json_rows(number: int, first: str, rest: Iterator[Line], column: str | None) -> Iterator[Row]:
    """The rows of a file whose first line, `first`, has the number `number`."""
    if isinstance(value := _parse_line(first), dict | list):
        later = ((number, _parse_line(line) or _not_json(number, line)) for number, line in rest if line.strip())
        return document_rows(itertools.chain([(number, value)], later), "JSON", column)
    text = "\n" * (number - 1) + first + "".join(line for _, line in rest)
    try:
        value = _parse(text)
    except json.JSONDecodeError as error:
        # Python quotes only some of its strings as JSON does, and NumPy puts no commas between them.
        if error.doc[error.pos : error.pos + 1] == "'" or (first.startswith('["') and "," not in text):
            return document_rows(printed_values(enumerate(text.splitlines(), 1)), "Python's output", column)
        raise InputError(f"line {error.lineno}, character {error.colno} is not valid JSON: {error.msg}") from None
    if isinstance(value, list):
        return list_rows(Row(number, "", layout="JSON"), value, column, _lines_of_items(text))
    require(isinstance(value, dict), "its JSON is not a list of cubes")
    return document_rows(iter([(number, value)]), "JSON", column)


def _parse(text: str) -> Any:
    if len(text) > _SMALL:
        needed = len(text) + _BYTES_A_VALUE * sum(map(text.count, "[{,"))
        require(needed < free_host_bytes(), f"its JSON would take about {needed // 10**6:,} MB of memory; split it")
    try:
        return json.loads(text)
    except json.JSONDecodeError:
        raise
    except (RecursionError, ValueError):
        raise InputError("its JSON is past the limit on nesting or on a number's length") from None


def _parse_line(line: str) -> Any:
    try:
        return _parse(line)
    except json.JSONDecodeError:
        return None


def _not_json(number: int, line: str) -> Row:
    return Row(number, line.strip(), fault="it is not JSON that holds a cube")


def _lines_of_items(text: str) -> Iterator[int]:
    """Walks a valid list item by item, which is the only way to learn each one's line."""
    decoder, start = json.JSONDecoder(), text.index("[")
    line, end = text.count("\n", 0, start) + 1, start + 1
    while (gap := _SPACE.match(text, end)) and text[gap.end()] != "]":
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        end = decoder.raw_decode(text, start)[1]
        yield line
