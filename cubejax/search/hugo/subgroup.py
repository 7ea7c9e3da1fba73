"""The two-generator group <U, R>, and the 12 ways to hold a cube so that any two adjacent faces are U and R.

A cube is in the group when its block is solved, its edges are oriented, and its corners' permutation is one of the 120
that U and R reach. The last two are followed through a sequence by two move tables. Neither holds a distance.
"""

import itertools
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry
from cubejax.cube.pieces import rank, to_pieces
from cubejax.cube.puzzle import Moves, States
from cubejax.cube.symmetry import move_images, transform
from cubejax.search.hugo.rings import CUBE

LOCATIONS = 12
GENERATOR_MOVES = 6  # The turns of U and R come first among the moves.


class Coset(NamedTuple):
    """Both are 0 in the group."""

    flips: jax.Array  # int32[...]: a bit for each edge slot but the last, whose flip follows from the others
    corners: jax.Array  # int32[...]: which of the 8! / 120 = 336 cosets the corners' permutation lies in


def _slot_moves(sides: int) -> tuple[np.ndarray, np.ndarray]:
    """int[moves + 1, slots] twice: the slot that each slot's piece comes from, and how it is turned on the way."""
    slots = geometry.slots(3, sides)
    place = np.zeros(CUBE.stickers, int)
    place[slots.ravel()] = np.arange(slots.size)
    return np.divmod(place[CUBE.permutations[:, slots[:, 0]]], sides)


@cache
def _flip_table() -> np.ndarray:
    """int32[2048, moves + 1]."""
    sources, flipped = _slot_moves(2)
    bits = np.arange(2048)[:, None] >> np.arange(11) & 1
    flips = np.column_stack([bits, bits.sum(1) % 2])
    return ((flips[:, sources] ^ flipped)[..., :11] << np.arange(11)).sum(-1).astype(np.int32)


@cache
def _corner_tables() -> tuple[np.ndarray, np.ndarray]:
    """The coset of each permutation by its rank, int32[8!], and the cosets' move table, int32[336, moves + 1]."""
    sources, _ = _slot_moves(3)
    group = np.arange(8)[None]
    while len(grown := np.unique(group[:, sources[[0, 3, CUBE.no_move]]].reshape(-1, 8), axis=0)) > len(group):
        group = grown
    permutations = np.array(list(itertools.permutations(range(8))))
    digits = 8 ** np.arange(8)[::-1]
    numbers = permutations @ digits
    cosets = np.full(len(permutations), -1, np.int32)
    members = []
    while cosets.min() < 0:
        members.append(permutations[cosets.argmin()])
        cosets[np.searchsorted(numbers, group[:, members[-1]] @ digits)] = len(members) - 1
    return cosets, cosets[np.searchsorted(numbers, np.array(members)[:, sources] @ digits)]


def coset(states: States) -> Coset:
    pieces = to_pieces(CUBE, states)
    flips = pieces.flips[..., :11]
    number = (flips << jnp.broadcast_to(jnp.arange(11), flips.shape)).sum(-1)
    return Coset(number, jnp.asarray(_corner_tables()[0])[rank(pieces.corners)])


def follow(cosets: Coset, genes: Moves, phrases: np.ndarray) -> Coset:
    """Makes on each cube the moves that its gene stands for, which are a row of int[alleles, length] `phrases`."""

    def look_up(table: np.ndarray, rows: jax.Array) -> jax.Array:
        after = np.arange(len(table))[:, None]
        for moves in phrases.T:
            after = table[after, moves]
        return jnp.asarray(after.ravel()).at[rows * len(phrases) + genes].get(mode="promise_in_bounds")

    return Coset(look_up(_flip_table(), cosets.flips), look_up(_corner_tables()[1], cosets.corners))


def is_trivial(cosets: Coset) -> jax.Array:
    """bool[...]: whether a cube whose block is solved is in the group."""
    return cosets.flips | cosets.corners == 0


@cache
def _rotations() -> np.ndarray:
    """int[12]: for each pair of adjacent faces, a rotation that takes them to U and R. The identity is first."""
    by_pair: dict[frozenset[int], int] = {}
    for rotation, faces in enumerate(geometry.symmetry_faces()[:24]):
        by_pair.setdefault(frozenset(np.flatnonzero(faces < 2).tolist()), rotation)
    return np.array(list(by_pair.values()))


def views(state: States) -> States:
    """uint8[54] -> uint8[12, 54]: the cube, held with each of its 2x2x3 blocks away from U and R."""
    return transform(CUBE, jnp.tile(state, (LOCATIONS, 1)), jnp.asarray(_rotations()))


def from_view(moves: Moves, location: jax.Array) -> Moves:
    """The moves that do to the cube what `moves` do to one of its views."""
    return jnp.asarray(np.argsort(move_images(CUBE)[_rotations()]), jnp.int32)[location, moves]
