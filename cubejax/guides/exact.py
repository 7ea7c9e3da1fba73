"""The exact 2x2x2 table as a guide. Greedy search on it is optimal."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from cubejax.cube import exact
from cubejax.cube.engine import Cube, Metric, States
from cubejax.guides.guide import Advice, Guide


@dataclass(frozen=True)
class _Table:
    def advise(self, cube: Cube, weights: dict[str, jax.Array], states: States) -> Advice:
        return Advice(value=weights["distances"][exact.index_of(states)])


def exact_guide(metric: Metric = "qtm") -> Guide:
    """A guide whose value is the true distance of a 2x2x2."""
    return Guide(Cube(2, metric, fixed_corner=True), _Table(), {"distances": jnp.asarray(exact.distances(metric))})
