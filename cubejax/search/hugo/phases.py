"""What each phase's genes mean, and its fitness (the paper's section 3.2.2). The block lies away from U and R."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.puzzle import Moves, States
from cubejax.search.hugo import rings, subgroup
from cubejax.search.hugo.genetic import Champions, Landscape
from cubejax.search.hugo.rings import BLOCK_PAIRS, CUBE, Part, Rings
from cubejax.search.hugo.simplifier import APART, merges, simplify
from cubejax.search.hugo.subgroup import GENERATOR_MOVES, Coset

NAMES = ("2x2x3 block", "two-generator entry", "two-generator solve")

_TURNS = np.arange(CUBE.no_move)[:, None]


class Phase(NamedTuple):
    landscape: Landscape
    begin: Callable[[States, Moves], Any]  # stickers, the move that led to them -> the landscape's cubes
    phrases: np.ndarray = _TURNS  # int[alleles, length]: the moves that each gene stands for

    def spell(self, champions: Champions) -> Moves:
        """uint8[length, islands]: the moves of each champion's best prefix, with `no_move` anywhere."""
        counts = jnp.arange(len(champions.genomes))[:, None] < champions.length[None]
        moves = jnp.where(counts[..., None], jnp.asarray(self.phrases, jnp.uint8)[champions.genomes], CUBE.no_move)
        return moves.swapaxes(1, 2).reshape(-1, len(champions.length))


def _count_pairs(part: Part, alleles: int, tidy: Callable[[Moves], Moves], corner_weight: int = 1) -> Phase:
    # Turns of U and R cannot break the block's 16 pairs, so those are added without being counted again.
    others = BLOCK_PAIRS if part == "rest" else 0
    centre_edge, corner_edge = {"cube": (24, 24), "block": (10, 6), "rest": (14, 18)}[part]

    def judge(cubes: Rings, turns: jax.Array) -> tuple[jax.Array, jax.Array]:
        return others + rings.pairs(cubes, part, corner_weight), turns

    goal = others + centre_edge + corner_weight * corner_edge
    landscape = Landscape(alleles, goal, partial(rings.turn, alleles=alleles), judge, tidy)
    return Phase(landscape, lambda states, _: rings.pack(states))


def block_by_surface() -> Phase:
    """Phase 1: the 16 pairs on the block's surface, whichever pieces make them."""
    return _count_pairs("block", CUBE.no_move, simplify)


def _no_repeats(genomes: Moves) -> Moves:
    """Blanks a gene that turns the same face as the one before. It costs far less than `simplify`."""
    faces = genomes // 3
    before = jnp.pad(faces[:-1], ((1, 0), (0, 0), (0, 0)), constant_values=6)
    return jnp.where(faces == before, CUBE.no_move, genomes)


def block_by_pieces() -> Phase:
    """Phase 1: the 16 pairs of the block's own pieces, wherever they lie. The 6 with a corner count double."""
    landscape = _count_pairs("cube", CUBE.no_move, _no_repeats, corner_weight=2).landscape
    return Phase(landscape._replace(goal=10 + 2 * 6), lambda states, _: rings.pack(rings.block_pieces(states)))


def entry_by_turns() -> Phase:
    """Phase 2: the block's 16 pairs, and one more for being in the group."""

    def step(cubes: tuple[Rings, Coset], genes: Moves) -> tuple[Rings, Coset]:
        return rings.turn(cubes[0], genes), subgroup.follow(cubes[1], genes, _TURNS)

    def judge(cubes: tuple[Rings, Coset], turns: jax.Array) -> tuple[jax.Array, jax.Array]:
        pairs = rings.pairs(cubes[0], "block")
        return pairs + ((pairs == BLOCK_PAIRS) & subgroup.is_trivial(cubes[1])), turns

    landscape = Landscape(CUBE.no_move, BLOCK_PAIRS + 1, step, judge, simplify)
    return Phase(landscape, lambda states, _: (rings.pack(states), subgroup.coset(states)))


def entry_by_phrases() -> Phase:
    """Phase 2 with genes that keep the block: a turn of U or R, alone or between F or B and its undoing.

    The block's pairs always match, so only the coset is followed. Turns that merge where genes meet are not counted.
    """
    shapes = ["U{}", "R{}", "F R{} F'", "F' U{} F", "B' R{} B", "B U{} B'"]
    spelt = [[CUBE.moves.index(name) for name in shape.format(x).split()] for shape in shapes for x in ("", "'", "2")]
    phrases = np.array([moves + [CUBE.no_move] * (3 - len(moves)) for moves in spelt])

    def added_turns(last: int, moves: list[int]) -> int:
        # A lone turn after one of the same face is only waste, and gets no discount.
        return max(1, len(moves) - {APART: 0, CUBE.no_move: 2}.get(merges()[last, moves[0]], 1))

    costs = np.array([[added_turns(last, moves) for moves in spelt] for last in range(CUBE.no_move + 1)], np.int32)
    lasts = np.array([moves[-1] for moves in spelt], np.int32)

    def step(cubes: tuple[Coset, Moves, jax.Array], genes: Moves) -> tuple[Coset, Moves, jax.Array]:
        cosets, last, turns = cubes
        turns += jnp.asarray(costs)[last, genes]
        return subgroup.follow(cosets, genes, phrases), jnp.asarray(lasts)[genes], turns

    def judge(cubes: tuple[Coset, Moves, jax.Array], _: jax.Array) -> tuple[jax.Array, jax.Array]:
        return BLOCK_PAIRS + subgroup.is_trivial(cubes[0]).astype(jnp.int32), cubes[2]

    def begin(states: States, last: Moves) -> tuple[Coset, Moves, jax.Array]:
        return subgroup.coset(states), last.astype(jnp.int32), jnp.zeros(last.shape, jnp.int32)

    return Phase(Landscape(len(phrases), BLOCK_PAIRS + 1, step, judge, lambda genomes: genomes), begin, phrases)


def _alternate(genomes: Moves) -> Moves:
    """Keeps the first gene's face and every gene's amount, and makes U and R take turns."""
    odd = (jnp.arange(len(genomes), dtype=jnp.uint8) % 2)[:, None, None] == 1
    return jnp.where(genomes < 3, genomes, genomes - 3) + jnp.where(odd ^ (genomes[:1] >= 3), jnp.uint8(3), 0)


def finish_by_turns() -> Phase:
    """Phase 3: all 48 pairs, by turns of U and R."""
    return _count_pairs("rest", GENERATOR_MOVES, simplify)


def finish_by_alternation() -> Phase:
    """Phase 3 with U and R in strict alternation. Corner-edge pairs, which seldom match by chance, count triple."""
    return _count_pairs("rest", GENERATOR_MOVES, _alternate, corner_weight=3)


def whole_cube(encoding: str) -> Phase:
    """No phases, as a control: all 48 pairs, by any turns."""
    if encoding == "paper":
        return _count_pairs("cube", CUBE.no_move, simplify)
    return _count_pairs("cube", CUBE.no_move, _no_repeats, corner_weight=2)


def three_phases(encoding: str) -> tuple[Phase, Phase, Phase]:
    if encoding == "paper":
        return block_by_surface(), entry_by_turns(), finish_by_turns()
    return block_by_pieces(), entry_by_phrases(), finish_by_alternation()
