"""A user's own fitness: a function of the state in which an episode ends."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.puzzle import States
from cubejax.errors import require
from cubejax.guides.policy_tree import CUBE

LEVELS = 254  # Selection keeps a cost, and one more than it, in a byte.
_WALKS, _TURNS = 256, 24


@dataclass(frozen=True)
class OwnCost:
    """A function from uint8[batch, 54] to costs, with what it gave on some fixed scrambles.

    Attributes:
        function: Lower is better, and 0 is the goal.
        highest: Its highest cost on those scrambles, which earns no reward.
        digest: Of its costs on them. A folder cannot store code, so this is how it knows another function.
    """

    function: Callable[[States], jax.Array]
    highest: float
    digest: str

    @classmethod
    def of(cls, function: Callable[[States], jax.Array]) -> "OwnCost":
        """Refuses a function that could not guide evolution."""
        states = _scrambles()
        with jax.core.eval_context():
            costs = np.asarray(jax.jit(function)(states))
        shapes = f"but for {len(states)} states it returns shape {costs.shape}"
        require(costs.shape == (len(states),), f"a fitness must map uint8[batch, 54] to costs[batch], {shapes}")
        finite = costs[np.isfinite(costs)].astype(np.float32)
        require(len(np.unique(finite)) > 1, "this fitness gives all scrambles the same cost, or none that is finite")
        require(finite.min() >= 0, f"a fitness is a cost, which is 0 at its best, but this one gives {finite.min():g}")
        # Rounded, so that a run resumes on a device that rounds differently.
        coarse = np.nan_to_num(costs.astype(np.float32) / finite.max(), nan=-1, posinf=-1, neginf=-1).astype(np.float16)
        return cls(function, float(f"{finite.max():.4g}"), hashlib.sha256(coarse.tobytes()).hexdigest()[:16])

    def __call__(self, stickers: jax.Array) -> jax.Array:
        """uint8[54, batch] -> uint8[batch]: the cost in `LEVELS` steps, rounded up. NaN counts as the highest."""
        levels = jnp.ceil(jnp.asarray(self.function(stickers.T), jnp.float32) * (LEVELS / self.highest))
        return jnp.clip(jnp.nan_to_num(levels, nan=LEVELS), 0, LEVELS).astype(jnp.uint8)


def _scrambles() -> np.ndarray:
    """uint8[states, 54]: the solved cube, and every state of some walks. RandomState's stream is frozen."""
    states = [np.tile(CUBE.goal, (_WALKS, 1))]
    for moves in np.random.RandomState(0).randint(0, CUBE.no_move, (_TURNS, _WALKS)):
        states.append(np.take_along_axis(states[-1], CUBE.permutations[moves], axis=1))
    return np.concatenate(states)
