"""One legal cube, as a person holds it."""

from dataclasses import dataclass

import numpy as np

from cubejax.cube import geometry
from cubejax.cube.geometry import FACES, SIZES
from cubejax.position.scene import STANDARD_COLOURS, still
from cubejax.position.svg import to_svg


@dataclass(frozen=True)
class Position:
    """A cube whose stickers are named after the face that they must end on. In a notebook it draws itself."""

    facelets: str
    """One of U R F D L B for each sticker. A 3x3x3's centres, or a 2x2x2's DBL corner, are at home."""
    colours: str = STANDARD_COLOURS
    """The user's own letter for each of U R F D L B."""

    @property
    def size(self) -> int:
        return SIZES[len(self.facelets)]

    @property
    def stickers(self) -> np.ndarray:
        """uint8[stickers]: the state, as the engine takes it."""
        return np.array([FACES.index(letter) for letter in self.facelets], np.uint8)

    def _repr_svg_(self) -> str:
        return to_svg(still(self.stickers, self.colours), self.facelets)


def held(stickers: np.ndarray, colours: str = STANDARD_COLOURS) -> Position:
    """The position of a legal state that may be turned any way up. Sticker value i has the colour `colours[i]`."""
    size = SIZES[len(stickers)]
    # A larger cube has no piece that stays put. Painting it anew would put its scramble further from the goal.
    homes = geometry.home_colours(size, stickers) if size <= 3 else np.arange(6)
    facelets = "".join(FACES[face] for face in homes.argsort()[stickers].tolist())
    return Position(facelets, "".join(colours[home] for home in homes.tolist()))
