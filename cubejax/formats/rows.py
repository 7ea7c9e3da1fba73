"""One cube of a file, not yet read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from cubejax.cube.geometry import SIZES, cube_name
from cubejax.errors import InputError, require
from cubejax.formats.events import PERHAPS, is_multi_blind, puzzle_of_event
from cubejax.notation.cubes import ReadAs, read_cube
from cubejax.notation.dialects import in_our_notation, require_no_prefixes
from cubejax.notation.notation import count_moves
from cubejax.notation.stickers import looks_like_stickers
from cubejax.position.position import Position

_CUBES = {cube_name(size): size for size in SIZES.values()}
_FEWEST_IN_A_SCRAMBLE = 5  # Shorter lines are the steps of one.


@dataclass(frozen=True)
class Row:
    line: int
    """Counted from 1. It is 0 for a cube that came from no text file."""
    text: str
    item: int = 0
    """Its place in a list or an array, which may be all on one line."""
    fault: str = ""
    """Why this row holds no cube, where the file's layout shows that."""
    puzzle: str = ""
    """What the file says that it is, such as "2x2x2" or "skewb"."""
    layout: str = ""
    """What the file was taken for."""
    timed: bool = False
    """Whether it came from csTimer without its session's kind."""

    def is_for(self, size: int | None) -> bool:
        """Whether to solve it. A cube beyond the 3x3x3 has to be asked for, since it needs a checkpoint."""
        is_open = not self.puzzle or self.puzzle.startswith(PERHAPS)
        return is_open or _CUBES.get(self.puzzle) in ((size,) if size else (2, 3))

    def read(self, size: int | None = None, read_as: ReadAs = None) -> Position:
        """The row's cube, at the size that it declares. An error says where the row is."""
        try:
            require(not self.fault, self.fault)
            require(self.is_for(size), f"the file says that this is for another puzzle: {self.puzzle}")
            if (named := self.puzzle.removeprefix(PERHAPS)) != self.puzzle:
                doubt = f'a note may declare the {named} or only mention it: shorten it to "{named}", or remove it'
                require(_CUBES.get(named) == (size or 3), doubt)
            if self.timed and read_as is None and (size or 3) >= 6:
                require_no_prefixes(self.text)
            return read_cube(self.text, _CUBES.get(self.puzzle, size), read_as)
        except InputError as error:
            raise InputError(self.locate(str(error))) from None

    def locate(self, message: str) -> str:
        place = ", ".join(f"{name} {n}" for name, n in (("line", self.line), ("item", self.item)) if n)
        return f"{place}: {message}" if place else message


def rows_of_cell(row: Row, event: str = "") -> Iterator[Row]:
    """The cubes in one cell or value: one, or each cube of a multi-blind attempt."""
    row = replace(row, text=in_our_notation(row.text, event), puzzle=puzzle_of_event(event) or row.puzzle)
    parts = [part.strip() for part in re.split(r"[\r\n|]+", row.text) if part.strip()]
    if row.fault:
        yield row
    elif not parts:
        yield replace(row, fault="this row's scramble cell is empty")
    elif is_multi_blind(event):
        yield from (replace(row, text=re.sub(r"^[0-9]+[.)]\s*", "", part)) for part in parts)
    elif not event and len(parts) > 1 and _are_scrambles(parts) and not looks_like_stickers(row.text):
        yield replace(row, fault="its lines could each be a scramble: give each a row, or put one cube on one line")
    else:
        yield row


def _are_scrambles(lines: list[str]) -> bool:
    return all("//" not in line and count_moves(line) >= _FEWEST_IN_A_SCRAMBLE for line in lines)
