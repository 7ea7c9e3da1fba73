from dataclasses import replace

import chex
import jax
import numpy as np
import pytest

from cubejax.cube.engine import Cube
from cubejax.cube.pieces import normalise
from cubejax.cube.scramble import random_walks
from cubejax.errors import InputError
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.guides.softmax_agent import SoftmaxAgent, _patches
from cubejax.learn.dqn import DQN
from cubejax.learn.episodes import Curriculum, play
from cubejax.learn.fit import fit
from cubejax.learn.replay import Rows
from cubejax.learn.softmax_update import SoftmaxUpdate
from cubejax.run.checkpoint import load_guide, save_guide
from cubejax.search.hill_climb import hill_climb

KEY = jax.random.key(0, impl="rbg")  # Much quicker to compile than the default generator.
TINY_AGENT = SoftmaxUpdate(
    agent=SoftmaxAgent(filters=(4,), layers=(8,), dropout=0.2, batch_norm=True, dtype="float32"),
    curriculum=Curriculum(episodes=8, last_turns=2, test_cubes=8),
    memory=8,
    batch=8,
    keep_peak=True,
)


@pytest.mark.parametrize("both_ways", [False, True])
def test_the_target_network_values_the_move_that_the_online_network_chooses(both_ways):
    learner = DQN(both_ways=both_ways)
    cube, (up, right) = learner.cube, (0, 2)
    solved = np.repeat(np.arange(6, dtype=np.uint8), 4)
    one = solved[cube.permutations[up]]
    two = one[cube.permutations[right]]
    # One episode turns U and R, and the row after it belongs to another.
    rows = Rows(np.array([[solved, one, two, two]]), np.array([[up, right, 6, 6]]), None, np.array([[0, 1, 2, 9]]))
    online, target = np.full((4, 6), -5.0), np.full((4, 6), -1.0)
    online[1, 4], target[1, 4] = -4.0, -7.0  # Floored at -1, since the state is one move from solved.
    online[2, 5], target[2, 5] = -4.0, -1.5  # The target network's own favourite would give -1.
    forwards, backwards = [-5 + 2, -5 + 2.5], [-5 + 1, -5 + 2]
    expected = np.mean(np.square(forwards + backwards * both_ways))
    assert jax.jit(learner._loss)(online, target, rows) == pytest.approx(expected)


def test_a_softmax_label_is_the_agents_output_with_the_reward_in_place_of_its_move():
    cube = TINY_AGENT.cube
    uniform = Guide.from_functions(cube, policy=lambda states: np.zeros((len(states), 12)))
    rows = Rows(np.zeros((3, 24), np.uint8), np.array([3, 3, cube.no_move]), np.array([True, False, True]), None)
    expected = np.full((3, 12), 1 / 12)
    expected[:, 3], expected[2] = [1, 0, 0], 0
    np.testing.assert_allclose(jax.jit(TINY_AGENT._labels)(uniform, rows), expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [(2, 6, 2, 5), (2, 6, 3, 5), (2, 2, 1, 5)])
def test_a_dense_layer_on_patches_is_the_papers_convolution(shape):
    images, kernel = (np.random.default_rng(0).normal(size=size).astype(np.float32) for size in (shape, (2, 2, 5, 3)))
    expected = jax.lax.conv_general_dilated(images, kernel, (3, 3), "SAME", dimension_numbers=("NHWC", "HWIO", "NHWC"))
    np.testing.assert_allclose(np.asarray(jax.jit(_patches)(images)) @ kernel.reshape(-1, 3), expected, atol=1e-2)


