"""What teams are asked to do: the scrambles that they start from, their episodes, and the cost of the outcome."""

from dataclasses import dataclass
from functools import cache, partial
from typing import Literal, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry, subgroups
from cubejax.cube.puzzle import States
from cubejax.cube.subgroups import Goal
from cubejax.guides.policy_tree import CUBE, NOBODY, Level, PolicyTree
from cubejax.guides.programs import pick
from cubejax.hardware.kernel import map_kernel
from cubejax.hardware.selection import count_before
from cubejax.learn.sbb.own_cost import LEVELS, OwnCost

Fitness: TypeAlias = Literal["approximate", "ideal"]


@dataclass(frozen=True)
class Task:
    """Reach `goal` within `twists` moves, from a scramble of at most as many."""

    goal: Goal
    twists: int = 5
    fitness: Fitness | OwnCost = "approximate"
    may_undo: bool = True

    @property
    def _corner_weight(self) -> int:
        return 4 if self.goal in ("target", "placed", "g2") else 1

    @property
    def worst(self) -> int:
        """The highest cost."""
        if isinstance(self.fitness, OwnCost):
            return LEVELS
        if self.fitness == "ideal":
            return self.twists + 1
        edges, corners = subgroups.marks(self.goal, geometry.solved_stickers(3)[:, None])
        return len(edges) + self._corner_weight * len(corners)

    def cost(self, stickers: jax.Array) -> jax.Array:
        """uint8[54, ...] -> uint8[...], 0 only in the goal: a tenth of Equation 3.1 or 3.2, or the distance."""
        if isinstance(self.fitness, OwnCost):
            return self.fitness(stickers)
        if self.fitness == "ideal":
            # An episode's cost is its lowest, so no distance beyond the scramble's length ever counts.
            return subgroups.distance(self.goal, self.twists, stickers)
        edges, corners = subgroups.faults(self.goal, stickers)
        return edges + self._corner_weight * corners

    def after_move(self, cost: jax.Array, stickers: jax.Array) -> jax.Array:
        """An episode's cost so far: the lowest that it met, or with a user's own, its last. The goal ends it."""
        if isinstance(self.fitness, OwnCost):
            return jnp.where(cost == 0, cost, self.cost(stickers))
        return jnp.minimum(cost, self.cost(stickers))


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
    costs: jax.Array  # uint8[teams, points]: the cost of each top-level team's episode from each point
    winners: jax.Array  # bool[teams, team size]: the members that won an auction in the episodes just played


@partial(jax.jit, static_argnames=("task", "tree"))
def play(
    task: Task, tree: PolicyTree, levels: tuple[Level, ...], points: States, known: jax.Array | None = None
) -> Outcomes:
    """Plays every top-level team from every point (Algorithm 1).

    `known` holds the costs of the last teams on the last points, which are not played again.
    """
    chunks, (teams, size) = tree.in_lanes(points), levels[-1].members.shape
    old_teams, old_points = (0, 0) if known is None else known.shape
    new_teams, new_points = teams - old_teams, len(points) - old_points
    wanted = np.ones((teams, len(chunks)), bool)
    wanted[new_teams:, -(-new_points // tree.lanes) :] = False
    roots, columns = (x.astype(np.int32) for x in wanted.nonzero())

    def move(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
        stickers, barred, cost = carry
        bars = [barred, *[None] * (len(levels) - 1)]
        chosen, winners = _auctions(tree, levels[-1], jnp.asarray(roots), stickers, bars[-1])
        for level, bar in zip(levels[-2::-1], bars[-2::-1], strict=True):
            chosen = _delegate(tree, level, chosen, stickers, bar)
        stickers = _turn(stickers, chosen)
        # A move and its inverse differ in their last bit.
        after = stickers, barred if task.may_undo else 1 << (chosen ^ 1), task.after_move(cost, stickers)
        return after, jnp.where(cost > 0, winners, NOBODY)

    stickers = jax.lax.collapse(chunks[columns].swapaxes(0, 1), 1)
    start = stickers, jnp.zeros(stickers.shape[1], jnp.int32), task.cost(stickers)
    (_, _, cost), winners = jax.lax.scan(move, start, length=task.twists)
    won = (winners.reshape(task.twists, len(roots), 1, -1) == jnp.arange(size)[None, None, :, None]).any((0, 3))
    played, split = cost.reshape(len(roots), -1), new_teams * len(chunks)
    costs = played[:split].reshape(new_teams, -1)[:, : len(points)]
    if known is not None:
        costs = jnp.block([[costs], [played[split:].reshape(old_teams, -1)[:, :new_points], known]])
    return Outcomes(costs, jnp.zeros((teams, size), bool).at[roots].max(won))


def _auctions(
    tree: PolicyTree, level: Level, teams: jax.Array, stickers: jax.Array, barred: jax.Array | None
) -> tuple[jax.Array, jax.Array]:
    """int32[cubes] twice: the winner's action and place, where each of the `teams` has the next `tree.lanes` cubes."""

    def auction(shared: tuple[Level, jax.Array], row: tuple) -> tuple[jax.Array, jax.Array]:
        (level, stickers), (team, first, barred) = shared, row
        lanes = jax.lax.dynamic_slice_in_dim(stickers, first, tree.lanes, 1, allow_negative_indices=False)
        return tree.auction(level, team, tree.reader(lanes), barred)

    firsts = jnp.arange(len(teams), dtype=jnp.int32) * tree.lanes
    rows = teams, firsts, None if barred is None else barred.reshape(len(teams), -1)
    return jax.tree.map(jnp.ravel, map_kernel(auction, (level, stickers), rows))


def _delegate(
    tree: PolicyTree, level: Level, teams: jax.Array, stickers: jax.Array, barred: jax.Array | None
) -> jax.Array:
    """int32[cubes]: the action of the team that each cube was sent to.

    The cubes are regrouped by team, so that each goes through its own team's programs and no others.
    """
    count, cubes = len(level.members), jnp.arange(len(teams), dtype=jnp.int32)
    sent = teams[None] == jnp.arange(count, dtype=jnp.int32)[:, None]
    groups = -(-sent.sum(1, dtype=jnp.int32) // tree.lanes)
    ends = groups.cumsum()
    slots = (ends - groups)[teams] * tree.lanes + jax.vmap(count_before)(sent)[teams, cubes]
    rows = jnp.arange(len(teams) // tree.lanes + count, dtype=jnp.int32)
    owners = jnp.minimum((rows[:, None] >= ends[None]).sum(1, dtype=jnp.int32), count - 1)
    sources = jnp.zeros(len(rows) * tree.lanes, jnp.int32).at[slots].set(cubes, unique_indices=True)
    grouped = jax.vmap(lambda row: row.at[sources].get(mode="promise_in_bounds"))(stickers)
    return _auctions(tree, level, owners, grouped, None if barred is None else barred[sources])[0][slots]
