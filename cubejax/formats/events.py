"""What a file says about its puzzle: an event's code, a timer's kind of scramble, or a title."""

import re

from cubejax.cube.geometry import cube_name
from cubejax.notation.notation import count_moves

_DIMENSIONS = re.compile(r"(?<![0-9])([0-9]{1,2}) ?[x\u00d7] ?([0-9]{1,2})(?: ?[x\u00d7] ?([0-9]{1,2}))?(?![0-9])")
_CODE = re.compile(r"([2-9])\1\1(?![0-9.,:])|([2-7]) ?bld$")
_OTHERS = {
    "pyraminx": r"\bpyr",
    "skewb": r"\bsk(?:ew)?b",
    "megaminx": r"\bmega(?:minx)?\b|\bminx\b|\bmgm",
    "square-1": r"\bsq(?:uare)?[ -]?(?:1|one)\b|\bsqrs\b|\bsquan\b",
    "clock": r"\bclock\b|\bclk",
    "other puzzles": r"\b(?:fto|redi|ivy|dino|gear|kilominx|gigaminx|relay)\b",
}
# Events and csTimer's training scrambles that are on the 3x3x3 without saying so.
_ON_THE_3X3X3 = re.compile(
    r"oh|bld|mbld|fmc|feet|r3(?:ni)?|(?:[a-z0-9]*ll|[zeoc]*ls|lsll2|f2l|lse|lsemu)|edges|corners|roux|[23]gen[_a-z]*"
    r"|easyx?c|eo(?:line|cross)|sbrx|wvls|vls|half|rru|mt3\w+|mt[a-z0-9]+"
)
_MULTI_BLIND = re.compile(r"mb[fo]|mbld|multi|^r3")


def puzzle_in(name: str) -> str:
    """The puzzle that a name mentions, such as "3x3x3" or "skewb", or "" if it is none that we know."""
    name = name.strip().casefold()[:200]
    if other := next((puzzle for puzzle, marks in _OTHERS.items() if re.search(marks, name)), ""):
        return other
    if found := _DIMENSIONS.search(name):
        return "x".join([found[1], found[2], found[3] or found[2]])
    return cube_name(int(found[1] or found[2])) if (found := _CODE.match(name)) else ""


def puzzle_of_event(code: str) -> str:
    """The puzzle of a field that always names one. A code that we do not know is some other puzzle."""
    code = code.strip().casefold()
    return puzzle_in(code) or ("3x3x3" if _ON_THE_3X3X3.fullmatch(code) else code[:24])


def puzzle_of_title(line: str) -> str:
    """The puzzle that a heading names. A line with moves is a mistyped cube, and a 2x2 block is part of a 3x3x3."""
    words = line[:200].replace("#", " ").replace(",", " ").replace(";", " ").split()
    moves = sum(count_moves(word) == 1 for word in words)
    is_heading = len(line) < 200 and moves < 2 and not "".join(words).isdigit()
    return puzzle_in(" ".join(words)) if is_heading and "block" not in line.casefold() else ""


def is_multi_blind(event: str) -> bool:
    """Whether one attempt at the event is several cubes."""
    return bool(_MULTI_BLIND.search(event.casefold()))
