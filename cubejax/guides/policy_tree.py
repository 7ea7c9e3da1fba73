"""A policy tree as a guide: teams of programs bid for the right to choose a lower team, and at last a move."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry, symmetry
from cubejax.cube.engine import Cube
from cubejax.cube.puzzle import Puzzle, States
from cubejax.errors import require, require_types
from cubejax.guides.guide import Advice, Guide
from cubejax.guides.programs import REGISTERS, Programs, live_links, run
from cubejax.hardware.kernel import at, loop_while, map_kernel

CUBE = Cube(3)
NOBODY = -1  # An empty place in a team.
COLOUR_LETTERS = b"WRGYOB"  # The colours of U R F D L B.
_RANKED = 4  # The policy orders this many moves, and holds the others equal.


class Level(NamedTuple):
    """Teams, and the pool of learners that they share. A learner is a program and an action."""

    programs: Programs  # [learners, places]
    links: jax.Array  # int32[learners, places + 1]: `live_links` of the programs
    actions: jax.Array  # int32[learners]: a move in the lowest level, else a team of the level below
    members: jax.Array  # int32[teams, team size]: learners, then NOBODY


@dataclass(frozen=True)
class PolicyTree:
    """How a tree's programs see the cube. Its weights are its levels, and its root is the top level's first team.

    Attributes:
        inputs: A sticker's colour as a letter's code or as 0 to 5, or whether two stickers have the same colour.
        symmetric: Run each program on all 48 images of the cube. Its bid for a move is its sum over the four images in
            which that move is U, so one program serves all twelve moves. It needs matches as inputs.
        squash: Pass bids through a sigmoid, so that large ones tie.
        registers: Registers in the machine, at most 8.
    """

    inputs: Literal["ascii", "index", "matches"] = "matches"
    symmetric: bool = True
    squash: bool = False
    registers: int = 2

    def __post_init__(self) -> None:
        require_types(self)
        known = self.inputs in ("ascii", "index", "matches")
        require(known, f"inputs must be ascii, index or matches, not {self.inputs!r}")
        require(self.inputs == "matches" or not self.symmetric, f"symmetric needs matches as inputs, not {self.inputs}")
        require(0 < self.registers <= REGISTERS, f"registers must be between 1 and {REGISTERS}, not {self.registers}")

    @property
    def input_count(self) -> int:
        return CUBE.stickers**2 if self.inputs == "matches" else CUBE.stickers

    @property
    def atomic_actions(self) -> int:
        return 1 if self.symmetric else CUBE.no_move

    @property
    def lanes(self) -> int:
        """Cubes that go through a program together: enough to hide the interpreter, few enough to stay in cache."""
        return 32 if self.symmetric else 64

    def in_lanes(self, states: States) -> jax.Array:
        """uint8[batch, 54] -> uint8[chunks, 54, lanes], padded with copies of the last cube."""
        padded = jnp.pad(states, ((0, -len(states) % self.lanes), (0, 0)), mode="edge")
        return padded.reshape(-1, self.lanes, CUBE.stickers).transpose(0, 2, 1)

    def choose(self, levels: Sequence[Level], root: jax.Array, stickers: jax.Array, barred: jax.Array) -> jax.Array:
        """int32[lanes]: a top-level team's move for each of uint8[54, lanes] (step 2 of the thesis's Algorithm 1).

        `barred` has a bit for each move that a cube may not take. A team that offers no other gives `no_move`.
        """
        read = self.reader(stickers)
        bars = [barred, *[None] * (len(levels) - 1)]
        chosen = self.auction(levels[-1], root, read, bars[-1])[0]
        for level, bar in zip(levels[-2::-1], bars[-2::-1], strict=True):
            chosen = self._delegate(level, chosen, read, bar)
        return chosen

    def bids(self, programs: Programs, links: jax.Array, learner: jax.Array, stickers: jax.Array) -> jax.Array:
        """float32[lanes], or [48 x lanes] if symmetric: one program's output on uint8[54, lanes]."""
        return run(programs, links, learner, self.reader(stickers), self.registers)

    def _delegate(self, level: Level, teams: jax.Array, read: Callable, barred: jax.Array | None) -> jax.Array:
        """Holds one auction for each team that any cube was sent to."""

        def serve(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            team, chosen = carry
            chosen = jnp.where(teams == team, self.auction(level, team, read, barred)[0], chosen)
            return jnp.where(teams < team, teams, NOBODY).max(), chosen

        return loop_while(
            lambda carry: carry[0] != NOBODY, serve, (teams.max(), teams), min(len(level.members), self.lanes)
        )[1]

    def auction(self, level: Level, team: jax.Array, read: Callable, barred: jax.Array | None) -> tuple:
        """The action and place of the highest bidder, or the first in a tie. Only the lowest level has `barred`."""
        members = at(level.members, team)

        def bid(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            place, best, chosen, winner = carry
            # Under `vmap` a small team waits for a large one, and what it runs meanwhile must still be a program.
            learner = jnp.maximum(at(members, place), 0)
            bids = run(level.programs, level.links, learner, read, self.registers)
            bids = (reduce(jnp.add, jnp.split(bids, 4)) if self.symmetric else bids).reshape(-1, self.lanes)
            for move, offer in enumerate(jax.nn.sigmoid(bids) if self.squash else bids):
                action = move if self.symmetric and barred is not None else at(level.actions, learner)
                wins = offer > best if barred is None else (offer > best) & (barred >> action & 1 == 0)
                best, chosen = jnp.where(wins, offer, best), jnp.where(wins, action, chosen)
                winner = jnp.where(wins, place, winner)
            return place + 1, best, chosen, winner

        default = at(level.actions, members[0]) if barred is None else CUBE.no_move
        zeros = jnp.zeros(self.lanes, jnp.int32)
        start: tuple[jax.Array, ...] = jnp.int32(0), jnp.full(self.lanes, -jnp.inf, jnp.float32), zeros + default, zeros
        size = (members != NOBODY).sum(dtype=jnp.int32)
        return loop_while(lambda carry: carry[0] < size, bid, start, len(members))[2:]

    def reader(self, stickers: jax.Array) -> Callable[[jax.Array], jax.Array]:
        """A function from an input's index to float32[lanes], or to float32[48 x lanes] if symmetric."""
        if self.symmetric:
            stickers = stickers.at[_images().ravel()].get(mode="promise_in_bounds").reshape(CUBE.stickers, -1)
        if self.inputs == "matches":
            return lambda pair: jnp.float32(at(stickers, pair // CUBE.stickers) == at(stickers, pair % CUBE.stickers))
        if self.inputs == "ascii":
            stickers = reduce(jnp.add, [(stickers == c) * jnp.uint8(code) for c, code in enumerate(COLOUR_LETTERS)])
        return lambda index: jnp.float32(at(stickers, index))

    def advise(self, cube: Puzzle, weights: Any, states: States) -> Advice:
        """Bids have no scale, so a move's logit is minus its place in the tree's order of preference."""
        require(cube == CUBE, "a policy tree needs the 3x3x3 with quarter turns")
        if len(states) == 0:
            return Advice(policy=jnp.zeros((0, cube.no_move)))

        def favourites(levels: list[Level], stickers: jax.Array) -> jax.Array:
            def next_best(barred: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
                move = self.choose(levels, jnp.int32(0), stickers, barred)
                return barred | 1 << move, move

            return jax.lax.scan(next_best, jnp.zeros(self.lanes, jnp.int32), length=_RANKED)[1].T

        lanes = self.lanes * (symmetry.SYMMETRIES if self.symmetric else 1)
        moves = map_kernel(favourites, levels_of(weights), self.in_lanes(states), lanes).reshape(-1, _RANKED)[
            : len(states)
        ]
        merit = jax.nn.one_hot(moves, cube.no_move) * jnp.arange(_RANKED, 0, -1)[None, :, None]
        return Advice(policy=merit.sum(1) - _RANKED)

    def padding(self, name: str) -> int:
        """What fills out one of a level's arrays, so that trees of different sizes stack. No team ever reaches it."""
        return NOBODY if name == "members" else 0

    def guide(self, levels: Sequence[Level]) -> Guide:
        """The tree under the first team of the last level."""
        arrays = [level.programs._asdict() | {"actions": level.actions, "members": level.members} for level in levels]
        return Guide(CUBE, self, {f"level_{index}": level for index, level in enumerate(arrays)})


def levels_of(weights: Any) -> list[Level]:
    """A tree's levels, lowest first, from its guide's weights."""
    levels = []
    for index in range(len(weights)):
        arrays = weights[f"level_{index}"]
        programs = Programs(*(arrays[name] for name in Programs._fields))
        levels.append(Level(programs, live_links(programs), arrays["actions"], arrays["members"]))
    return levels


def prune(levels: Sequence[Level], root: int) -> list[Level]:
    """On the host, keeps only the teams and learners that one top-level team can reach."""
    kept: list[Level] = []
    teams = np.array([root])
    for depth, level in reversed(list(enumerate(jax.tree.map(np.asarray, list(levels))))):
        members = level.members[teams]
        learners = np.unique(members[members != NOBODY])
        actions = level.actions[learners]
        if depth > 0:
            teams, actions = np.unique(actions, return_inverse=True)
        places: Any = np.where(members == NOBODY, NOBODY, np.searchsorted(learners, members))
        programs = Programs(*(field[learners] for field in level.programs))
        kept.insert(0, Level(programs, level.links[learners], actions, places))
    return jax.tree.map(lambda x: jnp.asarray(x.astype(np.int32)), kept)


@cache
def _images() -> np.ndarray:
    """int32[54, 48]: where each image finds each sticker. In images m, 12 + m, 24 + m and 36 + m, move m is U."""
    becomes_up = (symmetry.move_images(CUBE)[:, :-1] == 0).argmax(1)
    order = np.argsort(becomes_up, kind="stable").reshape(CUBE.no_move, 4).T.ravel()
    return geometry.symmetry_permutations(3)[order].T.astype(np.int32)
