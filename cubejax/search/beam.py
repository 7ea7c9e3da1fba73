"""Beam search: keeps the most promising different states at each depth.

The guide sees each state in the beam once. A child's cost is its parent's value plus the policy's surprise at the move,
so the value ranks the states and the policy prunes their moves before any child is evaluated. A guide with only a value
is asked about every child; one with only a policy ranks whole paths by their probability.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cubejax.cube.engine import Cube, Moves, States
from cubejax.cube.hashing import hashes
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import map_rows, on_cpu, rows_at_once, split_rows
from cubejax.search.endgame import FAR, Endgame
from cubejax.search.result import Result, checks_states, conclude
from cubejax.search.selection import cheapest, first_seen, positions

MAX_MOVES = 60


class Layer(NamedTuple):
    """One cube's beam at one depth. Only the first `size` rows are in use."""

    states: States  # uint8[capacity, stickers]
    costs: jax.Array  # float32[capacity]: what each state was chosen by
    size: jax.Array  # int32[]
    depth: jax.Array  # int32[]
    origins: jax.Array  # int32[max_moves, capacity]: `parent's row * moves + move`, at every depth so far
    seen: jax.Array  # uint32[slots]: hashes of recent states
    goal: jax.Array  # int32[]: a row that is solved or in the endgame table, or -1
    nodes: jax.Array  # float32[]


@checks_states
@partial(jax.jit, static_argnames=("width", "max_moves"))
def beam(
    guide: Guide, states: States, width: int = 256, max_moves: int = MAX_MOVES, endgame: Endgame | None = None
) -> Result:
    """Solves cubes by beam search.

    Args:
        guide: Any guide.
        states: int[batch, stickers].
        width: The states kept at each depth.
        max_moves: The most moves for one cube. With an endgame table it counts only those that lead into that.
        endgame: What `endgame(guide.cube)` returns, for a 3x3x3.

    Returns:
        A `Result`.
    """
    require(width > 0 and max_moves > 0, f"width and max_moves must be above 0, not {width} and {max_moves}")
    require(endgame is None or endgame.cube == guide.cube, "the endgame table and the guide have different moves")

    def search(guide: Guide, endgame: Endgame | None, state: States) -> tuple[Moves, jax.Array, jax.Array]:
        layer = jax.lax.while_loop(
            lambda layer: (layer.goal < 0) & (layer.size > 0) & (layer.depth < max_moves),
            lambda layer: deepen(guide, endgame, layer, jnp.int32(width)),
            begin(guide.cube, endgame, state, width, max_moves),
        )
        return trace_back(guide.cube, endgame, layer), layer.nodes, layer.size == 0

    def search_all(shared: tuple[Guide, Endgame | None], states: States) -> Result:
        together = 1 if on_cpu() else rows_at_once() // width
        return conclude(guide.cube, states, *map_rows(partial(search, *shared), states, together))

    return split_rows(search_all, (guide, endgame), states)


def begin(cube: Cube, endgame: Endgame | None, state: States, capacity: int, max_moves: int) -> Layer:
    seen = jnp.zeros(max(4096, 2 << capacity.bit_length()), jnp.uint32)
    return Layer(
        states=jnp.tile(state, (capacity, 1)),
        costs=jnp.zeros(capacity, jnp.float32),
        size=jnp.int32(1),
        depth=jnp.int32(0),
        origins=jnp.zeros((max_moves, capacity), jnp.int32),
        seen=first_seen(seen, hashes(state[None]), jnp.ones(1, bool))[0],
        goal=jnp.where(_distance(cube, endgame, state[None])[0] < FAR, jnp.int32(0), -1),
        nodes=jnp.float32(0),
    )


def deepen(guide: Guide, endgame: Endgame | None, layer: Layer, width: jax.Array) -> Layer:
    """Takes the `width` cheapest children and drops the repeats among them. The width may not exceed the capacity."""
    cube, capacity, chunk = guide.cube, len(layer.states), rows_at_once()
    rows = jnp.arange(capacity)
    evaluations = cube.no_move if guide.parts == {"value"} else 1
    costs = in_chunks(partial(child_costs, guide), (layer.states, layer.costs), chunk // evaluations, layer.size)
    costs = jnp.where(rows[:, None] < layer.size, costs, jnp.inf).ravel()
    chosen = cheapest(costs, width)
    origins, count = positions(chosen, capacity), chosen.sum()

    def make(rows: tuple[States, Moves]) -> tuple[States, jax.Array, jax.Array]:
        states = jax.lax.optimization_barrier(cube.step(*rows))
        return states, hashes(states), _distance(cube, endgame, states)

    # Inside `make`, XLA would find the parent again for each sticker.
    parents, moves = layer.states[origins // cube.no_move], origins % cube.no_move
    states, keys, distances = in_chunks(make, (parents, moves), chunk, count)
    seen, fresh = first_seen(layer.seen, keys, rows < count)
    kept, count = positions(fresh, capacity), fresh.sum(dtype=jnp.int32)
    distances = jnp.where(rows < count, distances[kept], FAR)
    return Layer(
        states=states[kept],
        costs=costs[origins[kept]],
        size=count,
        depth=layer.depth + 1,
        origins=layer.origins.at[layer.depth].set(origins[kept]),
        seen=seen,
        goal=jnp.where(distances.min() < FAR, distances.argmin().astype(jnp.int32), -1),
        nodes=layer.nodes + layer.size * evaluations,
    )


def trace_back(cube: Cube, endgame: Endgame | None, layer: Layer) -> Moves:
    """The moves to the goal row and on through the endgame table, with `no_move` as padding."""

    def to_parent(row: jax.Array, depth: jax.Array) -> tuple[jax.Array, Moves]:
        parent, move = jnp.divmod(layer.origins[depth, row], cube.no_move)
        used = depth < layer.depth
        return jnp.where(used, parent, row), jnp.where(used, move, cube.no_move)

    goal = jnp.maximum(layer.goal, 0)
    moves = jax.lax.scan(to_parent, goal, jnp.arange(len(layer.origins)), reverse=True)[1]
    return moves if endgame is None else jnp.concatenate([moves, endgame.finish(layer.states[goal])])


def child_costs(guide: Guide, parents: tuple[States, jax.Array]) -> jax.Array:
    """float32[rows, moves], from the parents' states and their own costs."""
    states, costs = parents
    if guide.parts == {"value"}:
        children = guide.cube.children(states)
        return jnp.where(guide.cube.is_solved(children), -jnp.inf, guide.value(children))
    value, logits = guide(states)
    assert logits is not None
    return (costs if value is None else value)[:, None] - jax.nn.log_softmax(logits)


def _distance(cube: Cube, endgame: Endgame | None, states: States) -> jax.Array:
    return jnp.where(cube.is_solved(states), 0, FAR) if endgame is None else endgame.distance(states)
