"""Turns a file or standard input into lines of text, whatever its encoding."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeAlias, cast

from cubejax.errors import InputError, require

Line: TypeAlias = tuple[int, str]  # its number, from 1, and its text

MAX_FILE_BYTES = 64 * 2**20

_TOO_BIG = f"it is past the limit of {MAX_FILE_BYTES // 2**20} MB; split it"
_FENCE = re.compile(r"```\w*\s*")  # around a block copied from Markdown
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # It begins like the UTF-16 mark, so it comes first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook, a document or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook or a document",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"{\\rtf": "rich text",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
}


@contextmanager
def opened(path: str | Path) -> Iterator[io.BufferedReader]:
    """A file's bytes, or with "-" those of standard input."""
    try:
        with ExitStack() as stack:
            if str(path) == "-":
                require(sys.stdin is not None, "it is closed")
                source = sys.stdin.buffer
            else:
                require("\0" not in str(path), "no file has such a name")
                source = stack.enter_context(open(os.path.expanduser(path), "rb"))
                require(os.fstat(source.fileno()).st_size <= MAX_FILE_BYTES, _TOO_BIG)
            yield source if isinstance(source, io.BufferedReader) else io.BufferedReader(cast(io.RawIOBase, source))
    except OSError as error:
        raise InputError(error.strerror or str(error)) from None


def read_rest(source: io.BufferedReader) -> bytes:
    content = source.read(MAX_FILE_BYTES + 1)
    require(len(content) <= MAX_FILE_BYTES, _TOO_BIG)
    return content


def decode(buffered: io.BufferedReader) -> Iterator[Line]:
    """Yields each line as soon as it can be read, so that a pipe is answered as it fills."""
    start = buffered.peek(8)[:8]
    for signature, kind in _NOT_TEXT.items():
        require(not start.startswith(signature), f"it is {kind}; save the cubes as plain text or CSV")
    encoding = _encoding(start)
    text = io.TextIOWrapper(buffered, encoding, errors="surrogateescape" if encoding == "utf-8" else "replace")
    room, number = MAX_FILE_BYTES, 0
    try:
        while line := text.readline(room + 1):
            room, number = room - len(line), number + 1
            require(room >= 0, _TOO_BIG)
            require(
                "\0" not in line,
                f"line {number} has a NUL byte, so it is not text; save the cubes as plain text or CSV",
            )
            # Joined files have a byte-order mark in the middle, and old Windows tools end with Ctrl-Z.
            line = _legacy(line).lstrip("\ufeff").rstrip("\x1a")
            yield number, "\n" if _FENCE.fullmatch(line) else line
    finally:
        if not text.closed:
            text.detach()  # Standard input is not ours to close.


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start[:4] and b"\0\0" not in start:
        return "utf-16-be" if start.index(0) % 2 == 0 else "utf-16-le"
    return "utf-8"


def _legacy(line: str) -> str:
    """A line that is not UTF-8 is taken as Windows-1252. Only its apostrophes matter, and a wrong guess is refused."""
    try:
        line.isascii() or line.encode()
    except UnicodeEncodeError:
        return line.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return line
