"""What programs print: Python's lists and dicts, and NumPy's arrays. No code is run."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

from cubejax.errors import InputError, require

_WRAPPER = r"(?:\w+\.)?(?:[Aa]rray|tensor|u?int[0-9]+|float[0-9]+|str_)"
_OPENS = re.compile(
    rf"""\s*+(?:{_WRAPPER}\(\s*+\[|(?:[\[{{(]\s*+)++(?:'|{_WRAPPER}\(|[0-9]+\.?(?:\s*,|\s+[0-9]+\b)))"""
)
_STRING = r"""(?:"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+')"""
_TOKEN = re.compile(
    rf"(?P<gap>[\s,]+|(?:dtype|device|shape)=(?:\([^()]*\)|[^,()]*))|(?P<string>{_STRING})"
    rf"|(?P<open>{_WRAPPER}\(|[\[{{(])|(?P<close>[\]}})])|(?P<colon>:)|(?P<cut>\.\.\.)"
    r"|(?P<number>-?[0-9]{1,20}(?:\.[0-9]*)?(?:e[-+]?[0-9]+)?)|(?P<word>None|True|False|nan|null|true|false)|.",
    re.DOTALL,
)
_DEEPEST = 50


def opens_printed(line: str) -> bool:
    return bool(_OPENS.match(line))


def printed_values(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, Any]]:
    """Each outermost value, as JSON would hold it, with the number of its first line."""
    stack: list[tuple[str, list]] = []
    first = 0
    for number, line in lines:
        for token in _TOKEN.finditer(line):
            kind, place = token.lastgroup, f"line {number}, character {token.start() + 1}"
            if kind in ("gap", "colon"):
                continue
            require(kind != "cut", f"the array is cut short at {place}: write it with numpy.save instead")
            require(kind is not None and (bool(stack) or kind == "open"), f"{place} is not part of a list or an array")
            if kind == "open":
                require(len(stack) < _DEEPEST, f"{place} is past the limit of {_DEEPEST} brackets inside one another")
                first = first if stack else number
                stack.append((token[0], []))
                continue
            value = _closed(*stack.pop()) if kind == "close" else _scalar(token, place)
            if stack:
                stack[-1][1].append(value)
            else:
                yield first, value
    require(not stack, f"a bracket on line {first} is never closed")


def printed_value(text: str) -> Any:
    """The one list, dict or array that `text` is, or None."""
    try:
        is_json = re.match(r'\s*+(?:[\[{]\s*+)++"', text)
        values = list(printed_values(iter([(1, text)]))) if is_json or opens_printed(text) else []
    except InputError:
        return None
    return values[0][1] if len(values) == 1 else None


def _closed(opener: str, items: list) -> Any:
    if opener == "{":
        return dict(zip(map(str, items[::2]), items[1::2], strict=False))
    return items[0] if len(opener) > 1 and len(items) == 1 else items


def _scalar(token: re.Match[str], place: str) -> Any:
    if token.lastgroup != "string":
        return float(token[0]) if token.lastgroup == "number" else None
    try:
        return json.loads(token[0]) if token[0].startswith('"') else ast.literal_eval(token[0])
    except (ValueError, SyntaxError):
        raise InputError(f"the string at {place} is damaged") from None
