"""Autodidactic iteration (McAleer et al., 2018; Algorithm 1 of Bowman et al.'s BetaCube).

One step walks away from the solved cube, labels every state on the way, and fits the network to those labels. The
network that made the labels is therefore frozen for a whole step, and no second copy is needed.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax

from cubejax.cube import symmetry
from cubejax.cube.engine import Cube, with_trait
from cubejax.cube.hashing import hashes
from cubejax.cube.puzzle import States
from cubejax.cube.scramble import Avoid, Walks, random_walks
from cubejax.errors import require, require_between, require_positive, require_types
from cubejax.guides.flax_model import as_model
from cubejax.guides.guide import Advice, Guide
from cubejax.guides.network import Network
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import spread
from cubejax.hardware.promotion import standard_promotion
from cubejax.hardware.selection import distinct
from cubejax.hardware.sizes import sizes
from cubejax.learn.descent import AnyNetwork, AnyOptimiser, AnyPuzzle, Descent, solve_rate
from cubejax.learn.held_out import held_out, require_hold_out
from cubejax.learn.optimiser import Optimiser

_LABELLED_AT_ONCE = 512  # Bounds the memory that the children's activations take.
_STICKERS_AT_ONCE = 2**25  # A CPU looks for repeats among this many stickers' worth of children.


class Samples(NamedTuple):
    states: States  # uint8[samples, stickers]
    value: jax.Array  # float32[samples]
    policy: jax.Array  # float32[samples, moves]: probabilities
    weight: jax.Array  # float32[samples]
    first_moves: jax.Array  # int32[samples]: the walk's first move, which undoes the last of the inverse's walk


class ADIState(NamedTuple):
    weights: Any
    optimiser: optax.OptState
    steps: jax.Array  # int32[]


@dataclass(frozen=True)
class ADI:
    """Autodidactic iteration, a learner for `train` and `fit`. The defaults are tuned for the 2x2x2.

    Its metrics are value_loss, policy_loss, mean_label and solve_rate.

    Attributes:
        cube: The puzzle and its moves.
        network: A `Network`, or a Flax module, linen or NNX, that maps uint8[batch, stickers] to
            (value[batch], logits[batch, moves]). The value is the number of moves left.
        optimiser: An `Optimiser`, or any Optax transformation. A run makes steps x epochs x `batches` updates.
        steps: Rounds of scrambling, labelling and fitting.
        walks: Walks in each step.
        walk_length: Turns in each walk.
        avoid: What a walk never does: nothing, undo its last move, or waste a move on one axis.
        batch: States in each update.
        epochs: Passes over each step's states.
        bootstrap: The last share of the steps, whose labels come from the network. Before it they are the walk's length
            and its last move, which need no network.
        bounded: Keep each label between 1 and its walk's length, which the paper does not. It pins the goal too.
        weight_by_depth: Weight each state by 1 / (its walk's length so far), as DeepCube does.
        policy_weight: The policy loss's weight beside the value loss.
        pin_goal: Give a solved child the value 0, whatever the network says. With neither this nor `bounded`, the
            labels are those of Algorithm 1 as printed, in which nothing fixes the level of the values.
        test_cubes: Fixed scrambles, of up to walk_length turns, on which each step measures the solve rate; 0 for none.
        hold_out: The share of the states that never get a loss. `held_out` says which they are.
    """

    cube: AnyPuzzle = field(default_factory=lambda: Cube(2, fixed_corner=True))
    network: AnyNetwork = field(default_factory=lambda: Network(("pairs",), (192,), symmetric=True))
    optimiser: AnyOptimiser = field(default_factory=lambda: Optimiser(learning_rate=5e-3, decay=0.7))
    steps: int = 150
    walks: int = 2048
    walk_length: int = 16
    avoid: Avoid = "waste"
    batch: int = 2048
    epochs: int = 1
    bootstrap: float = 0.95
    bounded: bool = True
    weight_by_depth: bool = False
    policy_weight: float = 0.3
    pin_goal: bool = False
    test_cubes: int = 64
    hold_out: float = 0.0

    def __post_init__(self) -> None:
        require_types(self)
        require_positive(self, "steps", "walks", "walk_length", "batch", "epochs")
        require_between(self, 0, 1, "bootstrap")
        require_between(self, 0, math.inf, "policy_weight", "test_cubes")
        require_hold_out(self.hold_out)
        samples = self.walks * self.walk_length
        require(self.batch <= samples, f"batch ({self.batch}) cannot exceed walks x walk_length ({samples})")
        self._descent()  # Refuses now a network or an optimiser that cannot be used.

    @property
    def batches(self) -> int:
        """Updates in each epoch."""
        return self.walks * self.walk_length // self.batch

    def _descent(self) -> Descent:
        return Descent.of(self.cube, self.network, self.optimiser, self.steps * self.epochs * self.batches)

    @standard_promotion
    def init(self, key: chex.PRNGKey) -> ADIState:
        """The state before the first step."""
        return self.restart(ADIState(as_model(self.network).init(self.cube, key), (), jnp.int32(0)))

    def restart(self, state: ADIState) -> ADIState:
        """The same weights, at the start of the schedule."""
        return ADIState(state.weights, self._descent().init(state.weights), jnp.int32(0))

    def guide(self, state: ADIState) -> Guide:
        """The network as it stands, for any search."""
        return Guide(self.cube, as_model(self.network), state.weights)

    @standard_promotion
    def step(self, state: ADIState, key: chex.PRNGKey) -> tuple[ADIState, dict[str, jax.Array]]:
        """Walks, labels and fits once. Returns the next state and the step's metrics."""
        walk_key, order_key = jax.random.split(key)
        samples = self._label(state, random_walks(self.cube, walk_key, self.walks, self.walk_length, self.avoid))

        def update(state: ADIState, draw: tuple[jax.Array, chex.PRNGKey]) -> tuple[ADIState, dict[str, jax.Array]]:
            batch = spread(jax.tree.map(lambda x: x[draw[0]], samples))
            loss = partial(self._loss, batch)
            weights, optimiser, metrics = self._descent().update(
                *state[:2], batch.states, loss, draw[1], both_ends=True
            )
            return ADIState(weights, optimiser, state.steps), metrics

        # Walks are independent, so shuffling whole walks mixes the batches at a fraction of the cost of a full sort.
        order = jax.vmap(lambda key: jax.random.permutation(key, self.walks))(jax.random.split(order_key, self.epochs))
        rows = order[..., None] + self.walks * jnp.arange(self.walk_length)[None, None]
        rows = rows.reshape(self.epochs, -1)[:, : self.batches * self.batch].reshape(-1, self.batch)
        state, metrics = jax.lax.scan(update, state, (rows, jax.random.split(jax.random.fold_in(key, 2), len(rows))))
        metrics = jax.tree.map(jnp.mean, metrics) | {"mean_label": samples.value.mean()}
        metrics |= solve_rate(self.guide(state), self.test_cubes, self.walk_length)
        return state._replace(steps=state.steps + 1), metrics

    def _label(self, state: ADIState, walks: Walks) -> Samples:
        states = jax.lax.collapse(walks.states, 0, 2)
        depths = jnp.repeat(jnp.arange(1, self.walk_length + 1, dtype=jnp.float32), self.walks)

        def from_walks() -> tuple[jax.Array, jax.Array]:
            return depths, jax.nn.one_hot(
                self.cube.inverse_moves[walks.moves.ravel()], self.cube.no_move, dtype=jnp.float32
            )

        def from_network() -> tuple[jax.Array, jax.Array]:
            return self._look_ahead(self.guide(state), states, depths)

        if self.bootstrap in (0, 1):
            value, policy = from_network() if self.bootstrap else from_walks()
        else:
            value, policy = jax.lax.cond(
                state.steps < round((1 - self.bootstrap) * self.steps), from_walks, from_network
            )
        weight = 1 / depths if self.weight_by_depth else jnp.ones_like(depths)
        if self.hold_out:
            weight = jnp.where(held_out(self.cube, states, self.hold_out), 0.0, weight)
        weight /= jnp.where(weight.any(), weight.mean(), 1.0)
        return Samples(states, value, policy, weight, jnp.tile(walks.moves[0], self.walk_length))

    def _look_ahead(self, guide: Guide, states: States, depths: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Labels each state by its best child: lines 5 to 10 of Algorithm 1, with the sign of the value reversed."""

        def costs_of(states: States) -> jax.Array:
            children = self.cube.children(spread(states))
            values = _values(guide, children) if sizes().lookups else guide.value(children)
            solved = self.cube.is_solved(children)
            if self.bounded:
                return 1 + jnp.where(solved, 0.0, jnp.maximum(values, 1.0))
            return jnp.where(solved, (0.0 if self.pin_goal else values) - 1, values + 1)

        together = (
            _STICKERS_AT_ONCE // (self.cube.no_move * self.cube.stickers) if sizes().lookups else _LABELLED_AT_ONCE
        )
        costs = in_chunks(costs_of, states, together * jax.device_count())
        value, policy = costs.min(-1), jax.nn.one_hot(costs.argmin(-1), self.cube.no_move, dtype=jnp.float32)
        if not self.bounded:
            return value, policy
        # Several moves are often equally good. Sharing the label among them spares the network an arbitrary choice.
        policy = jax.nn.softmax(-4 * costs)
        return jnp.where(self.cube.is_solved(states), 0.0, jnp.minimum(value, depths)), policy

    def _loss(self, batch: Samples, advice: Advice) -> tuple[jax.Array, dict[str, jax.Array]]:
        value, logits = advice
        value_loss = jnp.mean(batch.weight * optax.squared_error(value, batch.value))
        assert logits is not None
        if logits.ndim == 2:
            surprise = optax.softmax_cross_entropy(logits, batch.policy)
        else:
            surprise = optax.softmax_cross_entropy(logits[:, 0], batch.policy) / 2
            surprise += optax.softmax_cross_entropy_with_integer_labels(logits[:, 1], batch.first_moves) / 2
        policy_loss = jnp.mean(batch.weight * surprise)
        return value_loss + self.policy_weight * policy_loss, {"value_loss": value_loss, "policy_loss": policy_loss}


def _values(guide: Guide, states: States) -> jax.Array:
    """`guide.value`, asked once about states that it cannot tell apart."""
    cube, rows, chunk = guide.cube, jax.lax.collapse(states, 0, states.ndim - 1), 4 * sizes().rows

    def keys_of(states: States) -> jax.Array:
        if isinstance(guide.model, Network) and guide.model.symmetric and not guide.model.shared(cube):
            classes = symmetry.classes(with_trait(cube, "symmetry", "a symmetric network"), states)
            return hashes(classes[:, None].view(jnp.uint8))
        return hashes(states)

    chosen, count, places = distinct(in_chunks(keys_of, rows, chunk))
    return in_chunks(lambda x: guide.value(spread(rows[x])), chosen, chunk, count)[places].reshape(states.shape[:-1])
