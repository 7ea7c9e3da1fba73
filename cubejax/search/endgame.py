"""A hash table of the 3x3x3 states near the goal, where a beam search can stop early."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct

from cubejax.caches import cached_arrays
from cubejax.cube import geometry
from cubejax.cube.engine import Cube, Moves, States
from cubejax.cube.hashing import hashes
from cubejax.errors import require
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.promotion import standard_promotion

FAR = 255
_DEEPEST = {"qtm": 6, "htm": 5}  # About a million states. One move more takes ten times the memory to save 5%.


@struct.dataclass
class Endgame:
    cube: Cube = struct.field(pytree_node=False)
    depth: int = struct.field(pytree_node=False)
    window: int = struct.field(pytree_node=False)  # the size of the largest bucket
    starts: jax.Array  # int32[buckets]: where each bucket begins; the low bits of a state's first hash choose one
    entries: jax.Array  # uint32[states + window, 2]: the hashes, with the distance in place of the first's low 3 bits

    def distance(self, states: States) -> jax.Array:
        """int32[batch]: the true distance, or `FAR` beyond the table's depth."""
        keys = hashes(states)
        starts = self.starts[keys[:, 0] % len(self.starts)]
        near = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(self.entries, start, self.window))(starts)
        found = (near[..., 0] >> 3 == keys[:, :1] >> 3) & (near[..., 1] == keys[:, 1:])
        return jnp.where(found, near[..., 0] & 7, FAR).min(-1).astype(jnp.int32)

    def finish(self, state: States) -> Moves:
        """int32[depth]: a shortest way home from one state in the table."""

        def descend(state: States, _: None) -> tuple[States, Moves]:
            nearest = self.distance(self.cube.children(state)).argmin()
            move = jnp.where(self.cube.is_solved(state), self.cube.no_move, nearest)
            return self.cube.step(state, move), move

        return jax.lax.scan(descend, state, length=self.depth)[1]


@cache
@standard_promotion
def endgame(cube: Cube, depth: int | None = None) -> Endgame:
    """Every state within `depth` moves of solved: by default 6 quarter turns, or 5 half turns. It is cached."""
    require(cube.size == 3, "an endgame table is for the 3x3x3: on the 2x2x2 it would be part of the exact table")
    depth = _DEEPEST[cube.metric] if depth is None else depth
    require(1 <= depth <= _DEEPEST[cube.metric], f"depth must be between 1 and {_DEEPEST[cube.metric]}, not {depth}")
    with jax.ensure_compile_time_eval():
        table = cached_arrays(f"endgame-3x3x3-{cube.metric}-{depth}-v1", lambda: _build(cube, depth))
        return Endgame(cube, depth, int(table["window"]), jnp.asarray(table["starts"]), jnp.asarray(table["entries"]))


def _build(cube: Cube, depth: int) -> dict[str, np.ndarray]:
    layers = [geometry.solved_stickers(3)[None]]
    for _ in range(depth):
        # Later layers hold earlier states again. Keeping each state's first appearance, below, drops those.
        distinct = np.unique(layers[-1].view("V54")).view(np.uint8).reshape(-1, 54)
        layers.append(np.ascontiguousarray(distinct[:, cube.permutations[:-1]]).reshape(-1, 54))
    keys = np.array(jax.jit(lambda states: in_chunks(hashes, states, 4096))(np.concatenate(layers)))
    first = np.unique(keys.view(np.uint64), return_index=True)[1]
    keys, distances = keys[first], np.repeat(np.arange(depth + 1, dtype=np.uint32), list(map(len, layers)))[first]
    count = 2 << len(keys).bit_length()
    buckets = keys[:, 0] % count
    sizes = np.bincount(buckets, minlength=count)
    keys[:, 0] = keys[:, 0] >> 3 << 3 | distances
    entries = np.pad(keys[buckets.argsort()], ((0, sizes.max()), (0, 0)), mode="edge")
    return {"window": sizes.max(), "starts": (sizes.cumsum() - sizes).astype(np.int32), "entries": entries}
