"""Spreads work over every device that JAX can see. With one device, all of this does nothing."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import psutil
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")


def mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("batch",))


def replicated() -> NamedSharding:
    return NamedSharding(mesh(), PartitionSpec())


def _undivided() -> bool:
    """Whether there is one device, or this code is already running on one device's share."""
    return jax.device_count() == 1 or bool(jax.sharding.get_abstract_mesh().manual_axes)


def spread(tree: Tree, axis: int = 0) -> Tree:
    """Inside `jit`, splits one axis of every array among the devices. Its length need not divide evenly."""
    if _undivided():
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh(), PartitionSpec(*[None] * axis, "batch")))


def split_rows(function: Callable[[Any, Any], Tree], shared: Any, rows: Any) -> Tree:
    """Calls `function(shared, rows)` with a share of the rows on each device, and joins the rows of the results.

    The devices do not communicate, so each leaves its loops as soon as its own rows are done.
    """
    count = len(jax.tree.leaves(rows)[0])
    if _undivided() or count <= 1:
        return function(shared, rows)
    padded = jax.tree.map(lambda x: x[jnp.minimum(jnp.arange(count + -count % jax.device_count()), count - 1)], rows)
    whole, split = PartitionSpec(), PartitionSpec("batch")
    results = jax.shard_map(function, mesh=mesh(), in_specs=(whole, split), out_specs=split, check_vma=False)(
        shared, padded
    )
    return jax.lax.with_sharding_constraint(jax.tree.map(lambda x: x[:count], results), replicated())


def rows_at_once() -> int:
    """How many states a guide should judge in one call: few enough for a CPU's cache, or enough to fill a GPU."""
    return 512 if jax.default_backend() == "cpu" else 65_536


def map_rows(function: Callable[[Any], Tree], rows: Any, cost: int) -> Tree:
    """Maps a function of one row that judges `cost` states at a time.

    A CPU takes the rows one by one, so each leaves its loops when it is done. A GPU takes as many as fill it.
    """
    together = 1 if jax.default_backend() == "cpu" else rows_at_once() // cost
    return jax.lax.map(function, rows, batch_size=together if together > 1 else None)


def free_bytes() -> int:
    """The memory left on this host's first device, within a container's limit if there is one."""
    stats = jax.local_devices()[0].memory_stats()
    if stats and "bytes_limit" in stats:
        return stats["bytes_limit"] - stats["bytes_in_use"]
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()) - psutil.Process().memory_info().rss)
    return free
