"""How to search for a goal whose parity the guide cannot foresee, as an even cube's reduction.

One line in four has the right parity, by luck. So many passes that give up early do better than a wide one.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.search.base import Task, Why, Widening, reasons
from cubejax.search.beam import Beam, Layer
from cubejax.search.clocked import time_left
from cubejax.search.passes import Passes

_USUAL_WIDTH, _FIRST_WIDTH, _NARROWEST = 2048, 512, 256
# When to give up, as shares of `max_moves`. A beam that starts beside a wrong parity must have the layers to mend it.
_EARLY, _LATE = 1 / 6, 1 / 3
_DRAWS = 56, 14  # The passes that a budget should hold, before there is a solution and after.


@dataclass(frozen=True)
class ImpatientBeam(Beam):
    """A line with the wrong parity costs ten moves to mend, and one that is stuck seldom gets free. It leaves both."""

    @classmethod
    def usual(cls, task: Task, seconds: float | None) -> Self:
        return cls(_USUAL_WIDTH)

    def stop(self, task: Task, layer: Layer) -> jax.Array:
        late = layer.depth >= task.cube.max_moves * jnp.where(layer.front.seems_solved(task.cube), _EARLY, _LATE)
        return super().stop(task, layer) | reasons(done=late)


class Draws(Passes):
    """Tries every way up before a wider search, and keeps the shortest solution."""

    attempts = 24

    @cached_property
    def _tried(self) -> Counter[int]:
        """The ways up that have been taken at each width."""
        return Counter()

    def spend(self, search: Widening, most: int) -> None:
        width, rows, ways = min(most, _FIRST_WIDTH), np.arange(1), self.ways.shape[1]
        while time_left(self.clock, search) > 0:
            while self._tried[width] == ways:
                width *= 2
            if width > most:
                break
            began, self.count = self.clock.seconds, self._tried[width]
            self.run(search.resized(self.task, width), rows)
            self._tried[width] += 1
            if self.why[0] & Why.WHOLE:
                return
            if solved := bool(self.best.solved[0]):
                self.task = replace(self.task, longest=np.int32(self.best.length[0] - 1))
            # The whole budget sets the width, or the last passes would be too narrow to improve on the others.
            fitting = width * self.clock.budget / (self.clock.seconds - began) / _DRAWS[solved]
            width = min(most, 4 * width, 1 << max(int(fitting * 2**0.5), _NARROWEST).bit_length() - 1)
        self.why[0] = 0  # The time is what stopped it.
