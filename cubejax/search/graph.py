"""The graph of visited states that both kinds of Monte Carlo tree search grow, one for each cube of a batch.

The batch axis is written out. Under `vmap`, every turn of a loop would copy the whole graph.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cubejax.cube.hashing import hashes
from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.search.base import Search, Task

NOWHERE = -1
_WAYS = 4  # Entries in a bucket. A state that finds its bucket full may later be added twice.


class GraphSearch(Search):
    """A search whose step is one simulation for every cube of a batch."""

    batched, restarts, reserve = True, False, 0.05

    def together(self, task: Task) -> int:
        return 1  # The graphs that `solve` asks for are large.

    @staticmethod
    def usual_simulations(seconds: float | None) -> int:
        """More than one cube's search can make in the time, up to about half a gigabyte of graph."""
        return 2**17 if seconds is None else min(2**21, max(1024, 1 << int(30_000 * seconds).bit_length()))


class Graph(NamedTuple):
    states: States  # uint8[batch, nodes, stickers]; node 0 is the root
    links: jax.Array  # int32[batch, nodes, moves]: the node that each move leads to, or NOWHERE
    table: jax.Array  # int32[batch, buckets, ways, 2]: a hash and its node, or NOWHERE


class Path(NamedTuple):
    """A walk from the root. Beyond its length, nodes are out of range and moves are `no_move`."""

    nodes: jax.Array  # int32[batch, horizon]
    moves: Moves  # int32[batch, horizon]: the move taken from each node
    length: jax.Array  # int32[batch]
    left: jax.Array  # bool[batch]: whether the last move led out of the graph


def at(array: jax.Array, nodes: jax.Array) -> jax.Array:
    """[batch, nodes, ...], int[batch] -> [batch, ...]: each cube's entry for its own node."""
    return array.at[jnp.arange(len(nodes)), nodes].get(mode="clip")


def plant(cube: Puzzle, roots: States, capacity: int) -> Graph:
    batch = len(roots)
    empty = Graph(
        jnp.zeros((batch, capacity, cube.stickers), jnp.uint8),
        jnp.full((batch, capacity, cube.no_move), NOWHERE, jnp.int32),
        jnp.full((batch, 1 << capacity.bit_length(), _WAYS, 2), NOWHERE, jnp.int32),
    )
    return grow(cube, empty, jnp.int32(0), roots, jnp.ones(batch, bool))


def grow(cube: Puzzle, graph: Graph, node: jax.Array, states: States, wanted: jax.Array) -> Graph:
    """Adds one state to each graph where it is wanted, linked both ways to every neighbour that is there already."""
    rows, capacity = jnp.arange(len(states))[:, None], graph.states.shape[1]
    keys = hashes(jnp.concatenate([cube.children(states), states[:, None]], axis=1))
    buckets, marks = keys[..., 0] % graph.table.shape[1], keys[..., 1].view(jnp.int32)
    entries = graph.table[rows, buckets]
    neighbours = jnp.where(entries[:, :-1, :, 0] == marks[:, :-1, None], entries[:, :-1, :, 1], NOWHERE).max(-1)
    way = jnp.where(wanted, (entries[:, -1, :, 1] != NOWHERE).sum(-1), _WAYS)
    entry = jnp.stack([marks[:, -1], jnp.broadcast_to(node, way.shape)], axis=-1)
    linked = jnp.where(wanted[:, None] & (neighbours != NOWHERE), neighbours, capacity)
    links = graph.links.at[:, node].set(jnp.where(wanted[:, None], neighbours, NOWHERE))
    return Graph(
        graph.states.at[:, node].set(states),
        links.at[rows, linked, cube.inverse_moves[None, :-1]].set(node, mode="drop"),
        graph.table.at[rows[:, 0], buckets[:, -1], way].set(entry, mode="drop"),
    )


def descend(graph: Graph, scores: Callable[[jax.Array, Path], jax.Array], wanted: jax.Array, horizon: int) -> Path:
    """Follows the best `scores(nodes, path so far)` from the root, until a move leaves the graph, or to the horizon."""
    batch, capacity, no_move = graph.links.shape

    def step(carry: tuple[jax.Array, jax.Array, Path]) -> tuple[jax.Array, jax.Array, Path]:
        depth, nodes, path = carry
        walking = nodes != NOWHERE
        moves = scores(nodes, path).argmax(-1).astype(jnp.int32)
        reached = jnp.where(walking, graph.links[jnp.arange(batch), nodes, moves], NOWHERE)
        path = Path(
            path.nodes.at[:, depth].set(jnp.where(walking, nodes, capacity)),
            path.moves.at[:, depth].set(jnp.where(walking, moves, no_move)),
            path.length + walking,
            wanted & (reached == NOWHERE),
        )
        return depth + 1, reached, path

    padding = [jnp.full((batch, horizon), value, jnp.int32) for value in (capacity, no_move)]
    start = Path(padding[0], padding[1], jnp.zeros(batch, jnp.int32), jnp.zeros(batch, bool))
    return jax.lax.while_loop(
        lambda carry: (carry[0] < horizon) & (carry[1] != NOWHERE).any(),
        step,
        (jnp.int32(0), jnp.where(wanted, jnp.int32(0), NOWHERE), start),
    )[2]


def end_of(cube: Puzzle, graph: Graph, path: Path) -> States:
    """uint8[batch, stickers]: where each path's last move leads."""
    last = jnp.maximum(path.length - 1, 0)
    return cube.step(at(graph.states, at(path.nodes, last)), at(path.moves, last))


def shortest_paths(graph: Graph, targets: jax.Array, horizon: int) -> Moves:
    """int32[batch, horizon]: the fewest moves from the root to each target node, by breadth-first search."""
    batch, capacity, no_move = graph.links.shape
    rows = jnp.arange(batch)
    far = horizon + 1
    start = jnp.full((batch, capacity), far, jnp.int32).at[rows, targets].set(0)

    def onward(links: jax.Array, distances: jax.Array) -> jax.Array:
        flat = links.reshape(batch, -1)
        return jnp.where(flat == NOWHERE, far, jnp.take_along_axis(distances, flat, axis=1)).reshape(links.shape)

    _, distances = jax.lax.while_loop(
        lambda carry: (carry[0] < horizon) & (carry[1][:, 0] == far).any(),
        lambda carry: (carry[0] + 1, jnp.minimum(carry[1], onward(graph.links, carry[1]).min(-1) + 1)),
        (jnp.int32(0), start),
    )

    def step(nodes: jax.Array, _: None) -> tuple[jax.Array, Moves]:
        links, arrived = at(graph.links, nodes), nodes == targets
        moves = onward(links, distances).argmin(-1)
        return jnp.where(arrived, nodes, at(links, moves)), jnp.where(arrived, no_move, moves)

    return jax.lax.scan(step, jnp.zeros(batch, jnp.int32), length=horizon)[1].T
