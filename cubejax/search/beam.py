"""Beam search: keeps the most promising different states at each depth.

The guide sees each state in the beam once. A child's cost is its parent's value plus the policy's surprise at the move,
so the value ranks the states and the policy prunes their moves before any child is evaluated. A guide with only a value
is asked about every child; one with only a policy ranks whole paths by their probability.

From both ends, a move may also be made on a state's inverse, which is a move before the state and not after it.
Fewest-moves solvers call that switching to the inverse scramble.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.distances import FAR
from cubejax.cube.hashing import class_hashes, hashes, with_views
from cubejax.cube.pieces import invert, normalise
from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.errors import require, require_whole
from cubejax.guides.guide import Advice, Guide, Model
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.selection import cheapest, first_seen, positions
from cubejax.hardware.sizes import sizes
from cubejax.search.base import Task, Widening, reasons
from cubejax.search.driver import run_search
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result

_USUAL_WIDTH = 4096  # Shared between the ends.
_USUAL_DEPTH, _SPARE_LAYERS = 17 / 60, 3 / 60  # As shares of a puzzle's `max_moves`. Few passes on a 3x3x3 go over 17.
_SURPRISE_AT_BOTH_ENDS = 2.0  # Its weight beside the value. On random 3x3x3s, 1 and 4 give longer solutions.
_SURE = np.float32(-1e32)  # Below any cost that a guide can give.


class Front(NamedTuple):
    """One cube's beam at one depth. Only the first `size` rows are in use."""

    states: States  # uint8[width, ends, stickers]: each state, and with two ends its inverse
    costs: jax.Array  # float32[width]: what each state was chosen by
    size: jax.Array  # int32[]

    def seems_solved(self, cube: Puzzle) -> jax.Array:
        """bool[]: whether any of its states does."""
        return (cube.seems_solved(self.states[:, 0]) & (jnp.arange(len(self.states)) < self.size)).any()


class Layer(NamedTuple):
    front: Front
    depth: jax.Array  # int32[]
    origins: jax.Array  # int32[max_moves, width]: `(parent's row * ends + end) * moves + move`, at every depth so far
    seen: jax.Array  # uint32[slots]: hashes of recent states
    goal: jax.Array  # int32[]: a row that is solved or in the endgame table, or -1
    whole: jax.Array  # bool[]: whether every child has been kept
    nodes: jax.Array  # float32[]


def beam(
    guide: Guide,
    states: States,
    width: int = 256,
    max_moves: int | None = None,
    endgame: Endgame | None = None,
    both_ends: bool = False,
    by: Literal["value", "policy"] | None = None,
) -> Result:
    """Solves cubes by beam search.

    Args:
        guide: Any guide.
        states: int[batch, stickers].
        width: The states kept at each depth.
        max_moves: The most moves for one cube: by default `guide.cube.max_moves`. With an endgame table it counts
            only those that lead into that.
        endgame: What `endgame(guide.cube)` returns.
        both_ends: Also add moves before a state, so that it has twice the children. Most guides then judge its inverse
            too. It needs `guide.cube.has_inverses`.
        by: Go by this part of the guide alone. The default is all that it has.

    Returns:
        A `Result`.
    """
    if by is not None:
        require(by in guide.parts, f"this guide has no {by}: use beam by its {' or '.join(guide.parts)}")
        guide = Guide(guide.cube, _Part(guide.model, by), guide.weights)
    return run_search(Beam(width, 2 if both_ends else 1), guide, states, None, max_moves, endgame)


@dataclass(frozen=True)
class _Part:
    model: Model
    name: str

    def advise(self, cube: Puzzle, weights: Any, states: States) -> Advice:
        return Advice(**{self.name: getattr(Advice(*self.model.advise(cube, weights, states)), self.name)})


