"""Training and beam search beside a bare matrix product, which is the most that the hardware can do."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from cubejax.cube.scramble import random_states
from cubejax.guides.network import Network
from cubejax.hardware.devices import spread
from cubejax.hardware.precision import resolve
from cubejax.hardware.sizes import sizes
from cubejax.search.beam import beam
from cubejax.search.endgame import endgame
from experiments.adi import FULL_CUBE_PRESETS
from experiments.helpers.benchmarks.timing import Contest


def training(smoke: bool) -> Contest:
    """A whole step of the 3x3x3's `dense` preset. Walks, features and the optimiser count as overhead."""
    learner, key = FULL_CUBE_PRESETS["smoke" if smoke else "dense"].learner, jax.random.key(0)
    learner = replace(learner, network=_dense(learner.network), test_cubes=0)
    state = learner.init(key)
    flops = learner.batches * learner.batch * Network.flops(state.weights, training=True)
    return _against_matmul(partial(jax.jit(learner.step), state, key), flops, smoke)


def beam_search(smoke: bool) -> Contest:
    """Sixteen layers of a search with that network, untrained, on each device. Only the states that it saw count."""
    learner = FULL_CUBE_PRESETS["dense"].learner
    learner = replace(learner, network=_dense(learner.network))
    guide = learner.guide(learner.init(jax.random.key(0)))
    states = random_states(guide.cube, jax.random.key(0), jax.device_count())
    width = 64 if smoke else min(64 * sizes().rows, 262_144)
    search = partial(beam, guide, states, width, max_moves=16, endgame=endgame(guide.cube))
    nodes = float(search().nodes.sum())
    jax.clear_caches()  # The timed first call should compile.
    return _against_matmul(search, nodes * Network.flops(guide.weights), smoke)


def _dense(network: Any) -> Network:
    """Naming the precision rules out looking rows up, which would count FLOP that are never done."""
    return replace(network, dtype=resolve("auto"))


def _against_matmul(ours: partial, flops: float, smoke: bool) -> Contest:
    side = 256 if smoke else min(4 * sizes().rows, 8192)
    rows = side * jax.device_count()
    left, right = (jax.random.normal(jax.random.key(0), (length, side), resolve("auto")) for length in (rows, side))
    product = jax.jit(lambda left, right: jnp.dot(spread(left), right, preferred_element_type=jnp.float32))
    return Contest(ours, partial(product, left, right), flops, 2 * rows * side**2)
