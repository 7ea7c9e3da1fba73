"""The exact 2x2x2 table as a guide. Greedy search on it is optimal."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from cubejax.cube import exact
from cubejax.cube.engine import Cube, Metric, States
from cubejax.guides.guide import Advice, Guide


@dataclass(frozen=True)
class Table:
    """Advice that is stored for every 2x2x2, in the order of `exact.index_of`."""

    def advise(self, cube: Cube, weights: dict[str, jax.Array], states: States) -> Advice:
        indices = exact.index_of(states)
        return Advice(**{part: table[indices] for part, table in weights.items()})


def exact_guide(metric: Metric = "qtm") -> Guide:
    """A guide whose value is the true distance of a 2x2x2 in `metric`, "qtm" or "htm". It turns only U, R and F."""
    return Guide(Cube(2, metric, fixed_corner=True), Table(), {"value": jnp.asarray(exact.distances(metric))})
