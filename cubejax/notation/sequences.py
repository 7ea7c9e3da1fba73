"""The grammar of move sequences on any puzzle: counts, brackets, commutators and conjugates."""

import re
from collections.abc import Iterable
from typing import NamedTuple, NoReturn

from cubejax.errors import InputError
from cubejax.notation.characters import quoted, tidy

MAX_MOVES = 100_000
MAX_NESTING = 50

# Solvers end an answer with its length, as in "(20f*)".
_LENGTH = r"\([0-9]+ ?(?:[fqsh]\*?|(?i:[hqse]tm|moves?))(?:, ?[0-9]+ ?(?:[fqsh]\*?|(?i:[hqse]tm)))*\)"
_GAP = re.compile(rf"(?:[\s.;]+|{_LENGTH})*+")
_AMOUNT = re.compile(r"(?P<before>['i])?(?P<count>[0-9]*)(?P<after>(?(before)|['i]?))")
_TIMES = re.compile(r"\s*[*^\u00d7]\s*(?=[0-9])")
# After a space, x2 is a common rotation. Nobody rotates by three or more.
_TIMES_OR_ROTATION = re.compile(r"[xX][0-9]+(?![0-9'])|\s+[xX] ?(?:[3-9]|[1-9][0-9]+)(?![0-9'])")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Power(NamedTuple):
    name: str
    times: int  # negative for the inverse


def read_sequence(text: str, names: Iterable[str]) -> list[Power]:
    """The moves of `text`, on a puzzle whose moves have these names. As CayleyPy writes it, -U undoes U."""
    meanings = {name: (name, 1) for name in names}
    meanings |= {f"-{name}": (name, -1) for name in meanings if f"-{name}" not in meanings}
    return [Power(meanings[x.name][0], meanings[x.name][1] * x.times) for x in _Named(text, meanings).read()]


def _inverse(moves: list[Power]) -> list[Power]:
    return [Power(name, -times) for name, times in reversed(moves)]


class Reader:
    """Recursive descent over one text. A subclass says what a move's name is."""

    def __init__(self, text: str, keep: str = "") -> None:
        self.typed, self.text = text, tidy(text, keep)
        self.at = 0
        self.work = 0

    def name(self) -> str:
        raise NotImplementedError

    def read(self) -> list[Power]:
        moves = self.sequence(depth=0, stops="")
        if self.next_character():
            self.refuse("closes nothing")
        return moves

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

    def sequence(self, depth: int, stops: str) -> list[Power]:
        moves: list[Power] = []
        while (character := self.next_character()) and character not in ")]}" + stops:
            if character == ",":
                self.at += 1
            else:
                moves += self.group(depth + 1) if character in _CLOSERS else [Power(self.name(), self.amount())]
                self.check_length(len(moves))
        return moves

    def count(self, digits: str) -> int:
        if len(digits) >= 10:
            self.refuse("follows a count that is past the limit of nine digits", self.at - 1)
        return int(digits)

    def amount(self) -> int:
        """The signed count after a move or a bracket."""
        found = self.take(_AMOUNT)
        assert found  # Every part of the pattern is optional.
        digits = found["count"].lstrip("0") or found["count"][:1] or "1"
        count = self.count(digits)
        return -count if found["before"] or found["after"] else count

    def group(self, depth: int) -> list[Power]:
        start, opener = self.at, self.text[self.at]
        self.check_depth(depth)
        self.at += 1
        moves = self.pair(start, depth) if opener == "[" else self.sequence(depth, stops="")
        self.check_closed(start)
        self.at += 1
        if found := _TIMES_OR_ROTATION.match(self.text, self.at):
            problem = "could be a repeat or a rotation: write (R U)3 for a repeat, or (R U) x' for a rotation"
            self.refuse(problem, end=found.end())
        self.take(_TIMES)
        count = self.amount()
        self.check_length(len(moves) * abs(count))
        # Brackets that are built and then thrown away, as in ((R)99999)0, must not add up to a long wait.
        self.work += len(moves) * max(abs(count), 1)
        self.check_length(self.work // 10)
        return (_inverse(moves) if count < 0 else moves) * abs(count)

    def pair(self, start: int, depth: int, bare: bool = False) -> list[Power]:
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
            return first + self.pair(start, depth + 1, bare=True) + _inverse(first)
        second = self.sequence(depth, stops=",:")
        if self.next_character() in (",", ":"):
            self.refuse("is one too many: a commutator has two parts, [A, B]")
        return first + second + _inverse(first) + _inverse(second)

    def check_depth(self, depth: int) -> None:
        if depth > MAX_NESTING:
            self.refuse(f"is past the limit of {MAX_NESTING} brackets inside one another")

    def check_closed(self, start: int) -> None:
        closer = _CLOSERS[self.text[start]]
        if self.next_character() != closer:
            self.refuse(f'is never closed with "{closer}"', start)


class _Named(Reader):
    """Names such as r1 and r12 could run together, so a move must end where its word does."""

    def __init__(self, text: str, names: Iterable[str]) -> None:
        self.names = list(names)
        super().__init__(text, keep="".join({*"".join(self.names)}))
        longest_first = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        # A name that ends in a digit takes no count, or r13 would be r1 three times.
        # Nor does a sign follow a name, or R--D would be R and -D.
        self.pattern = re.compile(rf"(?:{longest_first})(?![-+])(?:(?<![0-9])(?=[0-9]++(?!\w))|(?!\w))")

    def name(self) -> str:
        if not (found := self.take(self.pattern)):
            word = re.compile(r"\w+|.").match(self.text, self.at)
            names = [name for name in self.names if not (name[0] == "-" and name[1:] in self.names)]
            known = " ".join(names[:24]) + " ..." * (len(names) > 24)
            self.refuse(f"is not a move of this puzzle, which has {known}", end=word.end() if word else None)
        return found[0]
