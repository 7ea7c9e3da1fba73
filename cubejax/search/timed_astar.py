"""Batch weighted A* for one cube against the clock."""

import jax
import numpy as np

from cubejax.cube.puzzle import States
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import free_bytes
from cubejax.search import astar
from cubejax.search.astar import AStar
from cubejax.search.beam import most_moves
from cubejax.search.clock import Clock
from cubejax.search.endgame import Endgame
from cubejax.search.result import Result, conclude
from cubejax.search.timed_beam import deepest_to_beat

_FIRST_BATCH, _DEFAULT_BATCH, _LAST_BATCH = 64, 2048, 2**18
_ROUNDS = 96  # The table's size in batches. A random 3x3x3 takes about a quarter of them.
_BYTES_PER_STATE = 300  # With room for a copy.


def astar_within(guide: Guide, endgame: Endgame | None, state: States, clock: Clock) -> Result:
    """The best solution found before the clock runs out, as a batch of one.

    Each pass takes the largest batch that the last one's speed allows, and looks only for a shorter solution. With no
    budget, it enlarges the batch until that solves the cube.
    """
    timed = clock.budget < np.inf
    batch, best, nodes = _FIRST_BATCH if timed else _DEFAULT_BATCH, None, 0.0
    largest = min(_LAST_BATCH, 1 << max(1, free_bytes() // (_ROUNDS * _BYTES_PER_STATE)).bit_length() - 1)
    while True:
        config, began = AStar(batch, capacity=_ROUNDS * batch, max_moves=most_moves(guide.cube)), clock.seconds
        deepest = np.int32(deepest_to_beat(best, guide.cube, endgame))
        table = clock.call(astar.begin, guide, endgame, state, config=config)
        rounds, last = 0, 0.0
        while deepest > 0 and clock.left > 1.5 * last and clock.call(astar.is_open, table, config=config):
            before = clock.seconds
            table = clock.call(astar.advance, guide, endgame, table, np.int32(1), deepest, config=config, donate=2)
            rounds, last = rounds + 1, clock.seconds - before
        result = jax.device_get(clock.call(_finish, guide, endgame, table, config=config))
        nodes += float(result.nodes[0])
        if result.solved[0] and (best is None or result.length[0] < best.length[0]):
            best = result
        affordable = int(batch * min(64, clock.left / (clock.seconds - began))) if timed else 4 * batch
        if (best and not timed) or rounds == 0 or min(affordable, largest) < 2 * batch:
            return (best or result)._replace(nodes=np.float32([nodes]))  # type: ignore[arg-type]
        batch = min(largest, 1 << affordable.bit_length() - 1)


def _finish(guide: Guide, endgame: Endgame | None, table: astar.Table, config: AStar) -> Result:
    moves, nodes, stuck = astar.finish(guide, endgame, table, config)
    return conclude(guide.cube, table.states[:1], moves[None], nodes, stuck)
