"""Beam search for one cube against the clock. The host chooses each layer's width."""

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry, symmetry
from cubejax.cube.engine import Cube
from cubejax.cube.puzzle import Puzzle, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import free_bytes, rows_at_once, threads_for_a_device
from cubejax.search import beam
from cubejax.search.clock import Clock
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result, conclude

_BYTES_PER_STATE = 1500  # Its history, its children's costs and their scratch space, with room to spare.
_FIRST_WIDTH = 4096  # Shared between the ends.
_LAST_WIDTH = 2**20  # A guide that fails here is too weak, and wider beams would take hours to show it.
_NARROW = 256
_POOR = {"qtm": 30, "htm": 24}  # Four moves more than any 3x3x3 needs.
_MOST_SHARES = 8  # By then, choosing the children takes most of the time.
_WIDEST = 2**26  # Children are numbered in 32 bits.
_RESERVE = 0.01  # The share of the time that is kept for reading the solution off the beam.
# Each layer gets this share of the time left. Early layers need the width most, as the guide knows least there.
_SHARE = 1 / 6
_ATTEMPTS = 8  # One pass of width 512 or 2,048 fails on about half of all fully scrambled 4x4x4s.
_HEAD_START = 2.0  # In moves, for the colouring that a larger cube came with.


def _with_views(puzzle: Puzzle) -> Cube | None:
    """The puzzle, if a search of it can pose the same problem in 96 ways."""
    return puzzle if isinstance(puzzle, Cube) and puzzle.size == 3 else None


def ends_for(guide: Guide) -> int:
    """A policy makes the second end cheap, and on the 3x3x3 it is worth more than the same work at one end."""
    return 2 if _with_views(guide.cube) and guide.parts == {"value", "policy"} else 1


def first_width(guide: Guide) -> int:
    return _FIRST_WIDTH // ends_for(guide)


