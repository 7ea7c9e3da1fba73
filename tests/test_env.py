import sys

import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from cubejax import Cube, Env, InputError, Puzzle, exact_guide

KEYS = jax.random.split(jax.random.key(0), 300)
ENV = Env(Cube(2), turns=1, max_moves=2)


def test_termination_and_truncation_are_apart_and_both_absorb():
    @jax.jit
    def play(actions):
        def step(state, action):
            return (ENV.step(state, action),) * 2

        return jax.lax.scan(step, ENV.reset(KEYS[0])._replace(observation=ENV.cube.step(ENV.cube.solved, 0)), actions)[
            1
        ]

    at_once, never, too_late = (
        jax.device_get(play(np.array(actions))) for actions in ([1, 2, 2], [2, 2, 1], [0, 1, 1])
    )
    assert at_once.reward.tolist() == [1, 0, 0] and at_once.moves.tolist() == [1, 1, 1]
    assert at_once.terminated.all() and not at_once.truncated.any()
    assert never.truncated.tolist() == [False, True, True] and (never.observation[1] == never.observation[2]).all()
    assert not too_late.terminated.any() and not too_late.reward.any()
    on_the_last = play(np.array([99, 1, 0]))
    assert on_the_last.reward.tolist() == [0, 1, 0] and not on_the_last.truncated.any()


def test_a_traced_length_gives_scrambles_of_that_length_that_are_never_solved():
    turns = np.arange(300) % 5
    states = jax.jit(jax.vmap(ENV.reset))(KEYS, turns)
    distances = np.asarray(exact_guide().value(states.observation))
    assert [distances[turns == n].max() for n in range(5)] == [0, 1, 2, 3, 4]
    np.testing.assert_array_equal(states.terminated, turns == 0)  # Though U D' would solve a 2x2x2.
    own = jax.jit(lambda turns: Env(Cube(2), turns).reset(KEYS[3]))(jnp.int32(3))
    np.testing.assert_array_equal(own.observation, states.observation[3])


def test_a_scramble_leaves_the_goal_even_where_its_rule_bars_the_only_way_out():
    puzzle = Puzzle.from_permutations([0, 1, 2, 2, 2, 2, 2], {"c": [1, 0, 2, 3, 4, 5, 6], "a": [0, 1, 3, 4, 5, 6, 2]})
    states = jax.jit(jax.vmap(Env(puzzle, turns=1).reset))(KEYS)
    assert (states.observation == np.array([[1, 0, 2, 2, 2, 2, 2]])).all()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Env(turns=-1), "turns"),
        (lambda: Env(max_moves=0), "max_moves"),
        (lambda: Env(3), "cube must be a Puzzle, not 3"),
        (lambda: Env(avoid="all").reset(KEYS[0]), "avoid"),
        (lambda: ENV.reset(KEYS[0], 1.5), "whole number"),
        (lambda: ENV.step(ENV.reset(KEYS[0]), 13), "move index"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


@pytest.mark.filterwarnings("error")
def test_the_gymnasium_adapter_passes_its_checks_and_can_be_won():
    env = gymnasium.make("cubejax.gym:Cube-v0", size=3, turns=5, render_mode="ansi")
    check_env(env.unwrapped)
    observation, _ = env.reset(seed=0, options={"turns": 1})
    cube = Cube(3)
    assert env.step(int(cube.is_solved(cube.children(observation)).argmax()))[1:4] == (1.0, True, False)
    with pytest.raises(InputError, match="0 to 11"):
        env.step(12)


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore")
def test_a_forked_vector_environment_says_to_spawn():
    ENV.reset(KEYS[0])
    envs = gymnasium.make_vec("cubejax.gym:Cube-v0", 1, "async", vector_kwargs={"context": "fork"})
    try:
        envs.reset_async()
        with pytest.raises(InputError, match='context="spawn"'):
            envs.reset_wait(timeout=120)
    finally:
        envs.close(terminate=True)
