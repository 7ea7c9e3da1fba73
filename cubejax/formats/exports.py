"""The JSON that timers and competition tools write. Each is known by its own keys, and read by its own rules."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

from cubejax.errors import InputError, require
from cubejax.formats.rows import Row, rows_of_cell

_Scrambles: TypeAlias = Iterator[tuple[str, Any]]  # each with its event's code, or ""


def export_rows(place: Row, document: dict[str, Any], column: str | None) -> list[Row] | None:
    """The cubes of a known export, or None if this is not one."""
    document = document["wcif"] if isinstance(document.get("wcif"), dict) else document
    for name, is_one, read in _FORMATS:
        if not is_one(document):
            continue
        require(column is None, f"--column does not apply to {name}")
        try:
            found = list(read(document))
        except (AttributeError, IndexError, KeyError, TypeError, ValueError, RecursionError):
            raise InputError(f"it has the keys of {name}, but not its layout") from None
        rows: list[Row] = []
        for item, (event, scramble) in enumerate(found, 1):
            text, fault = (scramble, "") if isinstance(scramble, str) else ("", "it has no scramble")
            row = replace(place, text=text, item=item, fault=fault, layout=name, timed=read is _cstimer and not event)
            rows += rows_of_cell(row, str(event or ""))
        require(bool(rows), "it holds no cubes")
        return rows
    return None


def _cstimer(export: dict[str, Any]) -> _Scrambles:
    """A solve is [times, scramble, comment, date]. Some parts are JSON inside a string."""

    def unpacked(value: Any) -> Any:
        return json.loads(value) if isinstance(value, str) else value

    settings = unpacked(unpacked(export.get("properties", {})).get("sessionData", {}))
    for key, solves in export.items():
        if re.fullmatch("session[0-9]+", key):
            about = settings.get(key.removeprefix("session"))
            kind = "" if about is None else about.get("opt", {}).get("scrType") or about.get("scr", "333")
            for solve in unpacked(solves):
                yield "" if kind == "input" else kind, solve[1] if isinstance(solve, list) and solve[1:] else None


def _wcif(competition: dict[str, Any]) -> _Scrambles:
    for event in competition["events"]:
        for stage in event["rounds"]:
            for group in stage.get("scrambleSets") or ():
                yield from _group(event["id"], group)


def _tnoodle(competition: dict[str, Any]) -> _Scrambles:
    for sheet in competition["sheets"]:
        yield from _group(sheet.get("event") or sheet["scrambler"], sheet)


def _group(event: str, group: dict[str, Any]) -> _Scrambles:
    return ((event, scramble) for scramble in group["scrambles"] + (group.get("extraScrambles") or []))


def _cubedesk(export: dict[str, Any]) -> _Scrambles:
    return ((solve.get("cube_type", ""), solve.get("scramble")) for solve in export["solves"])


def _lists(document: dict[str, Any], key: str, inner: str) -> bool:
    items = document.get(key)
    return isinstance(items, list) and any(isinstance(item, dict) and inner in item for item in items)


_FORMATS = (
    ("a csTimer export", lambda document: any(re.fullmatch("session[0-9]+", key) for key in document), _cstimer),
    ("a WCIF competition", lambda document: _lists(document, "events", "rounds"), _wcif),
    ("TNoodle's scrambles", lambda document: _lists(document, "sheets", "scrambles"), _tnoodle),
    ("a CubeDesk export", lambda document: _lists(document, "solves", "scramble"), _cubedesk),
)
