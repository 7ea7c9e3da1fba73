"""Judges a small puzzle's guide against the exact table."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import exact
from cubejax.cube.distances import FAR
from cubejax.cube.engine import Cube
from cubejax.cube.pieces import is_legal, normalise
from cubejax.cube.puzzle import Puzzle, States
from cubejax.display import summarised
from cubejax.draw.plots import PlotPath, figure
from cubejax.errors import require
from cubejax.guides.exact import Table, exact_guide
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.devices import split_rows
from cubejax.hardware.promotion import standard_promotion
from cubejax.hardware.sizes import sizes
from cubejax.run.progress import progress
from cubejax.search.greedy import greedy

_STATES_IN_A_CALL = 65_536
_ASKS = 60  # About how many states a greedy search by value asks about on the 2x2x2.


class Score(NamedTuple):
    """How greedy search did. Shares by distance are NaN where no state was drawn."""

    solved: float
    optimal: float
    solved_by_distance: np.ndarray
    optimal_by_distance: np.ndarray


@summarised
class Audit(NamedTuple):
    metric: str
    states: np.ndarray  # int[distances]: how many were judged
    greedy: dict[str, Score]  # by "value" and by "policy", as far as the guide has them
    value_error: float | None  # mean absolute error, in moves
    value_error_by_distance: np.ndarray | None

    def plot(self, path: PlotPath = None) -> Any:
        """The scores by distance as a Matplotlib figure, which is also saved if there is a path."""
        return plot_audit(path, self)

    def _facts(self) -> dict[str, object]:
        scores = {
            f"greedy by {by}": f"{x.solved:.2%} solved, {x.optimal:.2%} optimally" for by, x in self.greedy.items()
        }
        error = {} if self.value_error is None else {"value error": f"{self.value_error:.3g}"}
        return {"states": f"{self.states.sum():,}", "metric": self.metric, **scores, **error}


@standard_promotion
def all_states(puzzle: Puzzle) -> tuple[np.ndarray, np.ndarray]:
    """Every state of the 2x2x2, or of a puzzle of up to six million: uint8[states, stickers] and int32[states].

    The second is each state's true distance. A 2x2x2 has its DBL corner at home.
    """
    truth = exact.truth(puzzle)
    indices = np.arange(len(truth.distances), dtype=np.int32)
    return _collect("every state", lambda states: states, truth, indices), truth.distances.astype(np.int32)


@standard_promotion
def audit(
    guide: Guide,
    key: chex.PRNGKey | None = None,
    sample: int | None = None,
    max_moves: int = 50,
    states: States | None = None,
) -> Audit:
    """Judges a guide against the exact table, in the guide's own metric.

    Args:
        guide: Any guide for the 2x2x2, or for a puzzle of up to six million states.
        key: A PRNG key, if there is a sample to draw.
        sample: How many uniformly random states to judge. The default is all of them.
        max_moves: The moves that greedy search is allowed.
        states: int[batch, stickers]: judge just these, or a sample of them.

    Returns:
        `greedy["value"]` and `greedy["policy"]`, each with the shares `solved` and `optimal`; `value_error`, in moves;
        and the same by distance, with the number of `states` at each.
    """
    require(sample is None or sample > 0, f"sample must be above 0, not {sample}")
    require(sample is None or key is not None, "a sample needs a key")
    is_key = np.ndim(key) < 2 and np.size(key) <= 4  # type: ignore[arg-type]
    require(is_key, "audit's second argument is a PRNG key: to judge some states, use audit(guide, states=...)")
    guide.require_one()
    whole = exact.truth(guide.cube)
    truth = whole if states is None else _truth_of(guide.cube, states)
    indices = np.arange(len(truth.distances), dtype=np.int32)
    if sample is not None and key is not None:
        indices = np.asarray(jax.random.randint(key, (sample,), 0, len(indices)))
    elif _ASKS * len(indices) > len(whole.distances) and _can_tabulate(guide.cube, states):
        guide = _tabulated(guide, whole)
    distances = truth.distances[indices]
    counts = np.bincount(distances, minlength=whole.distances.max() + 1)

    def by_distance(x: np.ndarray) -> np.ndarray:
        return np.bincount(distances, x, len(counts)) / np.where(counts, counts, np.nan)

    scores = {}
    for by in sorted(guide.parts, reverse=True):
        lengths = _collect(f"audit by {by}", partial(_lengths, guide, by=by, max_moves=max_moves), truth, indices)
        solved, optimal = lengths >= 0, lengths == distances
        scores[by] = Score(float(solved.mean()), float(optimal.mean()), by_distance(solved), by_distance(optimal))
    if "value" not in scores:
        return Audit(guide.cube.metric, counts, scores, None, None)
    errors = np.abs(_collect("audit of values", partial(_ask, guide, part="value"), truth, indices) - distances)
    return Audit(guide.cube.metric, counts, scores, float(errors.mean()), by_distance(errors))


def plot_audit(path: PlotPath, audit: Audit) -> Any:
    """Draws the shares solved and solved optimally, and the value's error, against the true distance."""
    errors, label = audit.value_error_by_distance, f"true distance ({audit.metric.upper()})"
    with figure(path, 1 if errors is None else 2, title=f"Audit of {audit.states.sum():,} states") as panels:
        for index, (by, score) in enumerate(audit.greedy.items()):
            panels[0].plot(100 * score.solved_by_distance, "o-", color=f"C{index}", label=f"by {by}: solved")
            panels[0].plot(100 * score.optimal_by_distance, "x--", color=f"C{index}", label=f"by {by}: optimally")
        panels[0].set(xlabel=label, ylabel="% of states", title="greedy search")
        panels[0].legend()
        if errors is not None:
            panels[1].plot(errors, "o-")
            panels[1].set(xlabel=label, ylabel="moves", title="mean absolute error of the value", ylim=(0, None))
    return panels[0].figure


