"""Reads a puzzle's definition: cubing.js's KPuzzle JSON, or plain JSON with "solved" and "moves"."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cubejax.cube.definition import MOST_COLOURS, MOST_STICKERS, permutation, whole_numbers
from cubejax.cube.puzzle import Puzzle
from cubejax.errors import InputError, require
from cubejax.formats.lines import decode, opened
from cubejax.notation.characters import printable
from cubejax.notation.sequences import read_sequence
from cubejax.notation.states import power

_DEEPEST_DERIVATION = 100


def load_puzzle(path: str | os.PathLike[str], moves: Sequence[str] | str | None = None) -> Puzzle:
    """Reads a puzzle from a file, within the limits of `Puzzle.from_permutations`.

    Args:
        path: A KPuzzle definition, in which a piece with n orientations counts as n stickers. Or JSON such as
            `{"solved": [0, 1, 2], "moves": {"a": [1, 2, 0]}}`, with the arguments of `Puzzle.from_permutations`.
        moves: The moves to keep, in a list or with commas between, which may be derived ones. The default is those
            under "moves", less any rotations of a KPuzzle: x, y, z and names that end in v.
    """
    try:
        with opened(os.fspath(path)) as source:
            definition = _parse("".join(line for _, line in decode(source)))
        is_kpuzzle = "orbits" in definition
        solved, given = _kpuzzle(definition) if is_kpuzzle else _plain(definition)
        derived = _part(definition, "derivedMoves", dict, "it") if "derivedMoves" in definition else {}
        if moves is None:
            moves = [name for name in given if not (is_kpuzzle and re.fullmatch("[xyz]|.+v", name))]
        names = [name.strip() for name in moves.split(",")] if isinstance(moves, str) else list(moves)
        chosen = {name: _resolve(name, given, derived, len(solved), ()) for name in names}
        title = definition.get("name")
        name = printable(title, 40) if isinstance(title, str) and title.strip() else Path(path).name.partition(".")[0]
        return Puzzle.from_permutations(solved, chosen, name)
    except InputError as error:
        raise InputError(
            f"cannot read the puzzle in {printable(os.fspath(path))}: {printable(str(error), 400)}"
        ) from None


def _parse(text: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            require(key not in seen, f'"{key}" is given twice')
            seen[key] = value
        return seen

    try:
        definition = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, character {error.colno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("its JSON is past the limit on nesting") from None
    known = isinstance(definition, dict) and ("orbits" in definition or "solved" in definition)
    require(known, 'it must be a JSON object with "solved" and "moves", or a KPuzzle with "orbits"')
    return definition


def _part(record: Any, key: str, kind: type, owner: str) -> Any:
    noun = {dict: "an object", list: "a list", int: "a whole number", str: "a string"}[kind]
    require(isinstance(record, dict) and type(record.get(key)) is kind, f'{owner} must have "{key}", as {noun}')
    return record[key]


def _plain(definition: dict[str, Any]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    solved = whole_numbers(definition["solved"], "the solved state", MOST_COLOURS)
    moves = _part(definition, "moves", dict, "it")
    return solved, {name: permutation(gather, len(solved), f"move {name}") for name, gather in moves.items()}


def _kpuzzle(definition: dict[str, Any]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Side j of a slot is a sticker. It shows its piece and the sum of j and that piece's orientation."""
    pattern, moves = (_part(definition, key, dict, "a KPuzzle") for key in ("defaultPattern", "moves"))
    orbits, solved = _part(definition, "orbits", list, "a KPuzzle"), np.zeros(0, int)
    gathers = dict.fromkeys(moves, solved)
    for orbit in orbits:
        name = _part(orbit, "orbitName", str, "an orbit")
        count, turns = (_part(orbit, key, int, f"orbit {name}") for key in ("numPieces", "numOrientations"))
        require(count > 0 and turns > 0, f"orbit {name} must have pieces and orientations")
        require(len(solved) + count * turns <= MOST_STICKERS, f"orbit {name} takes it past {MOST_STICKERS:,} stickers")
        for move in moves:
            require(isinstance(moves[move], dict), f"move {move} must be an object")
            gather = _orbit_gather(moves[move].get(name, {}), count, turns, f"move {move}'s {name}")
            gathers[move] = np.r_[gathers[move], len(solved) + gather]
        solved = np.r_[solved, _orbit_colours(_part(pattern, name, dict, "defaultPattern"), count, turns, name)]
    for move in moves:
        for unknown in moves[move].keys() - {orbit["orbitName"] for orbit in orbits}:
            raise InputError(f"move {move} acts on {unknown}, which is no orbit")
    return solved, gathers


def _orbit_colours(pattern: dict[str, Any], count: int, turns: int, name: str) -> np.ndarray:
    pieces = whole_numbers(_part(pattern, "pieces", list, name), f"{name}'s pieces", MOST_STICKERS, count)
    orientations, periods = (
        whole_numbers(pattern.get(key) or [0] * count, f"{name}'s {key}", turns + 1, count)
        for key in ("orientation", "orientationMod")
    )
    periods = np.where(periods, periods, turns)
    require(not (turns % periods).any(), f"each orientationMod of {name} must divide its {turns} orientations")
    sides = (orientations[:, None] + np.arange(turns)) % periods[:, None]
    return np.unique((pieces[:, None] * turns + sides).ravel(), return_inverse=True)[1]


def _orbit_gather(change: Any, count: int, turns: int, what: str) -> np.ndarray:
    known = isinstance(change, dict) and change.keys() <= {"permutation", "orientationDelta"}
    require(known, f'{what} must be an object of "permutation" and "orientationDelta"')
    sources = permutation(change.get("permutation", range(count)), count, f"{what} permutation")
    twists = whole_numbers(change.get("orientationDelta", [0] * count), f"{what} orientationDelta", turns, count)
    return (sources[:, None] * turns + (twists[:, None] + np.arange(turns)) % turns).ravel()


def _resolve(name: str, known: dict[str, np.ndarray], derived: dict[str, Any], size: int, within: tuple) -> np.ndarray:
    """A move's gather. A derived one is worked out once, and added to `known`."""
    if name not in known:
        require(name in derived, f"there is no move {name!r}: it has {' '.join([*known, *derived])}")
        require(name not in within, f"derived move {name} is circular: {' uses '.join([*within, name])}")
        require(len(within) < _DEEPEST_DERIVATION, f"derived move {name} lies more than {_DEEPEST_DERIVATION} deep")
        try:
            steps = read_sequence(_part(derived, name, str, "derivedMoves"), {**known, **derived})
        except InputError as error:
            raise InputError(f"derived move {name}: {error}") from None
        gather = np.arange(size)
        for step, times in steps:
            gather = gather[power(_resolve(step, known, derived, size, (*within, name)), times)]
        known[name] = gather
    return known[name]
