"""Learned guidance functions (Johnson, 2018): label the states of random walks by their turn, and fit a forest."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube, States
from cubejax.cube.scramble import Avoid, random_walks
from cubejax.errors import require, require_positive
from cubejax.guides.forest import Forest
from cubejax.guides.guide import Guide


class GradedSet(NamedTuple):
    """Ordered by label, and within a label by walk. Duplicates are kept, so that the labels are balanced."""

    states: States  # uint8[(turns + 1) * samples, stickers]
    labels: jax.Array  # int32[(turns + 1) * samples]: the turns made, from 0 to `turns`

    def up_to(self, turns: int, samples: int | None = None) -> "GradedSet":
        """The labels from 0 to `turns`, and at most `samples` of each, on the host."""
        labels = np.asarray(self.labels)
        kept = np.arange(len(labels)).reshape(labels[-1] + 1, -1)[: turns + 1, :samples].ravel()
        return jax.tree.map(lambda x: np.asarray(x)[kept], self)


@partial(jax.jit, static_argnames=("cube", "samples", "turns", "avoid"))
def graded_set(cube: Cube, key: chex.PRNGKey, samples: int, turns: int, avoid: Avoid = "undo") -> GradedSet:
    """Algorithm 1: every state of `samples` walks. The paper's walks avoid "nothing", and in Table IV an "undo"."""
    require(samples > 0 and turns > 0, f"samples and turns must be above 0, not {samples} and {turns}")
    walked = jax.lax.collapse(random_walks(cube, key, samples, turns, avoid).states, 0, 2)
    return GradedSet(
        jnp.concatenate([jnp.tile(cube.solved, (samples, 1)), walked]), jnp.arange(turns + 1).repeat(samples)
    )


@dataclass(frozen=True)
class LGF:
    """A random forest as a learned guidance function."""

    forest: Forest = field(default_factory=lambda: Forest("mean"))
    trees: int = 10
    """Trees in the forest."""
    depth: int = 20
    """The most tests on a path through a tree."""
    leaf: int = 1
    """The fewest samples in a leaf."""

    def __post_init__(self) -> None:
        require_positive(self, "trees", "depth", "leaf")

    def classifier(self, seed: int = 0) -> Any:
        """An unfitted `RandomForestClassifier` that uses every core."""
        from sklearn.ensemble import RandomForestClassifier  # It takes a second, which solving need not spend.

        return RandomForestClassifier(
            self.trees, max_depth=self.depth, min_samples_leaf=self.leaf, n_jobs=-1, random_state=seed
        )

    def fit(self, cube: Cube, graded: GradedSet, seed: int = 0) -> Guide:
        """Fits on the host, and returns a guide that runs on the device."""
        return self.forest.guide(cube, self.classifier(seed).fit(*jax.device_get(graded)))
