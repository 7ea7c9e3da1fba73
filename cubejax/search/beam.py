"""Beam search: keeps the most promising different states at each depth.

The guide sees each state in the beam once. A child's cost is its parent's value plus the policy's surprise at the move,
so the value ranks the states and the policy prunes their moves before any child is evaluated. A guide with only a value
is asked about every child; one with only a policy ranks whole paths by their probability.

From both ends, a move may also be made on a state's inverse, which is a move before the state and not after it.
Fewest-moves solvers call that switching to the inverse scramble.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.distances import FAR
from cubejax.cube.engine import Cube
from cubejax.cube.hashing import class_hashes, hashes, with_views
from cubejax.cube.pieces import invert, normalise
from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import map_rows, split_rows
from cubejax.hardware.selection import cheapest, first_seen, positions
from cubejax.hardware.sizes import sizes
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result, checks_states, conclude

MAX_MOVES = 60
_SURPRISE_AT_BOTH_ENDS = 2.0  # Its weight beside the value. On random 3x3x3s, 1 and 4 give longer solutions.
_SURE = np.float32(-1e32)  # Below any cost that a guide can give.


class Layer(NamedTuple):
    """One cube's beam at one depth. Only the first `size` rows are in use."""

    states: States  # uint8[capacity, ends, stickers]: each state, and with two ends its inverse
    costs: jax.Array  # float32[capacity]: what each state was chosen by
    size: jax.Array  # int32[]
    depth: jax.Array  # int32[]
    origins: (
        jax.Array
    )  # int32[max_moves, capacity]: `(parent's row * ends + end) * moves + move`, at every depth so far
    seen: jax.Array  # uint32[slots]: hashes of recent states
    goal: jax.Array  # int32[]: a row that is solved or in the endgame table, or -1
    nodes: jax.Array  # float32[]


@checks_states
@partial(jax.jit, static_argnames=("width", "max_moves", "both_ends"))
def beam(
    guide: Guide,
    states: States,
    width: int = 256,
    max_moves: int | None = None,
    endgame: Endgame | None = None,
    both_ends: bool = False,
) -> Result:
    """Solves cubes by beam search.

    Args:
        guide: Any guide.
        states: int[batch, stickers].
        width: The states kept at each depth.
        max_moves: The most moves for one cube: by default 60, and 240 above the 3x3x3. With an endgame table it counts
            only those that lead into that.
        endgame: What `endgame(guide.cube)` returns.
        both_ends: Also add moves before a state, so that it has twice the children. Most guides then judge its inverse
            too. It needs `guide.cube.has_inverses`.

    Returns:
        A `Result`.
    """
    max_moves = most_moves(guide.cube) if max_moves is None else max_moves
    require(width > 0 and max_moves > 0, f"width and max_moves must be above 0, not {width} and {max_moves}")
    require(endgame is None or endgame.cube == guide.cube, "the endgame table and the guide have different moves")
    if both_ends:
        guide.cube.require("inverses", "a beam from both ends")

    def search(guide: Guide, endgame: Endgame | None, state: States) -> tuple[Moves, jax.Array, jax.Array]:
        def step(layer: Layer) -> Layer:
            return deepen(guide, endgame, layer, [judge(guide, layer, 0, 1, sizes().rows)], jnp.int32(width))

        layer = jax.lax.while_loop(
            lambda layer: (layer.goal < 0) & (layer.size > 0) & (layer.depth < max_moves),
            step,
            begin(guide.cube, endgame, state, width, max_moves, both_ends),
        )
        return trace_back(guide.cube, endgame, layer), layer.nodes, layer.size == 0

    def search_all(shared: tuple[Guide, Endgame | None], states: States) -> Result:
        together = 1 if sizes().branches else sizes().rows // (width * evaluations(guide, 1 + both_ends))
        return conclude(guide.cube, states, *map_rows(partial(search, *shared), states, together))

    return split_rows(search_all, (guide, endgame), states)


