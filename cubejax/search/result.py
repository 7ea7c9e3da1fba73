"""What every search returns."""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp

from cubejax.cube.engine import Cube, Moves, States
from cubejax.errors import require
from cubejax.guides.guide import Guide


class Stop(enum.IntEnum):
    """Why a search ended. Neither failure says that the cube cannot be solved."""

    SOLVED = 0
    BUDGET = 1  # It ran out of moves, simulations, generations or time.
    STUCK = 2  # It had nothing left to try.


class Result(NamedTuple):
    moves: Moves  # int32[batch, longest]: the solution, then `no_move`; all `no_move` where none was found
    length: jax.Array  # int32[batch]: the number of moves, or 0 where none was found
    solved: jax.Array  # bool[batch]
    nodes: jax.Array  # float32[batch]: the states that were judged, which can outgrow an int32
    stop: jax.Array  # int32[batch]: a `Stop`


def conclude(cube: Cube, states: States, moves: Moves, nodes: jax.Array, stuck: jax.Array | bool = False) -> Result:
    """Replays int[batch, longest] moves, which may have `no_move` anywhere, and reports those that do solve."""
    solved = cube.is_solved(cube.apply(states, moves))
    real = (moves != cube.no_move) & solved[:, None]
    places = jnp.where(real, real.cumsum(-1) - 1, moves.shape[-1])
    rows = jnp.arange(len(moves))[:, None]
    packed = jnp.full(moves.shape, cube.no_move).at[rows, places].set(moves.astype(jnp.int32), mode="drop")
    stop = jnp.where(solved, Stop.SOLVED.value, jnp.where(stuck, Stop.STUCK.value, Stop.BUDGET.value))
    return Result(packed, real.sum(-1), solved, jnp.broadcast_to(nodes, solved.shape).astype(jnp.float32), stop)


def require_value(guide: Guide, search: str) -> None:
    """Refuses a guide with only a policy, and names the searches that do suit it."""
    require("value" in guide.parts, f"{search} needs a value, and this guide has only a policy: use greedy or beam")
