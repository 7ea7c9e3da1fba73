"""One cube of a file, not yet read."""

from dataclasses import dataclass

from cubejax.errors import InputError, require
from cubejax.position.position import Position
from cubejax.text.cubes import ReadAs, read_cube

# The names of a column or a JSON key that holds cubes, best first.
CUBE_FIELDS = ("scramble", "scrambles", "facelets", "stickers", "cube", "cubes", "state", "input", "moves")


@dataclass(frozen=True)
class Row:
    line: int
    """Counted from 1. It is 0 for a cube that came from no file."""
    text: str
    item: int = 0
    """Its place in a JSON list, which may be all on one line."""
    fault: str = ""
    """Why this row holds no cube, where the file's layout shows that."""

    def read(self, size: int | None = None, read_as: ReadAs = None) -> Position:
        """The row's cube. An error says where the row is."""
        try:
            require(not self.fault, self.fault)
            return read_cube(self.text, size, read_as)
        except InputError as error:
            raise InputError(self.locate(str(error))) from None

    def locate(self, message: str) -> str:
        item = f", item {self.item}" if self.item else ""
        return f"line {self.line}{item}: {message}" if self.line else message


def cube_field(names: list[str]) -> int | None:
    """The index of the name that says it holds cubes, if there is one."""
    plain = [" ".join(name.replace("_", " ").split()).strip("\"'*:# ").casefold() for name in names]
    plain = ["scramble" if name in ("scramble text", "scramble string") else name for name in plain]
    return next((plain.index(field) for field in CUBE_FIELDS if field in plain), None)
