"""Batch weighted A* (Agostinelli et al., 2019), the search of DeepCubeA.

The queue holds moves, not states: each node keeps a priority for each of its children, which is the weighted length of
the path plus the child's cost as in beam search. So with a policy, a child is made and judged only once it is taken.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cubejax.cube.distances import FAR
from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.errors import require, require_between, require_positive
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import map_rows, split_rows
from cubejax.hardware.selection import cheapest, first_seen, positions
from cubejax.hardware.sizes import sizes
from cubejax.search.beam import arrive, child_costs, evaluations
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result, checks_states, conclude, require_value


@dataclass(frozen=True)
class AStar:
    """Settings of batch weighted A*.

    Attributes:
        batch: The children that are taken from the queue together.
        weight: Lambda, the weight of the moves made so far beside the guide's estimate of those left. A lower one
            finds longer solutions sooner.
        capacity: The states that the table holds, at about 130 bytes each. The search stops when it is full.
        max_moves: The longest path. With an endgame table it counts only the moves that lead into that.
    """

    batch: int = 256
    weight: float = 0.2
    capacity: int = 65_536
    max_moves: int = 60

    def __post_init__(self) -> None:
        require_positive(self, "batch", "max_moves")
        require_between(self, 0, math.inf, "weight")
        require_between(self, self.batch + 1, 2**26, "capacity")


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


@checks_states
@partial(jax.jit, static_argnames="config")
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
    require(endgame is None or endgame.cube == guide.cube, "the endgame table and the guide have different moves")

    def search(guide: Guide, endgame: Endgame | None, state: States) -> tuple[Moves, jax.Array, jax.Array]:
        table = begin(guide, endgame, state, config)
        table = advance(guide, endgame, table, jnp.int32(config.capacity), jnp.int32(config.max_moves), config)
        return finish(guide, endgame, table, config)

    def search_all(shared: tuple[Guide, Endgame | None], states: States) -> Result:
        # Side by side, every turn of the loop copies every table, so few go together.
        together = (
            1
            if sizes().branches
            else min(sizes().rows // (config.batch * evaluations(guide, 1)), 2**21 // config.capacity)
        )
        return conclude(guide.cube, states, *map_rows(partial(search, *shared), states, together))

    return split_rows(search_all, (guide, endgame), states)


def begin(guide: Guide, endgame: Endgame | None, state: States, config: AStar) -> Table:
    require_value(guide, "astar")
    zeros, (root, _, distance) = jnp.zeros(config.capacity, jnp.int32), arrive(guide.cube, endgame, state[None], 1)
    queue = jnp.full((config.capacity, guide.cube.no_move), jnp.inf, jnp.float32)
    queue = queue.at[0].set(_priorities(guide, config, (root, zeros[:1]))[0])
    owners = jnp.zeros(2 << config.capacity.bit_length(), jnp.int32)  # Every slot names the root at first.
    goal = jnp.where(distance[0] < FAR, jnp.int32(0), -1)
    return Table(jnp.tile(state, (config.capacity, 1)), zeros, zeros, queue, queue.min(1), owners, jnp.int32(1), goal)


def is_open(table: Table, config: AStar) -> jax.Array:
    return (table.goal < 0) & (table.size + config.batch <= config.capacity) & (table.firsts < jnp.inf).any()


def advance(
    guide: Guide, endgame: Endgame | None, table: Table, rounds: jax.Array, deepest: jax.Array, config: AStar
) -> Table:
    """Takes up to `rounds` batches from the queue. No path grows beyond `deepest` moves."""
    return jax.lax.while_loop(
        lambda carry: (carry[0] < rounds) & is_open(carry[1], config),
        lambda carry: (carry[0] + 1, _expand(guide, endgame, carry[1], deepest, config)),
        (jnp.int32(0), table),
    )[1]


def finish(guide: Guide, endgame: Endgame | None, table: Table, config: AStar) -> tuple[Moves, jax.Array, jax.Array]:
    """The moves, the number of states judged, and whether the queue ran out."""
    cube, goal = guide.cube, jnp.maximum(table.goal, 0)

    def to_parent(row: jax.Array, _: None) -> tuple[jax.Array, Moves]:
        parent, move = jnp.divmod(table.origins[row], cube.no_move)
        return parent, jnp.where(row > 0, move, cube.no_move)

    moves = jax.lax.scan(to_parent, goal, length=config.max_moves, reverse=True)[1]
    moves = moves if endgame is None else jnp.concatenate([moves, endgame.finish(table.states[goal])])
    return moves, table.size.astype(jnp.float32) * evaluations(guide, 1), (table.firsts == jnp.inf).all()


def _priorities(guide: Guide, config: AStar, rows: tuple[States, jax.Array]) -> jax.Array:
    states, depths = rows[0], rows[1].astype(jnp.float32)
    # Minus infinity, for a child that is solved, must stay a number that can be taken from the queue.
    return jnp.maximum(child_costs(guide, (states, depths)), -1e35) + config.weight * (depths[:, None] + 1)


def _take(cube: Puzzle, table: Table, count: int) -> tuple[Table, jax.Array, jax.Array]:
    """Takes the best children off the queue. Returns their origins, and which of those are real."""
    # The best children all belong to the rows with the best firsts, so only those rows need be looked at.
    rows, places = cheapest(table.firsts, jnp.int32(count)), jnp.arange(count)
    rows = jnp.where(places < rows.sum(), positions(rows, count), len(table.firsts))
    offered = table.queue.at[rows].get(mode="fill", fill_value=jnp.inf)
    taken = cheapest(offered, jnp.int32(count))
    left, chosen = jnp.where(taken, jnp.inf, offered), positions(taken.ravel(), count)
    queue, firsts = table.queue.at[rows].set(left, mode="drop"), table.firsts.at[rows].set(left.min(1), mode="drop")
    origins = rows[chosen // cube.no_move] * cube.no_move + chosen % cube.no_move
    return table._replace(queue=queue, firsts=firsts), origins, places < taken.sum()


def _expand(guide: Guide, endgame: Endgame | None, table: Table, deepest: jax.Array, config: AStar) -> Table:
    cube, places = guide.cube, jnp.arange(config.batch, dtype=jnp.int32)
    table, origins, real = _take(cube, table, config.batch)
    parents, moves = jnp.divmod(origins, cube.no_move)
    depths = table.depths[parents] + 1
    states, keys, distances = arrive(cube, endgame, cube.step(table.states[parents], moves), 1)

    # A state is taken again only by a shorter path. A lost slot merely lets a repeat through.
    slots = (keys[:, 0] % len(table.owners)).astype(jnp.int32)
    known = (table.states[table.owners[slots]] == states[:, 0]).all(-1) & (table.depths[table.owners[slots]] <= depths)
    scratch = jnp.zeros(4 << config.batch.bit_length(), jnp.uint32)
    fresh = first_seen(scratch, keys + depths[:, None].astype(jnp.uint32), real & ~known)[1]
    kept, count = positions(fresh, config.batch), fresh.sum(dtype=jnp.int32)
    states, depths, new = states[kept], depths[kept], places < count

    chunk = max(1, sizes().rows // evaluations(guide, 1))
    queue = in_chunks(partial(_priorities, guide, config), (states, depths), chunk, count)
    queue = jnp.where((new & (depths < deepest))[:, None], queue, jnp.inf)
    lengths = jnp.where(new & (distances[kept] < FAR), depths + distances[kept], jnp.iinfo(jnp.int32).max)
    rows = states[:, 0], origins[kept], depths, queue, queue.min(1)
    grown = [jax.lax.dynamic_update_slice_in_dim(old, x, table.size, 0) for old, x in zip(table, rows, strict=False)]
    owners = table.owners.at[jnp.where(new, slots[kept], len(table.owners))].max(table.size + places, mode="drop")
    goal = jnp.where(lengths.min() < jnp.iinfo(jnp.int32).max, table.size + lengths.argmin().astype(jnp.int32), -1)
    return Table._make([*grown, owners, table.size + count, goal])
