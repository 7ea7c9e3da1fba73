"""A subgoal that repaints the puzzle's stickers, alike wherever the goal does not care which is which."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import layout
from cubejax.cube.pieces import normalise
from cubejax.cube.puzzle import Puzzle, States, Trait
from cubejax.cube.subgoal import Categories, Subgoal


class _Reader(NamedTuple):
    """Tells from a slot's colours how its piece looks once it is repainted."""

    slots: np.ndarray  # int[slots, sides]
    tables: list[np.ndarray]  # int[what the sides so far say, colours], for each side that must be read
    looks: np.ndarray  # int[looks, sides]: one pose that has each look
    counts: list[tuple[int, ...]]  # The looks that each slot's own piece can have.

    def __call__(self, states: States) -> jax.Array:
        """uint8[batch, slots]."""
        known = jnp.zeros((len(states), len(self.slots)), jnp.uint8)
        for places, table in zip(self.slots.T, self.tables, strict=False):
            index = known.astype(jnp.int32) * table.shape[1] + states[:, places].astype(jnp.int32)
            known = jnp.asarray(table.ravel(), jnp.uint8).at[index].get(mode="clip")
        return known


@dataclass(frozen=True, repr=False)
class Painted(Subgoal):
    paint: tuple[int, ...]  # Each sticker's new colour, by its home.

    @cached_property
    def is_finished(self) -> bool:
        """Whether the goal is the solved state, and only the moves are fewer."""
        return self.paint == _own_paint(self.parent)

    @cached_property
    def traits(self) -> frozenset[Trait]:
        told_apart = all(self._tracked[reader.slots].all() for reader in self._moving)
        anchored = self.is_finished and "one goal" in self.parent.traits
        return frozenset(["one goal", "inverses"] if anchored and told_apart else [])

    @property
    def definition(self) -> dict[str, object]:
        return {"paint": self.paint}

    @property
    def log_states(self) -> float:
        def arrangements(pieces: list[tuple[int, ...]]) -> float:
            orders = math.lgamma(len(pieces) + 1) - sum(math.lgamma(n + 1) for n in Counter(pieces).values())
            return orders + sum(math.log(len(looks)) for looks in pieces)

        return sum(arrangements(reader.counts) for reader in self._moving)

    def marks(self, states: States) -> jax.Array:
        """How the piece in each slot looks."""
        states = self._held(states)
        return jnp.concatenate([read(states) for read in _readers(self.parent, self.paint)], axis=1)

    def pieces(self, states: States) -> Categories:
        """The same, for the slots and the looks that its own moves can change."""
        states = self._held(states)
        return jnp.concatenate([read(states) for read in self._moving], 1), max(len(x.looks) for x in self._moving)

    @property
    def has_pairs(self) -> bool:
        return bool(self._pairs)

    def pairs(self, states: States) -> Categories:
        """For the sticker at each place, where its partner lies. The last class is for one that has none."""
        homes, found = self._homes(self._held(states)).T, []
        targets = self._reach(np.concatenate([partners[partners >= 0] for partners in self._pairs]))
        order = np.arange(len(targets), dtype=np.int16)[:, None, None]
        for partners in self._pairs:
            wanted = jnp.asarray(partners, jnp.int16)[homes[self._reach(np.flatnonzero(partners >= 0))]]
            wanted, there = jax.lax.optimization_barrier((wanted, homes[targets]))
            found.append(jnp.where(there[:, None] == wanted[None], order, len(targets)).min(0))
        return jnp.concatenate(found).T, len(targets) + 1

    def invert(self, states: States) -> States:
        rows = self._held(states.reshape(-1, self.stickers))
        places = jnp.arange(len(rows))[:, None], self._homes(rows)
        return jnp.asarray(rows).at[places].set(jnp.broadcast_to(self.goal, rows.shape)).reshape(states.shape)

    def _held(self, states: States) -> States:
        return normalise(self.parent, states) if "one goal" in self.parent.traits else states

    def _homes(self, states: States) -> jax.Array:
        """int16[batch, stickers]: the home of the sticker at each place, or that of one which looks like it."""
        homes = [jnp.asarray(x.looks, jnp.int16)[x(states)].reshape(len(states), x.slots.size) for x in self._moving]
        places = np.concatenate([reader.slots.ravel() for reader in self._moving])
        others = np.setdiff1d(np.arange(self.stickers, dtype=np.int16), places)
        homes.append(jnp.broadcast_to(others, (len(states), len(others))))
        return jnp.concatenate(homes, axis=1)[:, np.r_[places, others].argsort()]

    def _reach(self, places: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.orbits, self.orbits[places]))

    @property
    def _moving(self) -> list[_Reader]:
        return _readers(self, self.paint)

    @cached_property
    def _tracked(self) -> np.ndarray:
        """bool[stickers]: those that move, and that look like no other which could take their place."""
        looks = layout.numbered(np.c_[self.orbits, self.paint])
        return (np.bincount(looks)[looks] == 1) & (np.bincount(self.orbits)[self.orbits] > 1)

    @cached_property
    def _pairs(self) -> list[np.ndarray]:
        """int[stickers]: each sticker's first partner or -1, then its second, and so on."""
        layers, counts = list[np.ndarray](), np.zeros(self.stickers, int)
        for one, other in layout.pairs(self.parent):
            if self._tracked[one] and self._tracked[other]:
                layers += [np.full(self.stickers, -1)] * int(counts[one] == len(layers))
                layers[counts[one]][one] = other
                counts[one] += 1
        return layers


@cache
def as_subgoal(puzzle: Puzzle) -> Subgoal:
    """Any puzzle is the subgoal that keeps all its moves, and cares for every piece."""
    if isinstance(puzzle, Subgoal):
        return puzzle
    return Painted(puzzle, puzzle.moves, "solved", _own_paint(puzzle))


def _own_paint(puzzle: Puzzle) -> tuple[int, ...]:
    return tuple(layout.numbered(layout.twins(puzzle)).tolist())


@cache
def _readers(puzzle: Puzzle, paint: tuple[int, ...]) -> list[_Reader]:
    """One for each kind of piece that can look more than one way."""
    readers = []
    for slots, poses in layout.kinds(puzzle):
        looks, colours = layout.numbered(np.array(paint)[poses]), puzzle.goal[poses]
        tables, known = list[np.ndarray](), np.zeros(len(poses), int)
        while len(set(zip(known, looks, strict=True))) > known.max() + 1:
            side = colours[:, len(tables)]
            after = layout.numbered(np.c_[known, side])
            tables.append(np.zeros((known.max() + 1, puzzle.colours), int))
            tables[-1][known, side], known = after, after
        if tables:
            tables[-1] = looks[np.unique(known, return_index=True)[1]][tables[-1]]
            counts = [tuple(np.unique(looks[poses.min(1) == slot.min()])) for slot in slots]
            readers.append(_Reader(slots, tables, poses[np.unique(looks, return_index=True)[1]], counts))
    return readers
