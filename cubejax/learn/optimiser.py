"""The optimiser that the network learners share."""

from dataclasses import dataclass
from typing import Any, Literal

import jax
import optax
from optax.contrib import MuonDimensionNumbers, muon

from cubejax.errors import require_between, require_positive, require_types


@dataclass(frozen=True)
class Optimiser:
    """How the weights are updated.

    Attributes:
        name: Muon updates the hidden matrices, and leaves biases and output layers to Adam.
        learning_rate: The peak learning rate.
        decay: The last share of the run, over which the learning rate falls linearly to 0.
        weight_decay: Decoupled weight decay, for Muon and Adam.
        restart: The share of the run after which the learning rate starts over, or 0 for never. Each part decays by
            itself.
    """

    name: Literal["muon", "adam", "rmsprop"] = "muon"
    learning_rate: float = 3e-3
    decay: float = 0.5
    weight_decay: float = 0.0
    restart: float = 0.0

    def __post_init__(self) -> None:
        require_types(self)
        require_positive(self, "learning_rate")
        require_between(self, 0, 1, "decay", "weight_decay", "restart")

    def schedule(self, updates: int) -> optax.Schedule:
        """The learning rate at each of a run's updates."""

        def part(updates: int) -> optax.Schedule:
            falling = round(self.decay * updates)
            return optax.linear_schedule(self.learning_rate, 0.0, falling, transition_begin=updates - falling)

        first = round(self.restart * updates)
        return optax.join_schedules([part(first), part(updates - first)], [first]) if first else part(updates)

    def build(self, updates: int) -> optax.GradientTransformation:
        rate = self.schedule(updates)
        if self.name == "rmsprop":
            return optax.rmsprop(rate, eps=1e-7, eps_in_sqrt=False)
        if self.name == "adam":
            return optax.adamw(rate, weight_decay=self.weight_decay)
        # Matching Adam's update size lets one learning rate serve both halves.
        return muon(rate, weight_decay=self.weight_decay, consistent_rms=0.2, muon_weight_dimension_numbers=_hidden)


def _hidden(weights: Any) -> Any:
    def label(path: Any, array: jax.Array) -> MuonDimensionNumbers | None:
        name = jax.tree_util.keystr(path)
        is_matrix = array.ndim == (3 if name.endswith("['kernels']") else 2)  # Shared weights are a stack of blocks.
        return MuonDimensionNumbers(array.ndim - 2, array.ndim - 1) if is_matrix and "output" not in name else None

    return jax.tree.map_with_path(label, weights)