def widest(puzzle: Puzzle | None = None) -> int:
    """The largest power of two that fits in memory as a width."""
    return min(_WIDEST, 1 << max(1, free_bytes() // (_BYTES_PER_STATE * beam.depth_factor(puzzle))).bit_length() - 1)


def require_fits(width: int, puzzle: Puzzle | None = None) -> None:
    needed = width * _BYTES_PER_STATE * beam.depth_factor(puzzle)
    cause = f"a beam of width {width} needs about {needed // 10**6:,} MB and does not fit: width {widest(puzzle)} would"
    require(needed <= free_bytes() and width <= _WIDEST, cause)


def beam_within(guide: Guide, endgame: Endgame | None, state: States, clock: Clock, width: int | None = None) -> Result:
    """The best solution found before the clock runs out, as a batch of one.

    Without a width, it uses a clock's whole budget. With neither, it widens the beam until that solves the cube.
    """
    search = _Passes(guide, endgame, state, clock)
    if width is not None:
        search.attempt(width)
    elif clock.budget == np.inf:
        width = min(first_width(guide), widest(guide.cube))
        while width <= min(widest(guide.cube), _last_width(guide, search.best)):
            search.attempt(width)
            width *= 4
    else:
        search.attempt(_NARROW)
        while search.left > 0 and not search.optimal and (search.best is None or search.affordable() > _NARROW):
            # Powers of two keep the compilations few.
            capacity = min(widest(guide.cube), 1 << max(search.affordable(), _NARROW).bit_length() - 1)
            search.run(capacity, taper=True)
    return search.result()


def _last_width(guide: Guide, best: Result | None) -> int:
    """A symmetric pattern fills the beam with images of a few states, so a poor solution is worth wider ones."""
    if best is None:
        return _LAST_WIDTH
    return 16 * first_width(guide) if _with_views(guide.cube) and best.length[0] > _POOR[guide.cube.metric] else 0


def deepest_to_beat(best: Result | None, cube: Puzzle, endgame: Endgame | None) -> int:
    """The most moves, before the endgame table's, that leave a shorter solution possible."""
    if best is None:
        return beam.most_moves(cube)
    # All quarter-turn solutions of a small cube are even, or all odd.
    gain = 2 if cube.metric == "qtm" and "pieces" in cube.traits else 1
    return int(best.length[0]) - gain - (endgame.depth if endgame else 0)


class _Passes:
    """Beam searches of one cube. Each poses it in another way, and ends once it cannot beat the best so far."""

    def __init__(self, guide: Guide, endgame: Endgame | None, state: States, clock: Clock) -> None:
        self.guide, self.endgame, self.clock = guide, endgame, clock
        self.factor = beam.depth_factor(guide.cube)
        self.colourings = (
            np.asarray(clock.call(_colourings, guide, state)) if self.factor > 1 else np.asarray(state)[None]
        )
        self.ends, self.threads = ends_for(guide), min(threads_for_a_device(), _MOST_SHARES)
        self.best: Result | None = None
        self.optimal = False
        self.passes, self.nodes = 0, 0.0
        self.seconds_per_state = np.inf

    @property
    def state(self) -> np.ndarray:
        return self.colourings[self.passes % len(self.colourings)]

    @property
    def left(self) -> float:
        return self.clock.left - _RESERVE * self.clock.seconds

    def affordable(self, kept: float = 0.0) -> int:
        """The next layer's width. It takes at most a third of the time beyond `kept`."""
        seconds = min(self.left * _SHARE / self.factor, (self.left - kept) / 3)
        return int(max(0.0, seconds) / self.seconds_per_state)

    def attempt(self, width: int) -> None:
        """One pass, or on a larger cube a few, until one finds a solution."""
        for _ in self.colourings[:_ATTEMPTS]:
            self.run(width)
            if self.best is not None or self.left <= 0:
                break

    def run(self, capacity: int, taper: bool = False) -> None:
        cube, clock, evaluations = self.guide.cube, self.clock, beam.evaluations(self.guide, self.ends)
        # A chunk costs the same however empty it is, so a narrow beam needs small ones, and widths that fill them.
        chunk = int(np.clip(capacity * evaluations // (16 * self.threads), rows_at_once() // 4, rows_at_once()))
        shares = min(self.threads, max(1, capacity * evaluations // chunk))
        unit = shares * max(1, chunk // evaluations)
        view = np.int32(self.ends * self.passes)  # The inverse is no new view to a beam from both ends.
        layer = clock.call(
            _begin, self.endgame, self.state, view, cube=cube, capacity=capacity, both_ends=self.ends == 2
        )
        deepest = deepest_to_beat(self.best, cube, self.endgame)
        exhaustive, busy, spent, last, quickest = True, 0, 0.0, 0.0, 0.0
        while int(layer.goal) < 0 and int(layer.size) > 0 and int(layer.depth) < deepest:
            count = int(layer.size)
            kept = quickest * (deepest - int(layer.depth)) if self.best else 0  # to get there at the least width
            width = min(capacity, unit * (1 + round(self.affordable(kept) / unit))) if taper else capacity
            if self.left < min(last, quickest + count * self.seconds_per_state):  # One slow layer proves little.
                exhaustive = False
                break
            exhaustive &= count * self.ends * cube.no_move <= width
            began = clock.seconds
            judged = clock.call_shares(beam.judge, self.guide, layer, shares=shares, chunk=chunk)
            layer = clock.call(beam.deepen, self.guide, self.endgame, layer, judged, np.int32(width), donate=2)
            last = clock.seconds - began
            quickest = min(quickest or last, last)
            if count * 2 > width:  # A nearly empty layer says little about the cost of a state.
                busy, spent = busy + count, spent + last
                self.seconds_per_state = spent / busy
        if self.seconds_per_state == np.inf and last:
            self.seconds_per_state = last / capacity
        self.last = jax.device_get(clock.call(_finish, self.endgame, layer, self.state, view, cube=cube))
        self.passes, self.nodes, self.optimal = self.passes + 1, self.nodes + float(layer.nodes), exhaustive
        if self.last.solved[0] and (self.best is None or self.last.length[0] < self.best.length[0]):
            self.best = self.last

    def result(self) -> Result:
        return (self.best or self.last)._replace(nodes=np.float32([self.nodes]))  # type: ignore[arg-type]


def _colourings(guide: Guide, state: States) -> States:
    """uint8[24, stickers]: a larger cube, painted so that each way up in turn is the goal. The nearest comes first."""
    states = jnp.asarray(geometry.symmetry_faces()[:24], jnp.uint8)[:, state]
    value = guide(states).value
    return states if value is None else states[value.at[0].add(-_HEAD_START).argsort()]


def _begin(
    endgame: Endgame | None, state: States, view: jax.Array, cube: Puzzle, capacity: int, both_ends: bool
) -> beam.Layer:
    seen_as = symmetry.view(viewed, state, view) if (viewed := _with_views(cube)) else state
    return beam.begin(cube, endgame, seen_as, capacity, beam.most_moves(cube), both_ends)


def _finish(endgame: Endgame | None, layer: beam.Layer, state: States, view: jax.Array, cube: Puzzle) -> Result:
    moves = beam.trace_back(cube, endgame, layer)
    moves = symmetry.from_view(viewed, moves, view) if (viewed := _with_views(cube)) else moves
    return conclude(cube, state[None], moves[None], layer.nodes, layer.size == 0)
