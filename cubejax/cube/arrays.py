"""Checks on arrays of stickers. A traced array has only its shape and dtype checked."""

from typing import Any, Literal, TypeAlias

import jax
import numpy as np

from cubejax.errors import InputError, is_traced, require

Check: TypeAlias = Literal["shape", "colours", "counts"]


def checked_states(states: Any, goal: np.ndarray, check: Check, rank: int | None) -> Any:
    """Integers of any dtype, as uint8[..., stickers].

    "shape" lets uint8 through with any labels. "colours" wants each to be one of the goal's, but does not wait for an
    array that is on a device already. "counts" also wants as many of each colour as the goal has.
    """
    stickers = len(goal)
    if not isinstance(states, jax.Array):
        try:
            states = np.asarray(states)
        except ValueError:
            raise InputError(f"states must be rows of {stickers} stickers, and these rows differ in length") from None
    wanted = f"[{ {None: '..., ', 1: '', 2: 'batch, '}[rank] }{stickers}]"
    fits = states.shape[-1:] == (stickers,) and rank in (None, states.ndim)
    require(fits, f"states must have shape {wanted}, not {list(states.shape)}")
    require(np.issubdtype(states.dtype, np.integer), f"states must be integers, not {states.dtype}")
    on_device = isinstance(states, jax.Array)
    readable = not is_traced(states) and (not on_device or states.is_fully_addressable)
    if readable and (check == "counts" or states.dtype != np.uint8 or (check == "colours" and not on_device)):
        _require_colours(np.asarray(states), goal, check == "counts")
    return states if states.dtype == np.uint8 else states.astype(np.uint8)


def _require_colours(states: np.ndarray, goal: np.ndarray, counted: bool) -> None:
    last = int(goal.max())
    if states.min(initial=0) < 0 or states.max(initial=0) > last:
        place = np.argwhere((states < 0) | (states > last))[0]
        raise InputError(f"a colour is 0 to {last}, but states{place.tolist()} is {states[tuple(place)]}")
    for colour, each in enumerate(np.bincount(goal) if counted else ()):
        counts = (states == colour).sum(-1)
        if (counts != each).any():
            row = np.argwhere(counts != each)[0].tolist()
            found = f"states{row or ''} has {counts[tuple(row)]} of colour {colour}"
            raise InputError(f"{found}, but a solved state has {each}")
