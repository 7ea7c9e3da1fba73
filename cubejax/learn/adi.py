"""Autodidactic iteration (McAleer et al., 2018; Algorithm 1 of Bowman et al.'s BetaCube).

One step walks away from the solved cube, labels every state on the way, and fits the network to those labels. The
network that made the labels is therefore frozen for a whole step, and no second copy is needed.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp
import optax

from cubejax.cube.engine import Cube
from cubejax.cube.painted import as_subgoal
from cubejax.cube.puzzle import Puzzle, States
from cubejax.cube.scramble import Avoid, Walks, random_walks
from cubejax.errors import require, require_between, require_positive, require_types
from cubejax.guides.flax_model import as_model
from cubejax.guides.guide import Advice, Guide
from cubejax.guides.network import FOR_SMALL_CUBES, usual_network
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import spread
from cubejax.hardware.promotion import standard_promotion
from cubejax.hardware.sizes import sizes
from cubejax.learn import own_search
from cubejax.learn.descent import AnyNetwork, AnyOptimiser, AnyPuzzle, Descent, solve_rate
from cubejax.learn.held_out import held_out, require_hold_out
from cubejax.learn.optimiser import Optimiser
from cubejax.learn.own_search import Bounds
from cubejax.learn.repeats import each_once, values_once

_LABELLED_AT_ONCE = 512  # Bounds the memory that the children's activations take.
_USUAL_WALK = 16
_SEARCHED = 0.3  # The states from searches that join a batch, as a share of those from walks.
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


class SearchingState(NamedTuple):
    """An `ADIState` of a learner that searches."""

    weights: Any
    optimiser: optax.OptState
    steps: jax.Array
    bounds: Bounds


State: TypeAlias = ADIState | SearchingState


@dataclass(frozen=True)
class ADI:
    """Autodidactic iteration, a learner for `train` and `fit`. The defaults are tuned for the 2x2x2.

    Its metrics are value_loss, policy_loss, mean_label and solve_rate.

    Attributes:
        cube: The puzzle and its moves.
        network: A `Network`, or a Flax module, linen or NNX, that maps uint8[batch, stickers] to
            (value[batch], logits[batch, moves]). The value is the number of moves left. The default suits the puzzle.
        optimiser: An `Optimiser`, or any Optax transformation. A run makes steps x epochs x `batches` updates.
        steps: Rounds of scrambling, labelling and fitting.
        walks: Walks in each step.
        walk_length: Turns in each walk. The default is 16 on the 2x2x2 and the 3x3x3, or with a network of your choice.
            Otherwise, and for every subgoal, it comes from the puzzle's size.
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
        search: The last share of the steps, which also learn from the network's own beam searches: a state that a beam
            held long before it ended is not near the goal. It adds the metrics search_loss, search_solved and
            search_layers, which are 0 until it begins.
        search_beams: Beams in each such step. They start from the ends of its walks.
        search_width: Their width.
        distinct: Label and fit each state of a step once, where it first occurs, weighted by the root of how often it
            does. States that a symmetric 2x2x2 network sees alike count as one. So that shapes are fixed, this is the
            share of the step's states to take: those that differ are thinned or repeated to fill it. 0 takes them all.
    """

    cube: AnyPuzzle = field(default_factory=lambda: Cube(2, fixed_corner=True))
    network: AnyNetwork = field(default_factory=lambda: FOR_SMALL_CUBES)
    optimiser: AnyOptimiser = field(default_factory=lambda: Optimiser(learning_rate=5e-3, decay=0.7))
    steps: int = 150
    walks: int = 2048
    walk_length: int = None  # type: ignore[assignment]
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
    search: float = 0.0
    search_beams: int = 3
    search_width: int = 256
    distinct: float = 0.0

    def __post_init__(self) -> None:
        require(isinstance(self.cube, Puzzle), f"cube must be a Puzzle, not {self.cube!r}")
        network = usual_network(self.network, self.cube)
        if self.walk_length is None:
            own = network is not self.network or self.cube.whole != self.cube
            object.__setattr__(self, "walk_length", as_subgoal(self.cube).walk_length if own else _USUAL_WALK)
        object.__setattr__(self, "network", network)
        require_types(self)
        require_positive(self, "steps", "walks", "walk_length", "batch", "epochs", "search_beams", "search_width")
        require_between(self, 0, 1, "bootstrap", "search", "distinct")
        require(not self.search or self.search_beams <= self.walks, "search_beams cannot exceed walks")
        require_between(self, 0, math.inf, "policy_weight", "test_cubes")
        require_hold_out(self.hold_out)
        samples = self.walks * self.walk_length
        require(self.batch <= samples, f"batch ({self.batch}) cannot exceed walks x walk_length ({samples})")
        self._descent()  # Refuses now a network or an optimiser that cannot be used.

    @property
    def batches(self) -> int:
        """Updates in each epoch."""
        return max(1, round((self.distinct or 1) * self.walks * self.walk_length) // self.batch)

    def _descent(self) -> Descent:
        return Descent.of(self.cube, self.network, self.optimiser, self.steps * self.epochs * self.batches)

    @standard_promotion
    def init(self, key: chex.PRNGKey) -> State:
        """The state before the first step."""
        return self.restart(ADIState(as_model(self.network).init(self.cube, key), (), jnp.int32(0)))

    def restart(self, state: State) -> State:
        """The same weights, at the start of the schedule."""
        fresh = ADIState(state.weights, self._descent().init(state.weights), jnp.int32(0))
        if not self.search:
            return fresh
        return SearchingState(*fresh, own_search.no_bounds(self.cube, self.search_beams, self.walk_length))

    def guide(self, state: State) -> Guide:
        """The network as it stands, for any search."""
        return Guide(self.cube, as_model(self.network), state.weights)

    @standard_promotion
    def step(self, state: State, key: chex.PRNGKey) -> tuple[State, dict[str, jax.Array]]:
        """Walks, labels and fits once. Returns the next state and the step's metrics."""
        walks = random_walks(self.cube, jax.random.split(key)[0], self.walks, self.walk_length, self.avoid)
        samples = self._label(state, walks)

        def from_walks() -> tuple[State, dict[str, jax.Array]]:
            after, metrics = self._fit(state, samples, None, key)
            unused = ("search_loss", "search_solved", "search_layers") if self.search else ()
            return after, metrics | dict.fromkeys(unused, jnp.float32(0))

        if isinstance(state, SearchingState):
            searching = partial(self._search_and_fit, state, samples, walks.states[-1, : self.search_beams], key)
            state, metrics = jax.lax.cond(state.steps < round((1 - self.search) * self.steps), from_walks, searching)
        else:
            state, metrics = from_walks()
        metrics |= {"mean_label": samples.value.mean()}
        metrics |= solve_rate(self.guide(state), self.test_cubes, self.walk_length)
        return state._replace(steps=state.steps + 1), metrics

    def _search_and_fit(
        self, state: SearchingState, samples: Samples, starts: States, key: chex.PRNGKey
    ) -> tuple[State, dict[str, jax.Array]]:
        search_key, draw_key = jax.random.split(jax.random.fold_in(key, 3))
        new, found = own_search.search(self.guide(state), starts, search_key, self.search_width, self.walk_length)
        if self.hold_out:
            new = new._replace(least=jnp.where(held_out(self.cube, new.states, self.hold_out), 0, new.least))
        state = state._replace(bounds=own_search.remember(state.bounds, new))
        shape = self.epochs * self.batches, math.ceil(_SEARCHED * self.batch)
        after, metrics = self._fit(state, samples, own_search.draw(state.bounds, draw_key, shape), key)
        return after, metrics | found

    def _fit(
        self, state: State, samples: Samples, bounds: Bounds | None, key: chex.PRNGKey
    ) -> tuple[State, dict[str, jax.Array]]:
        """A step's updates. Any `bounds` have a batch for each."""

        def update(carry: tuple[Any, Any], draw: tuple[jax.Array, Bounds | None, chex.PRNGKey]) -> tuple[Any, Any]:
            rows, bounds, key = draw
            batch = spread(jax.tree.map(lambda x: x[rows], samples))
            states = batch.states if bounds is None else spread(jnp.concatenate([batch.states, bounds.states]))
            loss = partial(self._loss, batch, bounds)
            weights, optimiser, metrics = self._descent().update(*carry, states, loss, key, both_ends=True)
            return (weights, optimiser), metrics

        # Walks are independent, so shuffling whole walks mixes the batches at a fraction of the cost of a full sort.
        order_keys = jax.random.split(jax.random.split(key)[1], self.epochs)
        walks, length = (self.batches * self.batch, 1) if self.distinct else (self.walks, self.walk_length)
        order = jax.vmap(lambda key: jax.random.permutation(key, walks))(order_keys)
        rows = order[..., None] + walks * jnp.arange(length)[None, None]
        rows = rows.reshape(self.epochs, -1)[:, : self.batches * self.batch].reshape(-1, self.batch)
        draws = rows, bounds, jax.random.split(jax.random.fold_in(key, 2), len(rows))
        (weights, optimiser), metrics = jax.lax.scan(update, state[:2], draws)
        return state._replace(weights=weights, optimiser=optimiser), jax.tree.map(jnp.mean, metrics)

    def _label(self, state: State, walks: Walks) -> Samples:
        states, moves = jax.lax.collapse(walks.states, 0, 2), walks.moves.ravel()
        rows, repeats = jnp.arange(len(states), dtype=jnp.int32), jnp.ones(len(states), jnp.float32)
        if self.distinct:
            rows, repeats = each_once(self.guide(state), states, self.batches * self.batch)
            states, moves = states[rows], moves[rows]
        depths = (1 + rows // self.walks).astype(jnp.float32)

        def from_walks() -> tuple[jax.Array, jax.Array]:
            return depths, jax.nn.one_hot(self.cube.inverse_moves[moves], self.cube.no_move, dtype=jnp.float32)

        def from_network() -> tuple[jax.Array, jax.Array]:
            return self._look_ahead(self.guide(state), states, depths)

        if self.bootstrap in (0, 1):
            value, policy = from_network() if self.bootstrap else from_walks()
        else:
            value, policy = jax.lax.cond(
                state.steps < round((1 - self.bootstrap) * self.steps), from_walks, from_network
            )
        # Every solution passes the few states near the goal, so with no more weight than the rest they spoil it.
        weight = jnp.sqrt(repeats) / (depths if self.weight_by_depth else 1)
        if self.hold_out:
            weight = jnp.where(held_out(self.cube, states, self.hold_out), 0.0, weight)
        weight /= jnp.where(weight.any(), weight.mean(), 1.0)
        return Samples(states, value, policy, weight, walks.moves[0, rows % self.walks])

    def _look_ahead(self, guide: Guide, states: States, depths: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Labels each state by its best child: lines 5 to 10 of Algorithm 1, with the sign of the value reversed."""

        def costs_of(states: States) -> jax.Array:
            children = self.cube.children(spread(states))
            values = values_once(guide, children) if sizes().lookups else guide.value(children)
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

    def _loss(self, batch: Samples, bounds: Bounds | None, advice: Advice) -> tuple[jax.Array, dict[str, jax.Array]]:
        value, logits = jax.tree.map(lambda x: x[: self.batch], advice)
        value_loss = jnp.mean(batch.weight * optax.squared_error(value, batch.value))
        assert logits is not None
        if logits.ndim == 2:
            surprise = optax.softmax_cross_entropy(logits, batch.policy)
        else:
            surprise = optax.softmax_cross_entropy(logits[:, 0], batch.policy) / 2
            surprise += optax.softmax_cross_entropy_with_integer_labels(logits[:, 1], batch.first_moves) / 2
        policy_loss = jnp.mean(batch.weight * surprise)
        metrics = {"value_loss": value_loss, "policy_loss": policy_loss}
        if bounds is not None and advice.value is not None:
            metrics["search_loss"] = own_search.shortfall_loss(bounds, advice.value[self.batch :])
        return value_loss + self.policy_weight * policy_loss + metrics.get("search_loss", 0), metrics
