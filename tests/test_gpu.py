"""Lowers the network learner and the guided searches for CUDA, with the paths that a GPU takes. None is run there."""

from functools import partial

import jax
import numpy as np
import pytest

from cubejax import ADI, Cube, Guide, Network, astar, beam, endgame, greedy, mcts, random_walks, vanilla_mcts

KEY = jax.random.key(0)
NETWORK = Network(("pieces", "pairs"), (16,), dtype="bfloat16")


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def lower(function, *args):
    return jax.export.export(jax.jit(function), platforms=["cuda"])(*args).mlir_module()


def test_a_callback_would_be_found():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        lower(lambda x: jax.pure_callback(np.sin, x, x), np.float32(1))


def test_adi_lowers(as_on_a_gpu):
    learner = ADI(steps=10, bootstrap=0.5)
    assert "callback" not in lower(learner.step, jax.eval_shape(learner.init, KEY), KEY)


@pytest.mark.parametrize(
    "search",
    [greedy, partial(beam, width=33), partial(beam, both_ends=True), astar, mcts, partial(vanilla_mcts, key=KEY)],
)
def test_searches_lower(search, as_on_a_gpu):
    guide = Guide(Cube(3), NETWORK, jax.eval_shape(partial(NETWORK.init, Cube(3)), KEY))
    assert "callback" not in lower(search, guide, jax.ShapeDtypeStruct((7, 54), np.uint8))


def test_the_beam_that_a_gpu_batches_finds_the_same_lengths(as_on_a_gpu):
    cube = Cube(3)
    guide = Guide.from_functions(cube, policy=lambda states: 0.0 * states[:, :12])
    states = random_walks(cube, KEY, 1, 4, "waste").states[:, 0]
    assert beam(guide, states, 150, 4, endgame(cube, 2)).length.tolist() == [1, 2, 3, 4]
