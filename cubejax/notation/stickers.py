"""Reads stickers as people copy them off a cube, and tells them from moves."""

import re
from collections import Counter

from cubejax.cube.geometry import FACES, SIZES, cube_name
from cubejax.errors import InputError, require
from cubejax.notation.characters import printable, tidy
from cubejax.notation.legality import checked_position
from cubejax.position.position import Position

COLOUR_WORDS = {
    "white": "W",
    "yellow": "Y",
    "red": "R",
    "orange": "O",
    "green": "G",
    "blue": "B",
    "black": "K",
    "pink": "P",
    "purple": "V",
    "violet": "V",
}
LETTERS = frozenset(FACES) | frozenset(COLOUR_WORDS.values())

# The coloured squares of chat messages. Some trail a variation selector.
_SQUARES = str.maketrans(
    "\u2b1c\U0001f7e8\U0001f7e5\U0001f7e7\U0001f7e9\U0001f7e6\u2b1b\U0001f7ea", "WYROGBKV", "\ufe0f"
)
_COLOUR_WORD = re.compile(rf"\b(?:{'|'.join(COLOUR_WORDS)})\b", re.IGNORECASE | re.ASCII)
_FACE_WORDS = {"top": "U", "bottom": "D"}
_LABEL = re.compile(r"\b([URFDLB]|up|top|right|front|down|bottom|left|back) ?[:=]", re.IGNORECASE | re.ASCII)
_WORD = re.compile(r"""[^\s,;:./|_\-"()\[\]{}]+""")
_ONE_MOVE = re.compile(r"[A-Za-z][wW]?['i0-9]*")
_SHORTEST = 16  # Fewer letters than this are too far from a whole cube to be a slip.


def words(text: str) -> list[str]:
    """The runs of sticker letters in tidied text, less separators and face labels. A colour's name is one letter."""
    text = re.sub(r"(?<![\w'])'(\w+)'", r"\1", _LABEL.sub(" ", text))  # the quotes of a Python list
    return _WORD.findall(_COLOUR_WORD.sub(lambda word: COLOUR_WORDS[word[0].lower()], text).translate(_SQUARES))


def looks_like_stickers(text: str) -> bool:
    """Whether `text` is a sticker string, or a try at one. It leans to yes: a wrong no would solve another cube."""
    text = tidy(text)
    runs = words(text)
    letters = "".join(runs).upper()
    if len(letters) < _SHORTEST:
        return False
    if len(letters) > 63 and has_even_colours(letters, slips=2) and "'" not in letters:
        return True
    counts = Counter(letters)
    if not any(map(str.isalpha, counts)):  # Digits stand for the colours.
        return len(letters) - sum(n for _, n in counts.most_common(6)) <= 2 and "'" not in counts
    marks = sum(n for character, n in counts.items() if character in "'I0123456789")
    if all(map(_ONE_MOVE.fullmatch, runs)):
        if sum(run.upper() in ("W", "G", "O") for run in runs) > 2:
            return True
        # Spaced out, stickers are also valid moves, but a scramble this long has many primes and half turns.
        near = 20 <= len(runs) <= 28 or 45 <= len(runs) <= 63
        slips = 0 if len(runs) < 23 else 1 if len(runs) < 45 else 3
        commutators = len(re.findall(r"\[[^\[\],:]*[,:][^\[\],:]*\]", text))
        return near and len(letters) - len(runs) <= slips and len(counts) >= 5 and not commutators
    known = sum(counts[letter] for letter in LETTERS)
    six_colours = sum(n for _, n in counts.most_common(6)) >= len(letters) - 2
    return marks <= max(2, len(letters) // 12) and (six_colours or known >= 0.8 * len(letters))


def read_stickers(text: str, size: int | None = None) -> Position:
    """The cube whose stickers `text` lists: face by face, under face labels, or laid out as an unfolded cube."""
    text = tidy(text)
    letters = _labelled(text) or _unfolded(text) or sticker_letters(text)
    if len(letters) not in SIZES:
        wanted = f"a {cube_name(size)} has {6 * size * size}" if size else _usual_counts(len(letters))
        counts = ", ".join(f"{printable(letter)} {n}" for letter, n in Counter(letters).most_common(8))
        raise InputError(f"there are {len(letters)} stickers, but {wanted}" + f" (counted: {counts})" * bool(counts))
    found = SIZES[len(letters)]
    require(size in (None, found), f"{len(letters)} stickers make a {cube_name(found)}, but the size is {size}")
    return checked_position(letters)


def _usual_counts(count: int) -> str:
    nearest = min(SIZES, key=lambda stickers: abs(stickers - count))
    return f"a {cube_name(SIZES[nearest])} has {nearest}" if nearest > 54 else "a 3x3x3 has 54 and a 2x2x2 has 24"


def has_even_colours(letters: str, slips: int = 0) -> bool:
    """Whether six letters each come as often as on a cube of some size, but for `slips`."""
    counts = [n for _, n in Counter(letters).most_common()] + [0] * 6
    return any(sum(abs(n - size**2) for n in counts[:6]) + sum(counts[6:]) <= slips for size in SIZES.values())


def sticker_letters(text: str) -> str:
    return "".join(words(text)).upper()


def _labelled(text: str) -> str:
    before, *parts = _LABEL.split(text)
    if not parts:
        return ""
    labels = [_FACE_WORDS.get(label.lower(), label[0].upper()) for label in parts[::2]]
    message = f"label each of the faces U R F D L B once, before its stickers; found {' '.join(labels[:12])}"
    require(sorted(labels) == sorted(FACES) and not sticker_letters(before), message)
    faces = dict(zip(labels, map(sticker_letters, parts[1::2]), strict=True))
    usual = Counter(map(len, faces.values())).most_common(1)[0][0]
    for face, letters in faces.items():
        require(len(letters) == usual, f"face {face} has {len(letters)} stickers, but others have {usual}")
    return "".join(faces[face] for face in FACES)


def _unfolded(text: str) -> str:
    """Reads the cross that `cubejax show` prints: U, then L F R B side by side, then D."""
    rows = [letters for line in text.splitlines() if (letters := sticker_letters(line))]
    size = len(rows) // 3
    if size not in SIZES.values() or [len(row) for row in rows] != [size] * size + [4 * size] * size + [size] * size:
        return ""
    left, front, right, back = (
        "".join(row[start : start + size] for row in rows[size:-size]) for start in range(0, 4 * size, size)
    )
    return "".join([*rows[:size], right, front, *rows[-size:], left, back])
