"""Breadth-first search from the goal of any puzzle, and a hash table of the distances that it finds."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube
from cubejax.cube.hashing import class_hashes, hashes, with_views
from cubejax.cube.pieces import invert
from cubejax.cube.puzzle import Puzzle, States, require_puzzle
from cubejax.errors import InputError, require_whole
from cubejax.hardware.memory import free_host_bytes
from cubejax.hardware.promotion import standard_promotion

FAR = 255  # A table keeps a distance in 8 bits.
MOST_STATES = 6_000_000
_CHILDREN_IN_A_CALL, _CHILDREN_IN_A_BLOCK = 2**14, 2**22
_BYTES_BESIDE_A_STATE = 100

Layer = tuple[np.ndarray, np.ndarray]  # uint8[states, stickers], and their hashes as uint64[states]


class TooManyStates(InputError):
    """A search, or the table of its distances, stopped at its limit."""


@standard_promotion
def growth(puzzle: Puzzle, depth: int | None = None, max_states: int = MOST_STATES) -> list[int]:
    """The number of states at distance 0, 1, 2, ... from the solved one. A 2x2x2 counts the same any way up.

    States are told apart by 64-bit hashes. Among five million, the chance that two share one is below one in a million.

    Args:
        puzzle: Any puzzle.
        depth: The last distance to count. The default is all of them.
        max_states: It raises an `InputError` beyond this many, or sooner if they would not fit in memory.
    """
    require_puzzle(puzzle)
    require_whole(0, depth=depth)
    if "an index" in puzzle.traits:
        puzzle = Cube(2, puzzle.metric, fixed_corner=True)
    return [len(keys) for _, keys in itertools.islice(layers(puzzle, max_states), None if depth is None else depth + 1)]


def layers(puzzle: Puzzle, max_states: int = MOST_STATES, classes: bool = False) -> Iterator[Layer]:
    """The states at each distance, on the host. With `classes`, one for each of their `class_hashes`."""
    fitting = free_host_bytes() // (3 * puzzle.stickers + _BYTES_BESIDE_A_STATE)
    limit = "that fit in memory" if fitting < max_states else "that are allowed"
    states, most, counts = puzzle.goal[None], min(max_states, fitting), [1]
    before = keys = np.array(_hashes(puzzle, classes, states)).view(np.uint64)[:, 0]
    size = max(1, min(_CHILDREN_IN_A_BLOCK, most) // puzzle.no_move)
    while len(keys):
        yield states, keys
        # Every move has an inverse, so a child that was seen before is in this layer or the last.
        known, found = np.sort(np.r_[before, keys]), []
        counts.append(0)
        for start in range(0, len(states), size):
            found.append(_new_children(puzzle, classes, states[start : start + size], known))
            known, counts[-1] = np.sort(np.r_[known, found[-1][1]]), counts[-1] + len(found[-1][1])
            if sum(counts) > most:
                so_far = ", ".join(map(str, counts[:-1][:20]))
                raise TooManyStates(
                    f"the {puzzle} has more than the {most:,} states {limit}; by distance: {so_far}, ..."
                )
        before, (states, keys) = keys, map(np.concatenate, zip(*found, strict=True))


def _new_children(puzzle: Puzzle, classes: bool, parents: np.ndarray, known: np.ndarray) -> Layer:
    size = max(1, _CHILDREN_IN_A_CALL // puzzle.no_move)

    def in_calls(function: Callable[[np.ndarray], jax.Array], rows: np.ndarray) -> np.ndarray:
        calls = [np.resize(rows[start : start + size], (size, puzzle.stickers)) for start in range(0, len(rows), size)]
        return np.concatenate([function(call) for call in calls])[: len(rows)]

    if classes and with_views(puzzle):  # An inverse's children are not the inverses of the children.
        parents = np.r_[parents, in_calls(partial(_invert, puzzle), parents)]
    keys = in_calls(partial(_child_hashes, puzzle, classes), parents).view(np.uint64).ravel()
    order = keys.argsort()
    keys = keys[order]
    new = np.r_[True, keys[1:] != keys[:-1]] & (known[np.minimum(known.searchsorted(keys), len(known) - 1)] != keys)
    rows, moves = np.divmod(order[new], puzzle.no_move)
    children = parents[rows]
    for move, gather in enumerate(puzzle.permutations[:-1]):
        children[moves == move] = children[moves == move][:, gather]
    return children, keys[new]


_invert = jax.jit(invert, static_argnums=0)


@partial(jax.jit, static_argnums=(0, 1))
def _hashes(puzzle: Puzzle, classes: bool, states: States) -> jax.Array:
    return class_hashes(puzzle, states) if classes else hashes(puzzle.marks(states))


@partial(jax.jit, static_argnums=(0, 1))
def _child_hashes(puzzle: Puzzle, classes: bool, states: States) -> jax.Array:
    children = jax.lax.optimization_barrier(puzzle.children(states))
    return _hashes(puzzle, classes, jax.lax.collapse(children, 0, 2)).reshape(len(states), -1, 2)


def tabulate(found: list[np.ndarray]) -> dict[str, np.ndarray]:
    """A hash table, from the hashes of the states at each distance.

    window   the size of the largest bucket
    starts   int32[buckets]: where each bucket begins; the low bits of a state's first hash choose one
    entries  uint32[states + window, 2]: the hashes, with the distance in place of the first's low 8 bits
    """
    if len(found) > FAR:
        raise TooManyStates(f"a table holds distances up to {FAR - 1}, and this puzzle's reach {len(found) - 1}")
    keys = np.concatenate(found).view(np.uint32).reshape(-1, 2)
    count = 2 << len(keys).bit_length()
    buckets = keys[:, 0] % count
    sizes = np.bincount(buckets, minlength=count)
    keys[:, 0] = keys[:, 0] >> 8 << 8 | np.repeat(np.arange(len(found), dtype=np.uint32), list(map(len, found)))
    entries = np.pad(keys[buckets.argsort()], ((0, sizes.max()), (0, 0)), mode="edge")
    starts = (sizes.cumsum() - sizes).astype(np.int32)
    return {"window": sizes.max(), "starts": starts, "entries": entries, "depth": np.array(len(found) - 1)}


def look_up(window: int, starts: jax.Array, entries: jax.Array, keys: jax.Array) -> jax.Array:
    """int32[batch]: the distance in a table for each hash, uint32[batch, 2], or `FAR`."""
    near = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(entries, start, window))(
        starts[keys[:, 0] % len(starts)]
    )
    found = (near[..., 0] >> 8 == keys[:, :1] >> 8) & (near[..., 1] == keys[:, 1:])
    return jnp.where(found, near[..., 0] & FAR, FAR).min(-1).astype(jnp.int32)
