"""Reads a cube's moves as cubers write them, in WCA or SiGN notation."""

import re
from typing import NoReturn

from cubejax.errors import InputError
from cubejax.notation.characters import quoted
from cubejax.notation.moves import Move
from cubejax.notation.sequences import Reader

# A small m, e or s must stand apart, or words such as "red" and "blue" would pass for moves.
_KIND = re.compile(
    r"(?P<depth>(?:[1-9]-)?[1-9])?(?P<face>[URFDLB][wW]?|[urfdlb]w?)"
    r"|[MESxyzXYZ]|(?<![A-Za-z])[mes](?![A-Za-hj-z])"
)
_SLICES = {"M": "L", "E": "D", "S": "F"}
_LONGEST_PLAIN = 1000
_FACE_TURNS = {str(move): move for move in (Move(face, quarters) for face in "URFDLB" for quarters in (1, 2, 3))}
_BARE_RUN = re.compile(r"(?:[URFDLB](?: |$)){10}")


def plain_scramble(text: str) -> list[Move] | None:
    """The moves of a text that can be nothing else, or None. Nearly all scrambles are such, and need no parser.

    It is face turns with single spaces. Spaced stickers look like that too, but have no primes or half turns.
    """
    moves = [_FACE_TURNS.get(word) for word in text.split(" ", _LONGEST_PLAIN)]
    return None if None in moves or _BARE_RUN.search(text) else moves  # type: ignore[return-value]


def read_moves(text: str, size: int = 3) -> list[Move]:
    """The moves of `text`, with repeats, commutators and conjugates written out."""
    return [Move(kind, times % 4) for kind, times in _CubeReader(text, size).read() if times % 4]


def count_moves(text: str) -> int:
    """How many moves `text` is, on a cube of any size, and 0 if it is something else."""
    for size in (3, 7):
        try:
            return len(read_moves(text, size))
        except InputError:
            continue
    return 0


class _CubeReader(Reader):
    def __init__(self, text: str, size: int) -> None:
        super().__init__(text)
        self.size = size

    def name(self) -> str:
        start, found = self.at, _KIND.match(self.text, self.at)
        if not found:
            self.refuse_stray()
        face, depth = found["face"] or "", found["depth"] or ""
        wide = "w" * (len(face) > 1 or face.islower())
        depth = "" if wide and depth == "2" else depth
        if depth and self.size <= 3:
            self.refuse_stray()
        self.at = found.end()
        if self.size == 2 and (wide or found[0].upper() in _SLICES):
            self.amount()
            self.refuse("turns a middle layer, which a 2x2x2 lacks (face turns are in capitals)", start, self.at)
        if not face:
            return self.slice(found[0], start) if found[0].upper() in _SLICES else found[0].lower()
        if depth and not depth[0] <= depth[-1] <= str(self.size):
            self.refuse(f"turns layers that this cube lacks: it has 1 to {self.size}", start, self.at)
        return depth + face[0].upper() + ("w" if len(depth) > 1 else wide)

    def count(self, digits: str) -> int:
        """A longer count is past every limit anyway, and its last two digits settle what it is modulo 4."""
        return int(digits if len(digits) < 10 else "10000000" + digits[-2:])

    def slice(self, letter: str, start: int) -> str:
        """In SiGN, M is the middle layer alone and m is all the inner ones."""
        face = _SLICES[letter.upper()]
        if self.size == 3:
            return letter.upper()
        if letter.islower():
            return f"2-{self.size - 1}{face}w"
        if self.size % 2 == 0:
            self.refuse(f"turns the middle layer, which an even cube lacks: use 2{face} or {letter.lower()}", start)
        return f"{self.size // 2 + 1}{face}"

    def refuse_stray(self) -> NoReturn:
        rest = self.text[self.at :]
        if rest.startswith("/*"):
            self.refuse("opens a comment that is never closed", end=self.at + 2)
        if rest.startswith(":"):
            self.refuse("belongs inside square brackets, as in [F: R U]")
        start, end = self.at, self.at + 1
        while start > 0 and not self.text[start - 1].isspace() and self.at - start < 12:
            start -= 1
        while end < len(self.text) and not self.text[end].isspace() and end - self.at < 12:
            end += 1
        word = f"(in {quoted(self.typed[start:end])}) " * (end - start > 1)
        if re.match(r"[0-9]+[URFDLBurfdlb]", rest):
            layers = "numbered layers are for bigger cubes, so give the size (--size)"
            self.refuse(f"{word}is not a move: a count follows its move, and {layers}")
        if rest[0] in "0123456789'":
            self.refuse(f"{word}is not a move: a move takes one count and one apostrophe, with no space, as in U2'")
        self.refuse(f"{word}is not a move: use U R F D L B, Rw or r, M E S, or x y z")