def _truth_of(cube: Puzzle, states: States) -> exact.Truth:
    """The distances of some states, all of which must have one."""
    rows, table = np.asarray(cube.checked(states, "counts", rank=2)), exact_guide(cube)
    require(len(rows) > 0, "there are no states to audit")

    def distances_of(states: States) -> jax.Array:
        found = _ask(table, states, "value").astype(jnp.int32)
        return jnp.where(is_legal(cube, states), found, FAR) if isinstance(cube, Cube) else found

    indices = np.arange(len(rows))
    distances = _collect("distances", distances_of, exact.Truth(indices, rows.__getitem__), indices)
    require(distances.max() < FAR, f"state {distances.argmax()} cannot be solved, so it has no distance to judge by")
    return exact.Truth(distances, rows.__getitem__)


def _can_tabulate(cube: Puzzle, states: States | None) -> bool:
    """A table holds the advice for 2x2x2s with DBL at home, and a guide may say otherwise of one held another way."""
    if not cube.traits >= {"an index", "inverses"}:
        return False
    return states is None or np.array_equal(states, jax.jit(normalise, static_argnums=0)(cube, cube.checked(states)))


def _tabulated(guide: Guide, truth: exact.Truth) -> Guide:
    """The same guide as a table of its advice, so that searches from many states ask about each only once."""
    indices = np.arange(len(truth.distances), dtype=np.int32)
    advice = {
        part: _collect(f"{part} of every state", partial(_ask, guide, part=part), truth, indices)
        for part in guide.parts
    }
    return Guide(guide.cube, Table(), jax.tree.map(jnp.asarray, advice))


def _collect(
    title: str, function: Callable[[States], jax.Array], truth: exact.Truth, indices: np.ndarray
) -> np.ndarray:
    size, parts = min(len(indices), _STATES_IN_A_CALL), []
    with progress(title, len(indices)) as report:
        for start in range(0, len(indices), size):
            parts.append(np.asarray(function(truth.states(np.resize(indices[start : start + size], size)))))
            report(min(start + size, len(indices)))
    return np.concatenate(parts)[: len(indices)]


@partial(jax.jit, static_argnames=("by", "max_moves"))
def _lengths(guide: Guide, states: States, by: Literal["value", "policy"], max_moves: int) -> jax.Array:
    """int32[batch]: the length of each greedy solution, or -1."""

    def solve(states: States) -> jax.Array:
        result = greedy(guide, states, max_moves, by)
        return jnp.where(result.solved, result.length, -1)

    return in_chunks(solve, states, 4 * sizes().rows * jax.device_count())


@partial(jax.jit, static_argnames="part")
def _ask(guide: Guide, states: States, part: str) -> jax.Array:
    def judge(guide: Guide, states: States) -> jax.Array:
        return in_chunks(lambda states: getattr(guide, part)(states), states, sizes().rows)

    return split_rows(judge, guide, states)
