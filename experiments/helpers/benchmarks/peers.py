"""The engine beside Jumanji's cube, and the tree search beside mctx's."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from cubejax.cube.engine import Cube, States
from cubejax.cube.scramble import random_states
from cubejax.env import Env
from cubejax.guides.guide import Guide
from cubejax.run.checkpoint import load_guide
from cubejax.search.mcts import MCTS, mcts
from experiments.helpers.benchmarks.timing import Contest


def step(smoke: bool) -> Contest:
    """One random move of 18 on each cube. Jumanji only turns its cube: it makes no observation or reward."""
    from jumanji.environments.logic.rubiks_cube.utils import rotate_cube

    cube, batch, key = Cube(3, "htm"), 1024 if smoke else 65_536, jax.random.key(0)
    states, moves = random_states(cube, key, batch), jax.random.randint(key, (batch,), 0, cube.no_move)
    theirs = partial(jax.jit(jax.vmap(rotate_cube)), states.reshape(batch, 6, 3, 3).astype(jnp.int8), moves)
    return Contest(partial(cube.step, states, moves), theirs, batch, batch)


def env_step(smoke: bool) -> Contest:
    """One step of each environment, with its reward and its test for the end, on as many episodes."""
    from jumanji.environments import RubiksCube

    batch, key = 1024 if smoke else 65_536, jax.random.key(0)
    env, other = Env(Cube(3, "htm")), RubiksCube()
    ours = jax.jit(jax.vmap(env.reset))(jax.random.split(key, batch))
    # Jumanji's reset makes 100 turns, which takes long and is not what is timed.
    some = jax.jit(jax.vmap(other.reset))(jax.random.split(jax.random.PRNGKey(0), 256))[0]
    theirs = jax.tree.map(lambda x: jnp.repeat(x, batch // 256, axis=0), some)
    moves = jax.random.randint(key, (batch,), 0, env.cube.no_move)
    actions = jnp.stack([moves // 3, jnp.zeros_like(moves), moves % 3], axis=-1)  # face, layer and amount
    our_step, their_step = (jax.jit(jax.vmap(x.step)) for x in (env, other))
    return Contest(partial(our_step, ours, moves), partial(their_step, theirs, actions), batch, batch)


def tree_search(smoke: bool) -> Contest:
    """Both ask the shipped network about one state in each simulation, on random cubes."""
    import mctx

    guide, key = load_guide("cube-3x3x3"), jax.random.key(0)
    config = MCTS(simulations=16 if smoke else 2048, look_ahead=False)
    states = random_states(guide.cube, key, 16)

    def expand(guide: Guide, key: jax.Array, moves: jax.Array, states: States) -> tuple[Any, States]:
        states = guide.cube.step(states, moves)
        value, logits = guide(states)
        assert value is not None
        ones = jnp.ones(len(states))
        return mctx.RecurrentFnOutput(reward=-ones, discount=ones, prior_logits=logits, value=-value), states

    @jax.jit
    def theirs(guide: Guide, states: States) -> jax.Array:
        root = mctx.RootFnOutput(prior_logits=guide.policy(states), value=-guide.value(states), embedding=states)
        return mctx.muzero_policy(guide, key, root, expand, config.simulations, max_depth=config.horizon).action

    ours, simulations = partial(mcts, guide, states, config), len(states) * config.simulations
    # A cube that is solved early stops simulating, so only what was done counts.
    done = sum(jax.device_get(ours().nodes) - 1)
    jax.clear_caches()  # The timed first call should compile.
    return Contest(ours, partial(theirs, guide, states), float(done), simulations)
