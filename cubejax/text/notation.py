"""Reads moves as cubers write them."""

import re
from typing import NoReturn

from cubejax.errors import InputError
from cubejax.text.characters import quoted, tidy
from cubejax.text.moves import KINDS, Move, inverse

MAX_MOVES = 100_000
MAX_NESTING = 50

# Solvers end an answer with its length, as in "(20f*)".
_LENGTH = r"\([0-9]+ ?(?:[fqsh]\*?|(?i:[hqse]tm|moves?))(?:, ?[0-9]+ ?(?:[fqsh]\*?|(?i:[hqse]tm)))*\)"
_GAP = re.compile(rf"(?:[\s.;]+|{_LENGTH})*+")
# A small m, e or s must stand apart, or words such as "red" and "blue" would pass for moves.
_KIND = re.compile(r"2?(?:[URFDLB][wW]|[urfdlb]w?)|[URFDLBMESxyzXYZ]|(?<![A-Za-z])[mes](?![A-Za-hj-z])")
_AMOUNT = re.compile(r"(?P<before>['i])?(?P<count>[0-9]*)(?P<after>(?(before)|['i]?))")
_TIMES = re.compile(r"\s*[*^\u00d7]\s*(?=[0-9])")
_TIMES_OR_ROTATION = re.compile(r"[xX][0-9]+(?![0-9'])")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


def read_moves(text: str, size: int = 3) -> list[Move]:
    """The moves of `text`, with repeats, commutators and conjugates written out."""
    reader = _Reader(text, size)
    moves = reader.sequence(depth=0, stops="")
    if reader.next_character():
        reader.refuse("closes nothing")
    return moves


class _Reader:
    """Recursive descent over one text."""

    def __init__(self, text: str, size: int) -> None:
        self.typed, self.text, self.size = text, tidy(text), size
        self.at = 0
        self.work = 0

    def refuse(self, problem: str, start: int | None = None, end: int | None = None) -> NoReturn:
        start = self.at if start is None else start
        line, column = self.typed.count("\n", 0, start) + 1, start - self.typed.rfind("\n", 0, start)
        place = f"character {column}" + f" of line {line}" * ("\n" in self.typed.strip())
        raise InputError(f"{quoted(self.typed[start : end or start + 1])} at {place} {problem}")

    def next_character(self) -> str:
        if gap := _GAP.match(self.text, self.at):
            self.at = gap.end()
        return self.text[self.at : self.at + 1]

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def check_length(self, length: int) -> None:
        if length > MAX_MOVES:
            raise InputError(f"written out, this scramble is past the limit of {MAX_MOVES:,} moves")

    def sequence(self, depth: int, stops: str) -> list[Move]:
        moves: list[Move] = []
        while (character := self.next_character()) and character not in ")]}" + stops:
            if character == ",":
                self.at += 1
            else:
                moves += self.group(depth + 1) if character in _CLOSERS else self.move()
                self.check_length(len(moves))
        return moves

    def amount(self) -> int:
        """The signed count after a move or a bracket."""
        found = self.take(_AMOUNT)
        assert found  # Every part of the pattern is optional.
        digits = found["count"].lstrip("0") or found["count"][:1] or "1"
        # A longer count is past every limit anyway, and its last two digits settle what it is modulo 4.
        count = int(digits if len(digits) < 10 else "10000000" + digits[-2:])
        return -count if found["before"] or found["after"] else count

    def move(self) -> list[Move]:
        start = self.at
        if not (found := self.take(_KIND)):
            self.refuse_stray()
        name = found[0].lstrip("2")
        wide = name[0].upper() + "w"
        kind = next(kind for kind in (name, wide, name.swapcase()) if kind in KINDS)
        quarters = self.amount() % 4
        if self.size == 2 and KINDS[kind][1] in ((1,), (0, 1)):
            self.refuse("turns a middle layer, which a 2x2x2 lacks (face turns are in capitals)", start, self.at)
        return [Move(kind, quarters)] if quarters else []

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
            self.refuse(f"{word}is not a move: a count follows its move, and numbered layers are for bigger cubes")
        if rest[0] in "0123456789'":
            self.refuse(f"{word}is not a move: a move takes one count and one apostrophe, with no space, as in U2'")
        self.refuse(f"{word}is not a move: use U R F D L B, Rw or r, M E S, or x y z")

    def group(self, depth: int) -> list[Move]:
        start, opener = self.at, self.text[self.at]
        self.check_depth(depth)
        self.at += 1
        moves = self.pair(start, depth) if opener == "[" else self.sequence(depth, stops="")
        self.check_closed(start)
        self.at += 1
        if found := _TIMES_OR_ROTATION.match(self.text, self.at):
            problem = "could be a repeat or a rotation: drop the x for a repeat, or put a space before it"
            self.refuse(problem, end=found.end())
        self.take(_TIMES)
        count = self.amount()
        self.check_length(len(moves) * abs(count))
        # Brackets that are built and then thrown away, as in ((R)99999)0, must not add up to a long wait.
        self.work += len(moves) * max(abs(count), 1)
        self.check_length(self.work // 10)
        return (inverse(moves) if count < 0 else moves) * abs(count)

    def pair(self, start: int, depth: int, bare: bool = False) -> list[Move]:
        """The inside of [A, B] or [A: B]. As blindfold solvers write it, [A: B, C] is [A: [B, C]]."""
        first = self.sequence(depth, stops=",:")
        sign = self.next_character()
        if sign not in (",", ":"):
            self.check_closed(start)
            if not bare:
                self.refuse("needs a comma, [A, B], or a colon, [A: B]; round brackets only group", start)
            return first
        self.at += 1
        if sign == ":":
            self.check_depth(depth)
            return first + self.pair(start, depth + 1, bare=True) + inverse(first)
        second = self.sequence(depth, stops=",:")
        if self.next_character() in (",", ":"):
            self.refuse("is one too many: a commutator has two parts, [A, B]")
        return first + second + inverse(first) + inverse(second)

    def check_depth(self, depth: int) -> None:
        if depth > MAX_NESTING:
            self.refuse(f"is past the limit of {MAX_NESTING} brackets inside one another")

    def check_closed(self, start: int) -> None:
        closer = _CLOSERS[self.text[start]]
        if self.next_character() != closer:
            self.refuse(f'is never closed with "{closer}"', start)
