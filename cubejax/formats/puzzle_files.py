"""Reads a puzzle's definition: cubing.js's KPuzzle, CayleyPy's JSON, or plain JSON with "solved" and "moves"."""

import json
import os
import re
from collections.abc import Container, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cubejax.cube.definition import MOST_COLOURS, MOST_STICKERS, checked_definition, permutation, whole_numbers
from cubejax.cube.puzzle import Defined, Notation, Puzzle
from cubejax.errors import InputError, require
from cubejax.formats.lines import decode, opened
from cubejax.notation.characters import printable
from cubejax.notation.sequences import read_sequence
from cubejax.notation.states import power

_DEEPEST_DERIVATION = 100
# A KPuzzle's names follow SiGN.
_ROTATION = re.compile("[xyz]|.+v")
_INNER = re.compile("[0-9].*|[A-Z]+w|[MES]|.+_PLUSPLUS_")


def load_puzzle(path: str | os.PathLike[str], moves: Sequence[str] | str | None = None) -> Puzzle:
    """Reads a puzzle from a file, within the limits of `Puzzle.from_permutations`.

    Args:
        path: A KPuzzle definition, in which a piece with n orientations counts as n stickers. Or JSON such as
            `{"solved": [0, 1, 2], "moves": {"a": [1, 2, 0]}}`, with the arguments of `Puzzle.from_permutations`. Or
            CayleyPy's, with "central_state" and "generators".
        moves: The moves to solve with, in a list or with commas between, which may be derived ones. The default is
            those under "moves", and of a KPuzzle's only the face turns. A scramble may use the others too.
    """
    try:
        with opened(os.fspath(path)) as source:
            definition = _parse("".join(line for _, line in decode(source)))
        is_kpuzzle = "orbits" in definition
        solved, given = _kpuzzle(definition) if is_kpuzzle else _plain(definition)
        derived = _part(definition, "derivedMoves", dict, "it") if "derivedMoves" in definition else {}
        if moves is None:
            moves = _face_turns(given) if is_kpuzzle else list(given)
        names = [name.strip() for name in moves.split(",")] if isinstance(moves, str) else list(moves)
        chosen = {name: _resolve(name, given, derived, len(solved), ()) for name in names}
        title = definition.get("name")
        name = printable(title, 40) if isinstance(title, str) and title.strip() else Path(path).name.partition(".")[0]
        for other in derived:
            with suppress(InputError):  # A faulty one matters only if it is used, and is then no move.
                _resolve(other, given, derived, len(solved), ())
        return Defined(name, *checked_definition(solved, chosen), _notation(given, chosen, is_kpuzzle))
    except InputError as error:
        raise InputError(
            f"cannot read the puzzle in {printable(os.fspath(path))}: {printable(str(error), 400)}"
        ) from None


def _face_turns(moves: dict[str, np.ndarray]) -> list[str]:
    """A small letter is a Pyraminx's tip, which stays, or a cube's wide turn, which moves more than its capital."""
    moved = {name: (gather != np.arange(len(gather))).sum() for name, gather in moves.items()}
    turns = [name for name in moves if not _ROTATION.fullmatch(name)]
    return [x for x in turns if not _INNER.fullmatch(x) and moved[x] <= moved.get(x.upper(), moved[x])] or turns


def _notation(moves: dict[str, np.ndarray], chosen: Container[str], is_kpuzzle: bool) -> Notation:
    others = {name: gather for name, gather in moves.items() if name and name not in chosen}
    for name, gather in moves.items():
        if (face := name.removesuffix("_PLUSPLUS_")) != name:  # That is how a KPuzzle spells a Megaminx's R++.
            others |= {f"{face}++": gather, f"{face}--": gather.argsort()}
    pairs = [(name, tuple(gather.tolist())) for name, gather in others.items()]
    rotations = tuple(pair for pair in pairs if is_kpuzzle and _ROTATION.fullmatch(pair[0]))
    return Notation(tuple(pair for pair in pairs if pair not in rotations), rotations)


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
    known = isinstance(definition, dict) and bool(definition.keys() & {"orbits", "solved", "generators"})
    kinds = """a KPuzzle with "orbits", or CayleyPy's with "central_state" and "generators\""""
    require(known, f'it must be a JSON object with "solved" and "moves", {kinds}')
    return definition if definition.keys() & {"orbits", "solved"} else _from_cayleypy(definition)


def _from_cayleypy(definition: dict[str, Any]) -> dict[str, Any]:
    """Its generators are gathers too: under their names, or in a list beside one of names."""
    moves = definition["generators"]
    if isinstance(moves, list):
        names = definition.get("generator_names") or [f"g{index}" for index in range(len(moves))]
        fits = isinstance(names, list) and len({*map(str, names)}) == len(names) == len(moves)
        require(fits, '"generator_names" must give each generator a name of its own')
        moves = dict(zip(map(str, names), moves, strict=True))
    solved = _part(definition, "central_state", list, "it")
    return definition | {"solved": solved, "moves": _part({"generators": moves}, "generators", dict, "it")}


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
    sources = permutation(change.get("permutation", list(range(count))), count, f"{what} permutation")
    twists = change.get("orientationDelta", [0] * count)
    twists = [x % turns if type(x) is int else x for x in twists] if isinstance(twists, list) else twists
    twists = whole_numbers(twists, f"{what} orientationDelta", turns, count)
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
