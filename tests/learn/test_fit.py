"""Whole runs as pure functions, and runs that begin from another's end."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cubejax import ADI, Cube, InputError, Network, Optimiser, fit, load_guide, train

LEARNER = ADI(
    Cube(2, fixed_corner=True), Network(("stickers",), (32,), blocks=0, dtype="float32"), Optimiser("adam", 0.01),
    steps=12, walks=32, walk_length=3, batch=32, bootstrap=0, test_cubes=24,
)  # fmt: skip


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, train(LEARNER, folder)


def test_each_row_of_a_sweep_is_its_own_run(finished):
    def run(key, rate):
        return fit(replace(LEARNER, optimiser=Optimiser("adam", rate)), key)

    keys = jax.vmap(jax.random.key)(jnp.array([0, 1, 0]))
    states, metrics = jax.jit(jax.vmap(run))(keys, jnp.array([0.01, 0.01, 1e-6]))
    for row, trained in enumerate([finished[1], train(LEARNER, seed=1)]):
        np.testing.assert_allclose(metrics["value_loss"][row], trained.curves["value_loss"], rtol=1e-3)
        kernel = trained.guide.weights["output"]["kernel"]
        np.testing.assert_allclose(states.weights["output"]["kernel"][row], kernel, atol=1e-4)
    assert metrics["solve_rate"][0, -1] > metrics["solve_rate"][2, -1] + 0.3


def test_a_finished_run_goes_on_learning_from_its_state_or_its_guide(finished):
    folder, first = finished
    by_state, by_guide = (train(LEARNER, seed=1, start=start) for start in (first.state, load_guide(folder)))
    np.testing.assert_array_equal(by_state.curves["value_loss"], by_guide.curves["value_loss"])
    losses = by_state.curves["policy_loss"]
    assert losses[0] < 0.7 * first.curves["policy_loss"][0] and losses[-1] < 0.7 * losses[0]


def test_another_start_on_a_used_folder_is_refused(finished, tmp_path):
    folder, first = finished
    with pytest.raises(InputError, match="start was None"):
        train(LEARNER, folder, start=first.guide)
    second = train(LEARNER, tmp_path, start=first.guide)
    with pytest.raises(InputError, match="leave the start out"):
        train(LEARNER, tmp_path, start=second.guide)
    for start in None, first.guide:
        np.testing.assert_array_equal(
            train(LEARNER, tmp_path, start=start).curves["value_loss"], second.curves["value_loss"]
        )


def test_whoever_lengthens_a_finished_run_is_told_how(finished):
    with pytest.raises(InputError, match=r"steps was 12, not 24.*another folder and start=load_guide"):
        train(replace(LEARNER, steps=24), finished[0])


@pytest.mark.parametrize(("name", "cause"), [("cube-3x3x3", "the start is for"), ("adi-2x2x2", "the start has")])
def test_a_start_of_another_kind_is_named(name, cause):
    with pytest.raises(InputError, match=cause):
        train(LEARNER, start=load_guide(name))