def test_a_softmax_agent_trains_with_one_trace_saves_and_is_sent_to_the_searches_that_suit_it(tmp_path):
    chex.clear_trace_counter()
    step = jax.jit(chex.assert_max_traces(TINY_AGENT.step, 1))
    first = jax.device_get(jax.jit(TINY_AGENT.init)(KEY))
    state = first
    for _ in range(2):
        state = jax.device_get(step(state, KEY)[0])
    guide = TINY_AGENT.guide(state)
    assert not any(jax.tree.leaves(jax.tree.map(np.array_equal, guide.weights, first.weights)))
    past_its_peak = jax.device_get(step(state._replace(peak_score=np.float32(99)), KEY)[0])
    chex.assert_trees_all_equal(TINY_AGENT.guide(past_its_peak), guide)
    save_guide(tmp_path, guide)
    chex.assert_trees_all_equal(load_guide(tmp_path), guide)
    with pytest.raises(InputError, match=r"hill-climb needs a value.*greedy"):
        hill_climb(guide, guide.cube.solved[None], KEY)


def test_the_shipped_agent_meets_its_marks_by_its_q_values_alone():
    @jax.jit
    def solved(guide):
        walks = normalise(guide.cube, random_walks(Cube(2), jax.random.key(2018), 1000, 15).states)
        return jax.lax.map(lambda n: play(guide, walks[n - 1], KEY, n, 15).solved.mean(), np.array([6, 15]))

    at_6, at_15 = solved(load_guide("dqn-2x2x2"))
    assert at_6 >= 0.98
    assert at_15 >= 0.8


@pytest.mark.parametrize(
    ("learner", "settings", "cause"),
    [
        (DQN(), {"batch": 100}, "multiple of stretch"),
        (DQN(), {"discount": float("nan")}, "discount"),
        (DQN(), {"cube": Cube(4), "network": Network(("pairs",), (192,), symmetric=True)}, "4x4x4"),
        (DQN(), {"curriculum": Curriculum(random_colours=True)}, "random colours"),
        (SoftmaxUpdate(), {"batch": 100}, "multiple of batch"),
        (SoftmaxAgent(), {"dropout": 1.0}, "dropout"),
    ],
)
def test_bad_settings_name_their_cause(learner, settings, cause):
    with pytest.raises(InputError, match=cause):
        replace(learner, **settings)


def test_the_softmax_update_learns():
    curriculum = Curriculum(episodes=32, first_turns=2, last_turns=2, epsilon=0.2)
    learner = SoftmaxUpdate(Cube(2), SoftmaxAgent(layers=(64,), dtype="float32"), curriculum, 300, 64, 32)
    solved = jax.jit(fit, static_argnums=0)(learner, KEY)[1]["solved"]
    assert solved[:3].mean() < 0.25 and solved[-20:].mean() > 0.55


def test_a_fit_after_every_episode_keeps_the_labels_that_its_player_made():
    curriculum = Curriculum(episodes=4, first_turns=3, last_turns=3)
    learner = SoftmaxUpdate(
        Cube(2), SoftmaxAgent(layers=(8,), dtype="float32"), curriculum, 1, 32, 32, every_episode=True
    )
    first = learner.init(KEY)
    rows = jax.device_get(jax.jit(learner.step)(first, KEY)[0].memory.rows)
    unfitted = np.asarray(learner._labels(learner.guide(first), rows))
    np.testing.assert_allclose(rows.labels[:4], unfitted[:4], atol=1e-6)
    assert np.abs(rows.labels[4:16] - unfitted[4:16]).max() > 1e-4  # The later episodes had a fitted player.


@pytest.mark.parametrize("credit", ["made", "favourite"])
def test_the_authors_credit_the_favourite_move_even_where_another_was_made(credit):
    curriculum = Curriculum(episodes=16, first_turns=3, last_turns=3, epsilon=1.0)
    learner = SoftmaxUpdate(Cube(2), SoftmaxAgent(layers=(8,), dtype="float32"), curriculum, 1, 64, 64, credit=credit)
    first = learner.init(KEY)
    rows = jax.device_get(jax.jit(learner.step)(first, KEY)[0].memory.rows)
    moved = rows.moves < learner.cube.no_move
    share = np.mean((rows.moves == learner.guide(first).policy(rows.states).argmax(-1))[moved])
    assert moved.sum() > 30 and (share == 1 if credit == "favourite" else share < 0.3)
