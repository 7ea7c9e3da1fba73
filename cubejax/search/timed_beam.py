"""Beam search for one cube against the clock. The host chooses each layer's width."""

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry, symmetry
from cubejax.cube.hashing import with_views
from cubejax.cube.puzzle import Puzzle, States
from cubejax.errors import require
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import free_bytes, threads_for_a_device
from cubejax.hardware.sizes import sizes
from cubejax.search import beam
from cubejax.search.clock import Clock
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result, conclude

_BYTES_PER_STATE = 1500  # Its history, its children's costs and their scratch space, with room to spare.
_FIRST_WIDTH = 4096  # Shared between the ends.
_LAST_WIDTH = 2**20  # A guide that fails here is too weak, and wider beams would take hours to show it.
_NARROW = 32  # For a first solution, as soon as may be.
_SCOUTED = 1024  # A beam this wide can spare an eighth of its time to learn how deep it need go.
_SERIAL_CHUNK = 64  # On more rows, XLA shares a product among its threads whatever it is asked.
_MOST_SHARES = 8  # By then, choosing the children takes most of the time.
_WIDEST = 2**26  # Children are numbered in 32 bits.
_RESERVE = 0.01  # The share of the time that is kept for reading the solution off the beam.
_USUAL_DEPTH = 17  # Few passes on a 3x3x3 go deeper.
_SPARE_LAYERS = 3  # One that does keeps time for this many more.
_ATTEMPTS = 8  # One pass of width 512 or 2,048 fails on about half of all fully scrambled 4x4x4s.
_HEAD_START = 2.0  # In moves, for the colouring that a larger cube came with.


def ends_for(guide: Guide) -> int:
    """A policy makes the second end cheap, and on the 3x3x3 it is worth more than the same work at one end."""
    return 2 if with_views(guide.cube) and guide.parts == {"value", "policy"} else 1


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
        while search.best is None and width <= min(widest(guide.cube), _LAST_WIDTH):
            search.attempt(width)
            width *= 4
    else:
        search.run(_NARROW)
        if not search.optimal and search.affordable() >= _SCOUTED:
            search.run(_capacity(search.affordable() // 16, guide.cube))
        while search.left > 0 and not search.optimal and (search.best is None or search.affordable() > _NARROW):
            # A state costs less in a wider beam, so there must be room for more than the last pass suggests.
            search.run(_capacity(search.affordable() * 3 // 2, guide.cube), paced=True)
    return search.result()


def _capacity(width: int, puzzle: Puzzle) -> int:
    """Room for a width. Powers of two keep the compilations few."""
    return min(widest(puzzle), 1 << max(width, _NARROW - 1).bit_length())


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
        self.serial = sizes().branches and guide.calls_for_both_ends == 1  # Shared weights make for small products.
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

    def affordable(self, depth: int = 0) -> int:
        """The width that the time left allows in every layer after `depth`.

        The layers share it equally, since the path that wins in the end ranks no better late than early. The last layer
        is only looked up, and not judged. Half a layer's time is spare: a pass that stops one layer short is lost.
        """
        usual = max(_USUAL_DEPTH * self.factor - depth, _SPARE_LAYERS * self.factor)
        layers = min(usual, deepest_to_beat(self.best, self.guide.cube, self.endgame) - depth - 1)
        return int(max(0.0, self.left) / (max(1, layers) + 0.5) / self.seconds_per_state)

    def attempt(self, width: int) -> None:
        """One pass, or on a larger cube a few, until one finds a solution."""
        for _ in self.colourings[:_ATTEMPTS]:
            self.run(width)
            if self.best is not None or self.left <= 0:
                break

    def run(self, capacity: int, paced: bool = False) -> None:
        """One pass. If it is `paced`, the clock narrows its layers."""
        cube, clock, evaluations = self.guide.cube, self.clock, beam.evaluations(self.guide, self.ends)
        # A chunk costs the same however empty it is, so a narrow beam needs small ones, and widths that fill them.
        most = _SERIAL_CHUNK if self.serial else sizes().rows
        chunk = int(np.clip(capacity * evaluations // (4 * self.threads), sizes().rows // 16, most))
        shares = min(self.threads, max(1, capacity * evaluations // chunk))
        unit = shares * max(1, chunk // evaluations)
        view = np.int32(self.ends * self.passes)  # The inverse is no new view to a beam from both ends.
        layer = clock.call(
            _begin, self.endgame, self.state, view, cube=cube, capacity=capacity, both_ends=self.ends == 2
        )
        deepest = deepest_to_beat(self.best, cube, self.endgame)
        exhaustive, busy, spent, last = True, 0, 0.0, 0.0
        while int(layer.goal) < 0 and (count := int(layer.size)) > 0 and (depth := int(layer.depth)) < deepest:
            if self.left < (count * self.seconds_per_state if busy else 0):
                exhaustive = False
                break
            began, width = clock.seconds, capacity
            judged = clock.call_shares(beam.judge, self.guide, layer, shares=shares, serial=self.serial, chunk=chunk)
            if paced and depth + 1 < deepest:
                width = min(capacity, unit * max(1, self.affordable(depth) // unit))
            exhaustive &= count * self.ends * cube.no_move <= width
            layer = clock.call(
                beam.deepen, self.guide, self.endgame, layer, judged, np.int32(width), donate=2, serial=self.serial
            )
            last = clock.seconds - began
            if count * 2 > width:  # A nearly empty layer says little about the cost of a state.
                busy, spent = busy + count, spent + last
                self.seconds_per_state = spent / busy
        if busy:  # A wider pass will have every thread.
            self.seconds_per_state *= shares / self.threads
        elif last and self.seconds_per_state == np.inf:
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
    seen_as = symmetry.view(viewed, state, view) if (viewed := with_views(cube)) else state
    return beam.begin(cube, endgame, seen_as, capacity, beam.most_moves(cube), both_ends)


def _finish(endgame: Endgame | None, layer: beam.Layer, state: States, view: jax.Array, cube: Puzzle) -> Result:
    moves = beam.trace_back(cube, endgame, layer)
    moves = symmetry.from_view(viewed, moves, view) if (viewed := with_views(cube)) else moves
    return conclude(cube, state[None], moves[None], layer.nodes, layer.size == 0)
