"""A pass is one run of a search. Passes pose a cube in other ways, and widen the search, whichever driver runs it."""

from dataclasses import replace
from functools import partial
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import symmetry
from cubejax.cube.engine import Cube
from cubejax.cube.hashing import with_views
from cubejax.cube.puzzle import States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import free_bytes
from cubejax.hardware.sizes import sizes
from cubejax.search.base import Search, Task, Why, Widening
from cubejax.search.clock import Clock
from cubejax.search.clocked import Pace, drive_within, time_left
from cubejax.search.driver import Outcome, drive
from cubejax.search.result import Result, conclude

_LAST_WIDTH = 2**20  # A guide that fails here is too weak, and wider searches would take hours to show it.
_WIDEST = 2**26  # Children are numbered in 32 bits.
_NARROW = 32  # For a first solution, as soon as may be.
_NARROW_COST = 1.5  # What a state costs there, beside one in a wide pass.
_SCOUTED = 1536  # A search this wide can spare an eighth of its time to learn how deep it need go.
_HEAD_START = 2.0  # In moves, for the way up that a cube came with.


def widest(search: Widening, task: Task) -> int:
    """The largest power of two that fits in memory as a width."""
    return min(_WIDEST, 1 << max(1, free_bytes() // search.bytes_per_width(task)).bit_length() - 1)


def require_fits(search: Widening, task: Task) -> None:
    needed = search.room * search.bytes_per_width(task)
    cause = f"a search of width {search.room} needs about {needed // 10**6:,} MB and does not fit"
    require(needed <= free_bytes() and search.room <= _WIDEST, f"{cause}: width {widest(search, task)} would")


def runs_in_batches(search: Search, task: Task, seconds: float | None) -> bool:
    """Which driver to use. With no budget both give the same answers, and the clocked one has threads and Ctrl-C."""
    return seconds is None and (search.together(task) > 1 or jax.process_count() > 1)


class Passes:
    """The passes over uint8[batch, stickers]. Unless they are `batched`, the batch is one cube.

    Attributes:
        best: Each cube's shortest solution so far, and the nodes of all its passes.
        why: Why each cube's last pass ended.
    """

    attempts = 8  # Ways up at each width. With one network from scrambled to solved, half of a 4x4x4's passes fail.

    def __init__(self, task: Task, states: np.ndarray, key: chex.PRNGKey, clock: Clock, batched: bool) -> None:
        self.task, self.states, self.key, self.clock, self.batched = task, states, key, clock, batched
        self.count, self.why = 0, np.zeros(len(states), np.int32)
        self.best: Any = None
        self.ways = np.zeros((len(states), 1), int)
        if len(task.cube.ways_up) > 1:
            self.ways = np.asarray(clock.call(_nearest_ways, task.guide, self._padded(states)))

    def solve(self, search: Search, widen: bool = False) -> Outcome:
        """Makes passes until every cube is solved. With `widen` they choose the width, and use all of a budget."""
        timed, rows = self.clock.budget < np.inf, np.arange(len(self.states))
        attempts = min(self.attempts, self.ways.shape[1])
        if widen and isinstance(search, Widening):
            most = widest(search, self.task)
            if timed:
                self.spend(search, most)
                return Outcome(self.best, self.why)  # type: ignore[arg-type]
            search = search.resized(self.task, min(search.room, most))
        while len(rows):
            self.run(search, rows)
            rows = np.flatnonzero(~self.best.solved & (self.why & Why.WHOLE == 0))
            if time_left(self.clock, search) <= 0 or not self.why.all():
                self.why[rows] = 0
                break
            if self.count % attempts:
                continue
            if widen and isinstance(search, Widening) and 4 * search.room <= min(most, _LAST_WIDTH):
                search = search.resized(self.task, 4 * search.room)
            elif not (timed and search.restarts):
                break
        return Outcome(self.best, self.why)  # type: ignore[arg-type]

    def spend(self, search: Widening, most: int) -> None:
        """A narrow pass finds a solution and the machine's speed. Wider ones look for a shorter solution."""
        pace, rows = Pace(self.clock), np.arange(1)

        def run(width: int) -> int:
            """Returns the width that is affordable after it, or -1 if nothing more can be found."""
            room = min(most, 1 << max(width, _NARROW - 1).bit_length())  # Powers of two keep the compilations few.
            self.run(search.resized(self.task, room), rows, pace)
            if self.best.solved[0]:
                # All quarter-turn solutions of a small cube are even, or all odd.
                gain = 2 if self.task.cube.metric == "qtm" and "pieces" in self.task.cube.traits else 1
                self.task = replace(self.task, longest=np.int32(self.best.length[0] - gain))
            if self.count == 1:
                pace.seconds_per_width /= _NARROW_COST
            return -1 if self.why[0] & Why.WHOLE else pace.affordable(search, self.task)

        affordable = run(0)
        if affordable >= _SCOUTED:
            affordable = run(affordable // 16)
        while time_left(self.clock, search) > 0 and affordable > (_NARROW if self.best.solved[0] else -1):
            affordable = run(affordable * 9 // 8)  # It may prove quicker than the last, so it has some room to spare.
        if affordable >= 0:
            self.why[0] = 0  # The time is what stopped it.

    def run(self, search: Search, rows: np.ndarray, pace: Pace | None = None) -> None:
        """One pass over some of the cubes, from their next way up and in their next view."""
        task, clock, viewed = self.task, self.clock, with_views(self.task.cube) if self.count else None
        ways = task.cube.ways_up[self.ways[rows, self.count % self.ways.shape[1]]]
        states = posed = self._padded(np.take_along_axis(ways, self.states[rows], axis=1))
        view = np.int32(self.count * getattr(search, "ends", 1))  # From both ends, the inverse is no new view.
        if viewed:
            posed = clock.call(_view, states, view, cube=viewed)
        keys = clock.call(_keys, self.key, np.uint32(self.count), count=len(states))
        if self.batched:
            result, why = clock.call(drive, task, posed, keys, search=search)
        else:
            result, why = drive_within(task, np.asarray(posed)[0], keys[0], search, clock, pace)
        if viewed:
            result = clock.call(_from_view, states, result, view, cube=viewed)
        found = Result._make(np.array(x)[: len(rows)] for x in result)
        if self.best is not None:
            better = found.solved | ~self.best.solved[rows]  # The task allows only solutions that are shorter.
            nodes = self.best.nodes[rows] + found.nodes
            for kept, new in zip(self.best, found, strict=True):
                kept[rows[better]] = new[better]
            self.best.nodes[rows] = nodes
        self.best, self.count, self.why[rows] = self.best or found, self.count + 1, np.asarray(why)[: len(rows)]

    def _padded(self, states: np.ndarray) -> np.ndarray:
        """Solved cubes fill a batch up to a power of two, so that few shapes are compiled."""
        spare = (1 << (len(states) - 1).bit_length()) - len(states)
        return np.concatenate([states, np.tile(self.task.cube.goal, (spare, 1))])


def _keys(key: chex.PRNGKey, number: jax.Array, count: int) -> chex.PRNGKey:
    """Every cube gets one key, so that its answer does not depend on its place in a batch."""
    return jnp.broadcast_to(jax.random.split(jax.random.fold_in(key, number), 1), count)


def _nearest_ways(guide: Guide, states: States) -> jax.Array:
    """int[batch, ways]: each cube's ways up, in the order of the guide's value."""
    ways = jnp.asarray(guide.cube.ways_up)

    def values(states: States) -> jax.Array:
        value = guide(ways[:, states]).value
        return jnp.zeros((len(states), len(ways))) if value is None else value.T

    return in_chunks(values, states, max(1, sizes().rows // len(ways))).at[:, 0].add(-_HEAD_START).argsort()


def _view(states: States, view: jax.Array, cube: Cube) -> States:
    return jax.vmap(partial(symmetry.view, cube, index=view))(states)


def _from_view(states: States, result: Result, view: jax.Array, cube: Cube) -> Result:
    moves = jax.vmap(partial(symmetry.from_view, cube, index=view))(result.moves)
    return conclude(cube, states, moves, result.nodes)._replace(stop=result.stop)
