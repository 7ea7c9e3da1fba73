"""Batch weighted A* (Agostinelli et al., 2019), the search of DeepCubeA.

The queue holds moves, not states: each node keeps a priority for each of its children, which is the weighted length of
the path plus the child's cost as in beam search. So with a policy, a child is made and judged only once it is taken.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.distances import FAR
from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.errors import require_between, require_types, require_whole
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.selection import cheapest, first_seen, positions
from cubejax.hardware.sizes import sizes
from cubejax.search.base import Task, Widening, reasons
from cubejax.search.beam import arrive, child_costs, evaluations
from cubejax.search.driver import run_search
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result, require_value

_USUAL_BATCH = 2048
_ROUNDS = 96 / 60  # The table's size in batches, for each move of depth. A random 3x3x3 takes about a quarter of it.


class Table(NamedTuple):
    """One cube's search. Only the first `size` rows are in use, and row 0 is the root."""

    states: States  # uint8[capacity, stickers]
    origins: jax.Array  # int32[capacity]: `parent's row * moves + move`
    depths: jax.Array  # int32[capacity]
    queue: jax.Array  # float32[capacity, moves]: the priority of each child, or infinity once it has been taken
    firsts: jax.Array  # float32[capacity]: the lowest in each row of the queue
    owners: jax.Array  # int32[slots]: by hash, the row of a state that was seen
    size: jax.Array  # int32[]
    goal: jax.Array  # int32[]: a row that is solved or in the endgame table, or -1
    nodes: jax.Array  # float32[]