def depth_factor(puzzle: Puzzle | None) -> int:
    """How many times deeper than on the 3x3x3 a search must be ready to go."""
    return 4 if isinstance(puzzle, Cube) and puzzle.size > 3 else 1


def most_moves(puzzle: Puzzle) -> int:
    return MAX_MOVES * depth_factor(puzzle)


def begin(
    cube: Puzzle, endgame: Endgame | None, state: States, capacity: int, max_moves: int, both_ends: bool = False
) -> Layer:
    seen = jnp.zeros(max(4096, 2 << capacity.bit_length()), jnp.uint32)
    root, keys, distance = arrive(
        cube, endgame, normalise(cube, state[None]) if both_ends else state[None], 1 + both_ends
    )
    return Layer(
        states=jnp.tile(root, (capacity, 1, 1)),
        costs=jnp.zeros(capacity, jnp.float32),
        size=jnp.int32(1),
        depth=jnp.int32(0),
        origins=jnp.zeros((max_moves, capacity), jnp.int32),
        seen=first_seen(seen, keys, jnp.ones(1, bool))[0],
        goal=jnp.where(distance[0] < FAR, jnp.int32(0), -1),
        nodes=jnp.float32(0),
    )


def judge(guide: Guide, layer: Layer, share: jax.Array | int, shares: int, chunk: int) -> jax.Array:
    """`child_costs` of every `shares`th row, from row `share` on. The guide sees `chunk` states at a time."""
    (capacity, ends, _), parents = layer.states.shape, (layer.states, layer.costs)
    if shares > 1:
        parents = jax.tree.map(lambda x: x.at[share + jnp.arange(0, capacity, shares)].get(mode="clip"), parents)
    size, used = max(1, chunk // evaluations(guide, ends)), -((share - layer.size) // shares)
    return in_chunks(partial(child_costs, guide), parents, size, used)


def deepen(guide: Guide, endgame: Endgame | None, layer: Layer, judged: list[jax.Array], width: jax.Array) -> Layer:
    """Takes the `width` cheapest children, by each share that `judge` gave, and drops the repeats among them.

    The width may not exceed the capacity. Moves at the two ends commute, so from both ends it takes half as many again,
    and counts the width after repeats.
    """
    cube, (capacity, ends, _) = guide.cube, layer.states.shape
    chunk = sizes().children  # The last chunk costs the same however empty it is.
    rows, room = jnp.arange(capacity), capacity * (ends + 1) // 2
    costs = jax.lax.collapse(jnp.stack(judged, axis=1), 0, 2)[:capacity]
    costs = jnp.where(rows[:, None] < layer.size, costs, jnp.inf).ravel()
    chosen = cheapest(costs, width * (ends + 1) // 2)
    origins, count = positions(chosen, room), chosen.sum()

    def make(rows: tuple[States, Moves]) -> tuple[States, jax.Array, jax.Array]:
        states = jax.lax.optimization_barrier(cube.step(*rows))
        return states, *_recognise(cube, endgame, states, ends)

    # Inside `make`, XLA would find the parent again for each sticker.
    parents, moves = jax.lax.collapse(layer.states, 0, 2)[origins // cube.no_move], origins % cube.no_move
    states, keys, distances = in_chunks(make, (parents, moves), chunk, count)
    seen, fresh = first_seen(layer.seen, keys, jnp.arange(room) < count)
    if room > capacity:  # A state that has reached the goal is never the one to go.
        fresh = cheapest(
            jnp.where(fresh, jnp.where(distances < FAR, _SURE * (FAR - distances), costs[origins]), jnp.inf), width
        )
    kept, count = positions(fresh, capacity), fresh.sum(dtype=jnp.int32)
    distances = jnp.where(rows < count, distances[kept], FAR)
    return Layer(
        states=in_chunks(partial(_at_ends, cube, ends=ends), states[kept], chunk, count),
        costs=costs[origins[kept]],
        size=count,
        depth=layer.depth + 1,
        origins=layer.origins.at[layer.depth].set(origins[kept]),
        seen=seen,
        goal=jnp.where(distances.min() < FAR, distances.argmin().astype(jnp.int32), -1),
        nodes=layer.nodes + layer.size * evaluations(guide, ends),
    )


def trace_back(cube: Puzzle, endgame: Endgame | None, layer: Layer) -> Moves:
    """The moves to the goal row and on through the endgame table, with `no_move` as padding."""
    ends = layer.states.shape[1]

    def to_parent(row: jax.Array, depth: jax.Array) -> tuple[jax.Array, tuple[Moves, jax.Array]]:
        end, move = jnp.divmod(layer.origins[depth, row], cube.no_move)
        used = depth < layer.depth
        return jnp.where(used, end // ends, row), (jnp.where(used, move, cube.no_move), jnp.where(used, end % ends, 0))

    goal = jnp.maximum(layer.goal, 0)
    moves, switches = jax.lax.scan(to_parent, goal, jnp.arange(len(layer.origins)), reverse=True)[1]
    if endgame is not None:
        moves, switches = (
            jnp.concatenate([moves, endgame.finish(layer.states[goal, 0])]),
            jnp.pad(switches, (0, endgame.depth)),
        )
    if ends == 1:
        return moves
    # The moves that were made on the inverse come last, reversed and inverted.
    on_inverse = switches.cumsum() % 2 == 1
    before = cube.inverse_moves[jnp.where(on_inverse, moves, cube.no_move)][::-1]
    return jnp.concatenate([jnp.where(on_inverse, cube.no_move, moves), before])


def evaluations(guide: Guide, ends: int) -> int:
    """How many states the guide sees for each that is expanded."""
    if guide.parts == {"value"}:
        return ends * guide.cube.no_move
    return guide.calls_for_both_ends if ends == 2 else 1


def child_costs(guide: Guide, parents: tuple[States, jax.Array]) -> jax.Array:
    """float32[rows, ends x moves], from the parents' states, uint8[rows, ends, stickers], and their own costs."""
    states, costs = parents
    if guide.parts == {"value"}:
        children = jax.lax.collapse(guide.cube.children(states), 1, 3)
        return jnp.where(guide.cube.is_solved(children), -jnp.inf, guide.value(children))
    value, logits = guide.both_ends(states[:, 0], states[:, 1]) if states.shape[1] == 2 else guide(states[:, 0])
    assert logits is not None
    surprise = -jax.lax.collapse(jax.nn.log_softmax(logits), 1)
    if value is not None and states.shape[1] == 2:
        # Less the entropy, so that a state with several good moves is not charged for the choice.
        entropy = (jnp.exp(-surprise) * surprise).sum(-1, keepdims=True) / 2
        surprise = _SURPRISE_AT_BOTH_ENDS * (surprise - entropy)
    return (costs if value is None else value)[:, None] + surprise


def arrive(cube: Puzzle, endgame: Endgame | None, states: States, ends: int) -> tuple[States, jax.Array, jax.Array]:
    """New states as uint8[rows, ends, stickers], with their hashes and distances."""
    return _at_ends(cube, states, ends), *_recognise(cube, endgame, states, ends)


def _recognise(cube: Puzzle, endgame: Endgame | None, states: States, ends: int) -> tuple[jax.Array, jax.Array]:
    """Hashes that equivalent states share, and each state's distance, or `FAR`."""
    keys = class_hashes(cube, states)
    distances = jnp.where(cube.is_solved(states), 0, FAR) if endgame is None else endgame.distance(states, keys)
    if ends == 2 and not with_views(cube):
        keys += hashes(_at_ends(cube, states, ends)[:, 1])
    return keys, distances


def _at_ends(cube: Puzzle, states: States, ends: int) -> States:
    """uint8[rows, ends, stickers]: each state, and with two ends its inverse."""
    if ends == 1:
        return states[:, None]
    return jnp.stack([states, jax.lax.optimization_barrier(invert(cube, states))], axis=1)
