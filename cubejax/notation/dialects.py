"""Ways to write moves that mean one thing to us and another elsewhere. A file may say which; otherwise we refuse."""

import html
import re

from cubejax.errors import InputError
from cubejax.notation.characters import quoted, tidy

_FACE = "[URFDLBurfdlb]"
_RAISED = "[\u00b2\u00b3\u2082\u2083]"
_LAYERS = "a count of turns or, as csTimer writes it, of layers: write R2, or Rw and 3Rw"
# The smallest cube on which a form has two meanings, the form, and what those are.
_TWO_MEANINGS = (
    (
        2,
        r"\A(?![frd2\s]*\Z)(?=[\s.]*+(?:-?[frd][0-9][\s.]*+)++\Z)[\s.]*+(?P<form>-?...?)\b",
        "a wide turn with a count or, as Kaggle and CayleyPy write it, one layer counted from 0: write Rw2, or 3R",
    ),
    (
        4,
        rf"(?P<form>(?P<face>{_FACE})[2']{{0,2}}(?!(?P=face))(?i:(?P=face)))",
        "two moves or the old spelling of one wide turn: write R Rw, or Rw",
    ),
    (
        4,  # Nobody writes 2Rw for Rw, and a count and an apostrophe complete a move.
        rf"(?P<form>[A-Za-z)\]}}]['*^\u00d7]?(?<![0-9]i)(?!2[urfdlb]|2{_FACE}[wW])[0-9]{{0,9}}[2-7]{_FACE}w?)",
        "a move with a count or a move and a deeper layer: put a space before the digit or after it",
    ),
    (4, r"(?P<form>\([2-7]f\))", "a wide turn or a solver's note of length: write 3Fw, or leave it out"),
)


def require_one_meaning(text: str, size: int) -> None:
    plain = tidy(text)
    forms = [(re.search(form, plain), meanings) for smallest, form, meanings in _TWO_MEANINGS if size >= smallest]
    # Tidying makes a raised digit a plain one, and blanks the comments.
    raised = re.finditer(f"(?P<form>[URFDLB]{_RAISED}{'[0-9]' * (size < 6)})", text)
    forms.append((next((x for x in raised if plain[x.start()] != " "), None), _LAYERS))
    for found, meanings in forms:
        if found:
            start, end = found.span("form")
            raise InputError(f"{quoted(text[start:end])} at character {start + 1} could be {meanings}")


def require_no_prefixes(text: str) -> None:
    """For a large cube from csTimer, whose pasted lists and tables leave out the session's kind."""
    if found := re.search(r"[23][URFDLB](?!w)", tidy(text)):
        meanings = f"one inner layer or, in csTimer's prefix sessions, the wide turn {found[0]}w"
        raise InputError(f'"{found[0]}" could be {meanings}: use its JSON export, or --read-as moves for one layer')


def in_our_notation(text: str, event: str) -> str:
    """Rewrites the wide turns of csTimer's "prefix" and "suffix" sessions."""
    if event in ("666s", "777s"):
        text = re.sub("([URFDLB])([\u00b2\u00b3])", lambda x: f"{tidy(x[2])}{x[1]}w", html.unescape(text))
    return re.sub(r"\b([23][URFDLB])(?!w)", r"\1w", text) if event in ("666p", "777p") else text
