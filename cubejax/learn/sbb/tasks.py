"""What teams are asked to do: the scrambles that they start from, their episodes, and the cost of the outcome."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry, subgroups
from cubejax.cube.engine import States
from cubejax.cube.subgroups import Goal
from cubejax.guides.policy_tree import CUBE, NOBODY, Level, PolicyTree
from cubejax.guides.programs import pick
from cubejax.hardware.kernel import at, map_kernel

Fitness: TypeAlias = Literal["approximate", "ideal"]


@dataclass(frozen=True)
class Task:
    """Reach `goal` within `twists` moves, from a scramble of at most as many."""

    goal: Goal
    twists: int = 5
    fitness: Fitness = "approximate"
    may_undo: bool = True

    @property
    def _corner_weight(self) -> int:
        return 4 if self.goal in ("target", "placed", "g2") else 1

    @property
    def worst(self) -> int:
        """The highest cost."""
        if self.fitness == "ideal":
            return self.twists + 1
        edges, corners = subgroups.marks(self.goal, geometry.solved_stickers(3)[:, None])
        return len(edges) + self._corner_weight * len(corners)

    def cost(self, stickers: jax.Array) -> jax.Array:
        """uint8[54, ...] -> uint8[...], 0 only in the goal: a tenth of Equation 3.1 or 3.2, or the distance."""
        if self.fitness == "ideal":
            # An episode's cost is its lowest, so no distance beyond the scramble's length ever counts.
            return subgroups.distance(self.goal, self.twists, stickers)
        edges, corners = subgroups.faults(self.goal, stickers)
        return edges + self._corner_weight * corners


def length_shares(twists: int, balanced: bool) -> np.ndarray:
    """float[twists]: the share of each scramble length, equal or in proportion to the number of such walks."""
    counts = np.ones(twists) if balanced else (CUBE.no_move - 1.0) ** np.arange(1 - twists, 1)
    return counts / counts.sum()


def scrambles(key: chex.PRNGKey, lengths: jax.Array, longest: int) -> States:
    """uint8[count, 54]: walks of int[count] turns that never undo a move."""

    def turn(carry: tuple[jax.Array, jax.Array], step: tuple[jax.Array, jax.Array]) -> tuple[tuple, None]:
        (stickers, last), (index, uniform) = carry, step
        others = (CUBE.inverse_moves[last] + 1 + pick(uniform, CUBE.no_move - 1)) % CUBE.no_move
        moves = jnp.where(index == 0, pick(uniform, CUBE.no_move), others)
        return (_turn(stickers, jnp.where(index < lengths, moves, CUBE.no_move)), moves), None

    start = jnp.tile(CUBE.solved[:, None], (1, len(lengths))), jnp.zeros(len(lengths), jnp.int32)
    steps = jnp.arange(longest), jax.random.uniform(key, (longest, len(lengths)))
    return jax.lax.scan(turn, start, steps)[0][0].T


@cache
def _arrivals() -> tuple[np.ndarray, np.ndarray]:
    """int[6, 54] twice: the moves that change each sticker, at most six, and where each brings its colour from."""
    table = CUBE.permutations[:-1]
    moves = np.argsort(table == np.arange(CUBE.stickers), axis=0, kind="stable")[:6]
    return moves.astype(np.uint8), np.take_along_axis(table, moves, axis=0).astype(np.int32)


def _turn(stickers: jax.Array, moves: jax.Array) -> jax.Array:
    """`Cube.step` for uint8[54, lanes]. It selects among whole rows, which vectorises where a gather does not."""
    turned, moves = stickers, moves.astype(jnp.uint8)
    for move, source in zip(*_arrivals(), strict=True):
        turned = jnp.where(moves[None] == move[:, None], stickers.at[source].get(mode="promise_in_bounds"), turned)
    return turned


class Outcomes(NamedTuple):
    costs: jax.Array  # uint8[teams, points]: the lowest cost that each top-level team meets from each point
    winners: jax.Array  # bool[teams, team size]: the members that won an auction in the episodes just played


@partial(jax.jit, static_argnames=("task", "tree"))
def play(
    task: Task, tree: PolicyTree, levels: tuple[Level, ...], points: States, known: jax.Array | None = None
) -> Outcomes:
    """Plays every top-level team from every point (Algorithm 1).

    `known` holds the costs of the last teams on the last points, which are not played again.
    """
    chunks, teams = tree.in_lanes(points), len(levels[-1].members)
    old_teams, old_points = (0, 0) if known is None else known.shape
    new_teams, new_points = teams - old_teams, len(points) - old_points
    wanted = np.ones((teams, len(chunks)), bool)
    wanted[new_teams:, -(-new_points // tree.lanes) :] = False

    places = jnp.arange(levels[-1].members.shape[1])

    def episodes(shared: tuple[tuple[Level, ...], jax.Array], row: tuple[jax.Array, jax.Array]) -> tuple:
        (levels, chunks), (team, chunk) = shared, row

        def move(turn: jax.Array, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            stickers, barred, lowest, winners = carry
            moves, place = tree.decide(levels, team, stickers, barred)
            winners = jax.lax.dynamic_update_index_in_dim(winners, jnp.where(lowest > 0, place, NOBODY), turn, 0)
            stickers = _turn(stickers, moves)
            # A move and its inverse differ in their last bit.
            barred = barred if task.may_undo else 1 << (moves ^ 1)
            return stickers, barred, jnp.minimum(lowest, task.cost(stickers)), winners

        stickers, zeros = at(chunks, chunk), jnp.zeros(tree.lanes, jnp.int32)
        start = stickers, zeros, task.cost(stickers), jnp.tile(zeros, (task.twists, 1))
        return jax.lax.fori_loop(0, task.twists, move, start)[2:]

    rows = wanted.nonzero()
    played, winners = map_kernel(episodes, (levels, chunks), tuple(jnp.asarray(x, jnp.int32) for x in rows))
    winners = (winners.reshape(len(played), 1, -1) == places[None, :, None]).any(-1)
    winners = jnp.zeros((teams, len(places)), bool).at[rows[0]].max(winners)
    split = new_teams * len(chunks)
    costs = played[:split].reshape(new_teams, -1)[:, : len(points)]
    if known is not None:
        costs = jnp.block([[costs], [played[split:].reshape(old_teams, -1)[:, :new_points], known]])
    return Outcomes(costs, winners)
