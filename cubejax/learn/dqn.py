"""Double deep Q-learning (van Hasselt et al., 2016) under the curriculum of Hagen et al. (2018).

One step plays a batch of episodes into the replay memory, then makes several updates from that memory. The target
network is the network as the step found it.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax

from cubejax.cube.engine import Cube, Moves
from cubejax.errors import require, require_between, require_positive
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.guides.q_network import QNetwork
from cubejax.hardware.devices import spread
from cubejax.learn.episodes import Curriculum, Stage
from cubejax.learn.optimiser import Optimiser
from cubejax.learn.replay import Memory, Rows


class DQNState(NamedTuple):
    weights: Any
    optimiser: optax.OptState
    memory: Memory
    stage: Stage


@dataclass(frozen=True)
class DQN:
    """Double Q-learning with a target network. The defaults are tuned for the 2x2x2."""

    cube: Cube = field(default_factory=lambda: Cube(2, fixed_corner=True))
    network: Network = field(default_factory=lambda: Network(("pairs",), (192,), blocks=2, symmetric=True))
    optimiser: Optimiser = field(default_factory=lambda: Optimiser("muon", learning_rate=6e-3, decay=0.7))
    curriculum: Curriculum = field(
        default_factory=lambda: Curriculum(
            episodes=128, avoid="waste", epsilon=0.1, test_at=0.0, test_cubes=128, patience=16
        )
    )
    steps: int = 800
    """Rounds of playing and fitting."""
    updates: int = 8
    """Updates in each step, for which the target network stays frozen."""
    batch: int = 2048
    """States in each update."""
    stretch: int = 16
    """Consecutive states that are drawn from the memory together. Each is the next state of the one before it."""
    memory: int = 65536
    """States in the replay memory."""
    discount: float = 1.0
    """At 1, a Q-value counts moves."""
    both_ways: bool = True
    """Learn from each move backwards too, as its inverse made in the next state. It needs no more predictions."""
    walks: int = 1024
    """Scrambles whose own moves each step adds to the memory. Q-learning can learn from a random policy too."""

    def __post_init__(self) -> None:
        require_positive(self, "steps", "updates", "batch", "memory")
        require_between(self, 2, self.batch, "stretch")
        require_between(self, 0, 1, "discount")
        require_between(self, 0, math.inf, "walks")
        require(self.batch % self.stretch == 0, f"batch ({self.batch}) must be a multiple of stretch ({self.stretch})")
        require(self.cube.size == 2 or not self.network.symmetric, "a symmetric network needs the 2x2x2")
        reads_pieces = self.network.symmetric or "pieces" in self.network.features
        require(
            not (self.curriculum.random_colours and reads_pieces),
            "random colours make impossible pieces: use a network that is not symmetric and sees stickers or pairs",
        )

    @property
    def _model(self) -> QNetwork:
        return QNetwork(self.network)

    @property
    def _optax(self) -> optax.GradientTransformation:
        return self.optimiser.build(self.steps * self.updates)

    def init(self, key: chex.PRNGKey) -> DQNState:
        weights = self._model.init(self.cube, key)
        return DQNState(
            weights, self._optax.init(weights), Memory.empty(self.cube, self.memory), self.curriculum.init()
        )

    def guide(self, state: DQNState) -> Guide:
        return Guide(self.cube, self._model, state.weights)

    def step(self, state: DQNState, key: chex.PRNGKey) -> tuple[DQNState, dict[str, jax.Array]]:
        play_key, walk_key, sample_key = jax.random.split(key, 3)
        stage, episodes = self.curriculum.step(self.guide(state), state.stage, play_key)
        memory = state.memory.add(episodes, state.stage.turns)
        if self.walks:
            memory = memory.add(self.curriculum.scrambles(self.cube, state.stage, walk_key, self.walks), 0)

        def update(carry: tuple[Any, optax.OptState], key: chex.PRNGKey) -> tuple[Any, jax.Array]:
            weights, optimiser = carry
            rows = spread(memory.sample(key, self.batch // self.stretch, self.stretch))
            loss, gradients = jax.value_and_grad(self._loss)(weights, state.weights, rows)
            updates, optimiser = self._optax.update(gradients, optimiser, weights)
            return (optax.apply_updates(weights, updates), optimiser), loss

        keys = jax.random.split(sample_key, self.updates)
        (weights, optimiser), losses = jax.lax.scan(update, (state.weights, state.optimiser), keys)
        metrics = {"turns": state.stage.turns, "solved": episodes.solved.mean(), "loss": losses.mean()}
        return DQNState(weights, optimiser, memory, stage), metrics

    def _loss(self, weights: Any, target_weights: Any, rows: Rows) -> jax.Array:
        """The mean squared error of Equation 1, with the next move chosen by one network and valued by the other."""

        def predict(weights: Any) -> jax.Array:
            flat = self._model.q_values(self.cube, weights, jax.lax.collapse(rows.states, 0, 2))
            return flat.reshape(*rows.moves.shape, self.cube.no_move)

        def pick(q_values: jax.Array, moves: Moves) -> jax.Array:
            return (q_values * jax.nn.one_hot(moves, self.cube.no_move)).sum(-1)

        q_values = predict(weights)
        # Without a floor, the values of states that the agent cannot solve yet would fall for ever.
        future = jnp.clip(
            pick(predict(target_weights), q_values.argmax(-1)),
            -jnp.minimum(rows.bound, self.curriculum.last_turns),
            -1.0,
        )
        arriving = -1 + self.discount * jnp.where(self.cube.is_solved(rows.states), 0.0, future)
        moves = rows.moves[:, :-1]
        errors = [pick(q_values[:, :-1], moves) - arriving[:, 1:]]
        if self.both_ways:
            errors.append(pick(q_values[:, 1:], self.cube.inverse_moves[moves]) - arriving[:, :-1])
        real = moves != self.cube.no_move
        return (jnp.square(jnp.stack(errors)).mean(0) * real).sum() / jnp.maximum(real.sum(), 1)
