"""Either kind of Monte Carlo tree search for one cube, against the clock."""

import chex
import numpy as np

from cubejax.cube.puzzle import States
from cubejax.guides.guide import Guide
from cubejax.search import mcts, vanilla_mcts
from cubejax.search.clock import Clock
from cubejax.search.result import Result

_DEFAULT_SIMULATIONS = 2**17
_MOST_SIMULATIONS = 2**21  # About half a gigabyte of graph.
_FASTEST_RATE = 30_000  # Simulations a second: more than one cube's search reaches.


def mcts_within(
    guide: Guide, state: States, clock: Clock, key: chex.PRNGKey | None = None, look_ahead: bool = True
) -> Result:
    """Simulates until the cube is solved or the clock runs out. A key chooses the vanilla search."""
    wanted = _DEFAULT_SIMULATIONS if clock.budget == np.inf else min(clock.budget * _FASTEST_RATE, _MOST_SIMULATIONS)
    simulations = max(1024, 1 << (int(wanted) - 1).bit_length())
    kind, config, keys = (
        (mcts, mcts.MCTS(simulations, look_ahead=look_ahead), ())
        if key is None
        else (vanilla_mcts, vanilla_mcts.VanillaMCTS(simulations), (key[None],))
    )
    tree = clock.call(kind.begin, guide, state[None], *keys, config=config)
    until, chunk = 0, 8
    while int(tree.done) == until < simulations and chunk > 0:
        until, began = min(until + chunk, simulations), clock.seconds
        tree = clock.call(kind.advance, guide, tree, np.int32(until), config=config, donate=1)
        # Short calls keep Ctrl-C prompt, and the last ones leave time to read the solution off the graph.
        seconds = min(0.5, (clock.left - 0.05 * min(clock.budget, 60)) / 2)
        chunk = min(4 * chunk, int(chunk * seconds / (clock.seconds - began)))
    return clock.call(kind.finish, guide, tree, config=config)