@dataclass(frozen=True)
class Beam(Widening):
    width: int
    ends: int = 1
    by_stickers: bool = False  # Keep states that a subgoal cannot tell apart.

    def __post_init__(self) -> None:
        require_whole(1, width=self.width)

    @classmethod
    def usual(cls, task: Task, seconds: float | None) -> Self:
        """A policy makes the second end cheap, and on the 3x3x3 it is worth more than the same work at one end."""
        ends = 2 if with_views(task.cube) and task.guide.parts == {"value", "policy"} else 1
        return cls(_USUAL_WIDTH // ends, ends)

    def begin(self, task: Task, state: States, key: chex.PRNGKey) -> Layer:
        cube, width = task.cube, self.room
        if self.ends == 2:
            cube.require("inverses", "a beam from both ends")
            state = normalise(cube, state)
        seen = jnp.zeros(max(4096, 2 << width.bit_length()), jnp.uint32)
        root, keys, distance = arrive(cube, task.endgame, state[None], self.ends)
        return Layer(
            Front(jnp.tile(root, (width, 1, 1)), jnp.zeros(width, jnp.float32), jnp.int32(1)),
            depth=jnp.int32(0),
            origins=jnp.zeros((task.max_moves, width), jnp.int32),
            seen=first_seen(seen, keys, jnp.ones(1, bool))[0],
            goal=jnp.where(distance[0] < FAR, jnp.int32(0), -1),
            whole=jnp.array(True),
            nodes=jnp.float32(0),
        )

    def judge(self, task: Task, front: Front, share: jax.Array, shares: int, chunk: int) -> jax.Array:  # type: ignore[override]
        """`child_costs` of every `shares`th row, from row `share` on. The guide sees `chunk` states at a time."""
        parents = front.states, front.costs
        if shares > 1:
            parents = jax.tree.map(lambda x: x.at[share + jnp.arange(0, self.room, shares)].get(mode="clip"), parents)
        size, used = max(1, chunk // evaluations(task.guide, self.ends)), -((share - front.size) // shares)
        return in_chunks(partial(child_costs, task.guide), parents, size, used)

    def advance(self, task: Task, layer: Layer, *judged: jax.Array) -> Layer:
        """Takes the cheapest children, by each share that `judge` gave, and drops the repeats among them.

        Moves at the two ends commute, so with both it takes half as many again, and counts the width after repeats.
        """
        cube, front, ends, chunk = task.cube, layer.front, self.ends, sizes().children
        rows, room, width = jnp.arange(self.room), self.room * (ends + 1) // 2, jnp.minimum(task.width, self.room)
        costs = jax.lax.collapse(jnp.stack(judged, axis=1), 0, 2)[: self.room]
        costs = jnp.where(rows[:, None] < front.size, costs, jnp.inf).ravel()
        chosen = cheapest(costs, width * (ends + 1) // 2)
        origins, count = positions(chosen, room), chosen.sum()

        def make(rows: tuple[States, Moves]) -> tuple[States, jax.Array, jax.Array]:
            states = jax.lax.optimization_barrier(cube.step(*rows))
            return states, *_recognise(cube, task.endgame, states, ends)

        # Inside `make`, XLA would find the parent again for each sticker.
        parents, moves = jax.lax.collapse(front.states, 0, 2)[origins // cube.no_move], origins % cube.no_move
        states, keys, distances = in_chunks(make, (parents, moves), chunk, count)
        keys = hashes(states) if self.by_stickers else keys
        seen, fresh = first_seen(layer.seen, keys, jnp.arange(room) < count)
        if room > self.room:  # A state that has reached the goal is never the one to go.
            sure_first = jnp.where(distances < FAR, _SURE * (FAR - distances), costs[origins])
            fresh = cheapest(jnp.where(fresh, sure_first, jnp.inf), width)
        kept, count = positions(fresh, self.room), fresh.sum(dtype=jnp.int32)
        distances = jnp.where(rows < count, distances[kept], FAR)
        return Layer(
            Front(
                in_chunks(partial(_at_ends, cube, ends=ends), states[kept], chunk, count), costs[origins[kept]], count
            ),
            depth=layer.depth + 1,
            origins=layer.origins.at[layer.depth].set(origins[kept]),
            seen=seen,
            goal=jnp.where(distances.min() < FAR, distances.argmin().astype(jnp.int32), -1),
            whole=layer.whole & (front.size <= width // (ends * cube.no_move)),
            nodes=layer.nodes + front.size * evaluations(task.guide, ends),
        )

    def stop(self, task: Task, layer: Layer) -> jax.Array:
        why = reasons(done=layer.goal >= 0, moves=layer.depth >= task.deepest, empty=layer.front.size == 0)
        return why | reasons(whole=layer.whole & (why != 0))

    def moves(self, task: Task, layer: Layer) -> Moves:
        """The moves to the goal row, and on through the endgame table."""
        cube, ends, goal = task.cube, self.ends, jnp.maximum(layer.goal, 0)

        def to_parent(row: jax.Array, depth: jax.Array) -> tuple[jax.Array, tuple[Moves, jax.Array]]:
            end, move = jnp.divmod(layer.origins[depth, row], cube.no_move)
            used = depth < layer.depth
            return jnp.where(used, end // ends, row), (jnp.where(used, move, cube.no_move), used * (end % ends))

        moves, switches = jax.lax.scan(to_parent, goal, jnp.arange(task.max_moves), reverse=True)[1]
        if task.endgame is not None:
            moves = jnp.concatenate([moves, task.endgame.finish(layer.front.states[goal, 0])])
            switches = jnp.pad(switches, (0, task.endgame.depth))
        if ends == 1:
            return moves
        # The moves that were made on the inverse come last, reversed and inverted.
        on_inverse = switches.cumsum() % 2 == 1
        before = cube.inverse_moves[jnp.where(on_inverse, moves, cube.no_move)][::-1]
        return jnp.concatenate([jnp.where(on_inverse, cube.no_move, moves), before])

    @property
    def room(self) -> int:
        return int(self.width)

    def resized(self, task: Task, width: int) -> Self:
        return replace(self, width=width)

    def rows(self, task: Task) -> int:
        return self.room * evaluations(task.guide, self.ends)

    def steps_left(self, task: Task, done: int) -> float:
        usual = max(_USUAL_DEPTH * task.cube.max_moves - done, _SPARE_LAYERS * task.cube.max_moves)
        return min(usual, task.deepest - done - 1)

    def bytes_per_width(self, task: Task) -> int:
        """Its history, its states, and its children's costs, with room for their copies."""
        return 8 * task.max_moves + self.ends * (6 * task.cube.stickers + 20 * task.cube.no_move)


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
