"""Moves: what they do to stickers, and how they are written."""

import random
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cubejax.cube import geometry
from cubejax.cube.geometry import FACES

# Each kind of move as the face that it follows and the layers that it takes, counted inwards from that face.
KINDS: dict[str, tuple[str, tuple[int, ...]]] = (
    {face: (face, (0,)) for face in FACES}
    | {f"{face}w": (face, (0, 1)) for face in FACES}
    | {name: (face, (1,)) for name, face in zip("MES", "LDF", strict=True)}
    | {name: (face, (0, 1, 2)) for name, face in zip("xyz", "RUF", strict=True)}
)
SCRAMBLE_LENGTHS = {2: 30, 3: 50}
_SUFFIXES = {1: "", 2: "2", 3: "'"}
_QUARTERS = {suffix: quarters for quarters, suffix in _SUFFIXES.items()}


class Move(NamedTuple):
    kind: str  # a key of KINDS
    quarters: int  # clockwise: 1, 2 or 3

    def __str__(self) -> str:
        return self.kind + _SUFFIXES[self.quarters]

    @property
    def face(self) -> int:
        return FACES.index(KINDS[self.kind][0])

    @property
    def layers(self) -> tuple[int, ...]:
        return KINDS[self.kind][1]


class Turns(NamedTuple):
    text: str
    qtm: int
    htm: int


def inverse(moves: Sequence[Move]) -> list[Move]:
    return [Move(kind, 4 - quarters) for kind, quarters in reversed(moves)]


def apply_moves(size: int, stickers: np.ndarray, moves: Iterable[Move]) -> np.ndarray:
    for move in moves:
        stickers = stickers[geometry.turn(size, move.face, move.quarters, move.layers)]
    return stickers


def write_moves(moves: Iterable[Move]) -> str:
    return " ".join(map(str, moves))


def write_turns(names: Sequence[str]) -> Turns:
    """Face turns as one string, merged and cancelled (U U is U2, and U D U' is D), with both of its lengths."""
    kept: list[Move] = []
    for name in names:
        move = Move(name[0], _QUARTERS[name[1:]])
        # Opposite faces commute, so a turn may merge with the one before last.
        back = 2 if kept and kept[-1].face == (move.face + 3) % 6 else 1
        if len(kept) < back or kept[-back].kind != move.kind:
            kept.append(move)
        elif quarters := (kept[-back].quarters + move.quarters) % 4:
            kept[-back] = Move(move.kind, quarters)
        else:
            del kept[-back]
    return Turns(write_moves(kept), sum(2 if move.quarters == 2 else 1 for move in kept), len(kept))


def random_scramble(size: int, rng: random.Random) -> str:
    """Random face turns of which none can merge or cancel. A 2x2x2 turns only U, R and F, as in competitions."""
    faces = range(6 if size == 3 else 3)
    chosen: list[int] = []
    for _ in range(SCRAMBLE_LENGTHS[size]):
        barred = chosen[-2:] if len(chosen) > 1 and chosen[-1] % 3 == chosen[-2] % 3 else chosen[-1:]
        chosen.append(rng.choice([face for face in faces if face not in barred]))
    return write_moves(Move(FACES[face], rng.randint(1, 3)) for face in chosen)
