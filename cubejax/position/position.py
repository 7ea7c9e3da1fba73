"""One legal cube, as a person holds it."""

from dataclasses import dataclass

import numpy as np

from cubejax.cube import geometry
from cubejax.cube.geometry import FACES
from cubejax.position.scene import STANDARD_COLOURS, still
from cubejax.position.svg import to_svg

SIZES = {24: 2, 54: 3}  # by the number of stickers


@dataclass(frozen=True)
class Position:
    """A cube whose stickers are named after the face that they must end on. In a notebook it draws itself."""

    facelets: str
    """One of U R F D L B for each sticker. The centres, or a 2x2x2's DBL corner, are at home."""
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
    homes = geometry.home_colours(SIZES[len(stickers)], stickers)
    facelets = "".join(FACES[face] for face in np.argsort(homes)[stickers])
    return Position(facelets, "".join(colours[home] for home in homes))
