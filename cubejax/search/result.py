"""What every search returns."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.display import summarised
from cubejax.errors import require
from cubejax.guides.guide import Guide


class Stop(enum.IntEnum):
    """Why a search ended. Neither failure says that the cube cannot be solved."""

    SOLVED = 0
    BUDGET = 1  # It ran out of moves, simulations, generations or time.
    STUCK = 2  # It had nothing left to try.


@summarised
class Result(NamedTuple):
    """What a search found for a batch of cubes.

    Attributes:
        moves: int32[batch, longest]: the solution, then `no_move`; all `no_move` where none was found.
        length: int32[batch]: the number of moves, or 0 where none was found. For an average use `mean_length`.
        solved: bool[batch].
        nodes: float32[batch]: the states that were judged, which can outgrow an int32.
        stop: int32[batch]: a `Stop`.
    """

    moves: Moves
    length: jax.Array
    solved: jax.Array
    nodes: jax.Array
    stop: jax.Array

    @property
    def mean_length(self) -> jax.Array:
        """float32[]: the mean over the solved cubes, and NaN if there are none."""
        return jnp.mean(self.length.astype(jnp.float32), axis=-1, where=self.solved)

    def texts(self, cube: Puzzle) -> list[str | None]:
        """Each solution as move text, such as "R U' F", with None where there is none. It runs on the host."""
        moves, solved = np.asarray(self.moves), np.asarray(self.solved)
        return [" ".join(cube.names(row)) if found else None for row, found in zip(moves, solved, strict=True)]

    def _facts(self) -> dict[str, object]:
        solved, length, nodes = (np.asarray(x) for x in (self.solved, self.length, self.nodes))
        mean = {"mean length": f"{length[solved].mean():.2f}"} if solved.any() else {}
        count = f"{solved.sum():,} of {' x '.join(map(str, solved.shape or (1,)))}"
        return {"solved": count, **mean, "nodes": f"{nodes.sum():,.0f}"}


def conclude(cube: Puzzle, states: States, moves: Moves, nodes: jax.Array, stuck: jax.Array | bool = False) -> Result:
    """Replays int[batch, longest] moves, which may have `no_move` anywhere, and reports those that do solve."""
    solved = cube.is_solved(cube.apply(states, moves))
    real = (moves != cube.no_move) & solved[:, None]
    places = jnp.where(real, real.cumsum(-1) - 1, moves.shape[-1])
    rows = jnp.arange(len(moves))[:, None]
    packed = jnp.full(moves.shape, cube.no_move, jnp.int32).at[rows, places].set(moves.astype(jnp.int32), mode="drop")
    stop = jnp.where(solved, Stop.SOLVED.value, jnp.where(stuck, Stop.STUCK.value, Stop.BUDGET.value))
    nodes = jnp.broadcast_to(nodes, solved.shape).astype(jnp.float32)
    return Result(packed, real.sum(-1, dtype=jnp.int32), solved, nodes, stop.astype(jnp.int32))


def require_value(guide: Guide, search: str) -> None:
    """Refuses a guide with only a policy, and names the searches that do suit it."""
    require("value" in guide.parts, f"{search} needs a value, and this guide has only a policy: use greedy or beam")
