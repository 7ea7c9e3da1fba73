"""Autodidactic iteration (McAleer et al., 2018; Algorithm 1 of Bowman et al.'s BetaCube).

One step walks away from the solved cube, labels every state on the way, and fits the network to those labels. The
network that made the labels is therefore frozen for a whole step, and no second copy is needed.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax

from cubejax.cube.engine import Cube, States
from cubejax.cube.scramble import Avoid, Walks, random_walks
from cubejax.errors import require, require_between, require_positive
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import spread
from cubejax.learn.optimiser import Optimiser

_LABELLED_AT_ONCE = 512  # Bounds the memory that the children's activations take.


class Samples(NamedTuple):
    states: States  # uint8[samples, stickers]
    value: jax.Array  # float32[samples]
    policy: jax.Array  # float32[samples, moves]: probabilities
    weight: jax.Array  # float32[samples]


class ADIState(NamedTuple):
    weights: Any
    optimiser: optax.OptState
    steps: jax.Array  # int32[]


@dataclass(frozen=True)
class ADI:
    """Autodidactic iteration. The defaults are tuned for the 2x2x2."""

    cube: Cube = field(default_factory=lambda: Cube(2, fixed_corner=True))
    network: Network = field(default_factory=lambda: Network(("pairs",), (192,), symmetric=True))
    optimiser: Optimiser = field(default_factory=lambda: Optimiser(learning_rate=5e-3, decay=0.7))
    steps: int = 150
    """Rounds of scrambling, labelling and fitting."""
    walks: int = 2048
    """Walks in each step."""
    walk_length: int = 16
    """Turns in each walk."""
    avoid: Avoid = "waste"
    """What a walk never does: nothing, undo its last move, or waste a move on one axis."""
    batch: int = 2048
    """States in each update."""
    epochs: int = 1
    """Passes over each step's states."""
    bootstrap: float = 0.95
    """The last share of the steps, whose labels come from the network. Before it they are the walk's length and its
    last move, which need no network."""
    bounded: bool = True
    """Keep each label between 1 and its walk's length, which the paper does not. It pins the goal too."""
    weight_by_depth: bool = False
    """Weight each state by 1 / (its walk's length so far), as DeepCube does."""
    policy_weight: float = 0.3
    """The policy loss's weight beside the value loss."""
    pin_goal: bool = False
    """Give a solved child the value 0, whatever the network says. With neither this nor `bounded`, the labels are those
    of Algorithm 1 as printed, in which nothing fixes the level of the values."""

    def __post_init__(self) -> None:
        require_positive(self, "steps", "walks", "walk_length", "batch", "epochs")
        require_between(self, 0, 1, "bootstrap")
        require_between(self, 0, math.inf, "policy_weight")
        samples = self.walks * self.walk_length
        require(self.batch <= samples, f"batch ({self.batch}) cannot exceed walks x walk_length ({samples})")
        require(self.cube.size == 2 or not self.network.symmetric, "a symmetric network needs the 2x2x2")

    @property
    def batches(self) -> int:
        """Updates in each epoch."""
        return self.walks * self.walk_length // self.batch

    @property
    def _optax(self) -> optax.GradientTransformation:
        return self.optimiser.build(self.steps * self.epochs * self.batches)

    def init(self, key: chex.PRNGKey) -> ADIState:
        weights = self.network.init(self.cube, key)
        return ADIState(weights, self._optax.init(weights), jnp.int32(0))

    def guide(self, state: ADIState) -> Guide:
        return Guide(self.cube, self.network, state.weights)

    def step(self, state: ADIState, key: chex.PRNGKey) -> tuple[ADIState, dict[str, jax.Array]]:
        walk_key, order_key = jax.random.split(key)
        samples = self._label(state, random_walks(self.cube, walk_key, self.walks, self.walk_length, self.avoid))

        def update(state: ADIState, rows: jax.Array) -> tuple[ADIState, dict[str, jax.Array]]:
            batch = spread(jax.tree.map(lambda x: x[rows], samples))
            gradients, metrics = jax.grad(self._loss, has_aux=True)(state.weights, batch)
            updates, optimiser = self._optax.update(gradients, state.optimiser, state.weights)
            return ADIState(optax.apply_updates(state.weights, updates), optimiser, state.steps), metrics

        # Walks are independent, so shuffling whole walks mixes the batches at a fraction of the cost of a full sort.
        order = jax.vmap(lambda key: jax.random.permutation(key, self.walks))(jax.random.split(order_key, self.epochs))
        rows = order[..., None] + self.walks * jnp.arange(self.walk_length)[None, None]
        rows = rows.reshape(self.epochs, -1)[:, : self.batches * self.batch].reshape(-1, self.batch)
        state, metrics = jax.lax.scan(update, state, rows)
        metrics = jax.tree.map(jnp.mean, metrics) | {"mean_label": samples.value.mean()}
        return state._replace(steps=state.steps + 1), metrics

    def _label(self, state: ADIState, walks: Walks) -> Samples:
        states = jax.lax.collapse(walks.states, 0, 2)
        depths = jnp.repeat(jnp.arange(1.0, self.walk_length + 1), self.walks)

        def from_walks() -> tuple[jax.Array, jax.Array]:
            return depths, jax.nn.one_hot(self.cube.inverse_moves[walks.moves.ravel()], self.cube.no_move)

        def from_network() -> tuple[jax.Array, jax.Array]:
            return self._look_ahead(self.guide(state), states, depths)

        if self.bootstrap in (0, 1):
            value, policy = from_network() if self.bootstrap else from_walks()
        else:
            value, policy = jax.lax.cond(
                state.steps < round((1 - self.bootstrap) * self.steps), from_walks, from_network
            )
        weight = 1 / depths if self.weight_by_depth else jnp.ones_like(depths)
        return Samples(states, value, policy, weight / weight.mean())

    def _look_ahead(self, guide: Guide, states: States, depths: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Labels each state by its best child: lines 5 to 10 of Algorithm 1, with the sign of the value reversed."""

        def costs_of(states: States) -> jax.Array:
            children = self.cube.children(spread(states))
            values, solved = guide.value(children), self.cube.is_solved(children)
            if self.bounded:
                return 1 + jnp.where(solved, 0.0, jnp.maximum(values, 1.0))
            return jnp.where(solved, (0.0 if self.pin_goal else values) - 1, values + 1)

        costs = in_chunks(costs_of, states, _LABELLED_AT_ONCE * jax.device_count())
        value, policy = costs.min(-1), jax.nn.one_hot(costs.argmin(-1), self.cube.no_move)
        if not self.bounded:
            return value, policy
        # Several moves are often equally good. Sharing the label among them spares the network an arbitrary choice.
        policy = jax.nn.softmax(-4 * costs)
        return jnp.where(self.cube.is_solved(states), 0.0, jnp.minimum(value, depths)), policy

    def _loss(self, weights: Any, batch: Samples) -> tuple[jax.Array, dict[str, jax.Array]]:
        value, logits = self.network.advise(self.cube, weights, batch.states)
        value_loss = jnp.mean(batch.weight * optax.squared_error(value, batch.value))
        policy_loss = jnp.mean(batch.weight * optax.softmax_cross_entropy(logits, batch.policy))
        return value_loss + self.policy_weight * policy_loss, {"value_loss": value_loss, "policy_loss": policy_loss}