@dataclass(frozen=True)
class AStar(Widening):
    """Settings of batch weighted A*.

    Attributes:
        batch: The children that are taken from the queue together.
        weight: Lambda, the weight of the moves made so far beside the guide's estimate of those left. A lower one
            finds longer solutions sooner.
        capacity: The states that the table holds, at about 130 bytes each. The search stops when it is full.
        max_moves: The longest path, by default the puzzle's `max_moves`. An endgame table's moves do not count.
    """

    batch: int = 256
    weight: float = 0.2
    capacity: int = 65_536
    max_moves: int | None = None

    def __post_init__(self) -> None:
        require_types(self)
        require_whole(1, batch=self.batch, max_moves=self.max_moves)
        require_between(self, 0, math.inf, "weight")
        require_between(self, self.batch + 1, 2**26, "capacity")

    @classmethod
    def usual(cls, task: Task, seconds: float | None) -> Self:
        """A deeper puzzle gets a smaller batch, and so a table of about the same size."""
        return cls().resized(task, max(32, _USUAL_BATCH * 96 // _rounds(task)))

    def begin(self, task: Task, state: States, key: chex.PRNGKey) -> Table:
        require_value(task.guide, "astar")
        zeros, (root, _, distance) = (
            jnp.zeros(self.capacity, jnp.int32),
            arrive(task.cube, task.endgame, state[None], 1),
        )
        first = jnp.where(task.deepest > 0, _priorities(task.guide, self, (root, zeros[:1]))[0], jnp.inf)
        queue = jnp.full((self.capacity, task.cube.no_move), jnp.inf, jnp.float32).at[0].set(first)
        owners = jnp.zeros(2 << self.capacity.bit_length(), jnp.int32)  # Every slot names the root at first.
        goal, nodes = jnp.where(distance[0] < FAR, jnp.int32(0), -1), jnp.float32(evaluations(task.guide, 1))
        states = jnp.tile(state, (self.capacity, 1))
        return Table(states, zeros, zeros, queue, queue.min(1), owners, jnp.int32(1), goal, nodes)

    def advance(self, task: Task, table: Table) -> Table:
        """Takes one batch from the queue."""
        guide, cube, places = task.guide, task.cube, jnp.arange(self.batch, dtype=jnp.int32)
        table, origins, real = _take(cube, table, self.batch, jnp.minimum(task.width, self.batch))
        parents, moves = jnp.divmod(origins, cube.no_move)
        depths = table.depths[parents] + 1
        states, keys, distances = arrive(cube, task.endgame, cube.step(table.states[parents], moves), 1)

        # A state is taken again only by a shorter path. A lost slot merely lets a repeat through.
        slots = (keys[:, 0] % len(table.owners)).astype(jnp.int32)
        known = (table.states[table.owners[slots]] == states[:, 0]).all(-1) & (
            table.depths[table.owners[slots]] <= depths
        )
        scratch = jnp.zeros(4 << self.batch.bit_length(), jnp.uint32)
        fresh = first_seen(scratch, keys + depths[:, None].astype(jnp.uint32), real & ~known)[1]
        kept, count = positions(fresh, self.batch), fresh.sum(dtype=jnp.int32)
        states, depths, new = states[kept], depths[kept], places < count

        chunk = max(1, sizes().rows // evaluations(guide, 1))
        queue = in_chunks(partial(_priorities, guide, self), (states, depths), chunk, count)
        queue = jnp.where((new & (depths < task.deepest))[:, None], queue, jnp.inf)
        lengths = jnp.where(new & (distances[kept] < FAR), depths + distances[kept], jnp.iinfo(jnp.int32).max)
        rows = states[:, 0], origins[kept], depths, queue, queue.min(1)
        grown = [
            jax.lax.dynamic_update_slice_in_dim(old, x, table.size, 0) for old, x in zip(table, rows, strict=False)
        ]
        owners = table.owners.at[jnp.where(new, slots[kept], len(table.owners))].max(table.size + places, mode="drop")
        goal = jnp.where(lengths.min() < jnp.iinfo(jnp.int32).max, table.size + lengths.argmin().astype(jnp.int32), -1)
        return Table._make([*grown, owners, table.size + count, goal, table.nodes + count * evaluations(guide, 1)])

    def stop(self, task: Task, table: Table) -> jax.Array:
        empty = (table.firsts == jnp.inf).all()
        done = (table.goal >= 0) | (table.size + self.batch > self.capacity)
        return reasons(done=done, empty=empty, whole=empty, moves=empty & (table.depths.max() >= task.deepest))

    def moves(self, task: Task, table: Table) -> Moves:
        cube, goal = task.cube, jnp.maximum(table.goal, 0)

        def to_parent(row: jax.Array, _: None) -> tuple[jax.Array, Moves]:
            parent, move = jnp.divmod(table.origins[row], cube.no_move)
            return parent, jnp.where(row > 0, move, cube.no_move)

        moves = jax.lax.scan(to_parent, goal, length=task.max_moves, reverse=True)[1]
        return moves if task.endgame is None else jnp.concatenate([moves, task.endgame.finish(table.states[goal])])

    @property
    def room(self) -> int:
        return self.batch

    def resized(self, task: Task, width: int) -> Self:
        return replace(self, batch=width, capacity=min(2**26, _rounds(task) * width))

    def rows(self, task: Task) -> int:
        return self.batch * evaluations(task.guide, 1)

    def together(self, task: Task) -> int:
        return sizes().together(max(self.rows(task), self.capacity // 32))  # Every step copies every table.

    def steps_left(self, task: Task, done: int) -> float:
        return max(_rounds(task) / 4 - done, _rounds(task) / 16)

    def bytes_per_width(self, task: Task) -> int:
        return _rounds(task) * 2 * (task.cube.stickers + 4 * task.cube.no_move + 28)  # With room for a copy.


def astar(guide: Guide, states: States, config: AStar = AStar(), endgame: Endgame | None = None) -> Result:
    """Solves cubes by batch weighted A*. It stops at the first batch that reaches the goal.

    Args:
        guide: A guide with a value. Without a policy it is asked about every child.
        states: int[batch, stickers].
        config: The batch, the weight and the size of the table.
        endgame: What `endgame(guide.cube)` returns.

    Returns:
        A `Result`. A full table gives `Stop.BUDGET`, and an empty queue `Stop.STUCK`.
    """
    return run_search(config, guide, states, endgame=endgame)


def _rounds(task: Task) -> int:
    return round(_ROUNDS * max(task.max_moves, task.cube.max_moves))


def _priorities(guide: Guide, config: AStar, rows: tuple[States, jax.Array]) -> jax.Array:
    states, depths = rows[0], rows[1].astype(jnp.float32)
    # Minus infinity, for a child that is solved, must stay a number that can be taken from the queue.
    return jnp.maximum(child_costs(guide, (states, depths)), -1e35) + config.weight * (depths[:, None] + 1)


def _take(cube: Puzzle, table: Table, room: int, count: jax.Array) -> tuple[Table, jax.Array, jax.Array]:
    """Takes the best children off the queue. Returns their origins, and which of those are real."""
    # The best children all belong to the rows with the best firsts, so only those rows need be looked at.
    rows, places = cheapest(table.firsts, count), jnp.arange(room)
    rows = jnp.where(places < rows.sum(), positions(rows, room), len(table.firsts))
    offered = table.queue.at[rows].get(mode="fill", fill_value=jnp.inf)
    taken = cheapest(offered, count)
    left, chosen = jnp.where(taken, jnp.inf, offered), positions(taken.ravel(), room)
    queue, firsts = table.queue.at[rows].set(left, mode="drop"), table.firsts.at[rows].set(left.min(1), mode="drop")
    origins = rows[chosen // cube.no_move] * cube.no_move + chosen % cube.no_move
    return table._replace(queue=queue, firsts=firsts), origins, places < taken.sum()
