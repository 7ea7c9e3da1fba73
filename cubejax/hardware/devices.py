"""Spreads work over every device that JAX can see. With one device, all of this does nothing."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from cubejax.hardware.memory import free_host_bytes
from cubejax.hardware.sizes import sizes

Tree = TypeVar("Tree")


def mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("batch",))


def replicated() -> NamedSharding:
    return NamedSharding(mesh(), PartitionSpec())


def devices_to_share() -> int:
    """How many devices this code can spread over: one, if it is already running on one device's share."""
    return 1 if jax.sharding.get_abstract_mesh().manual_axes else jax.device_count()


def spread(tree: Tree, axis: int = 0) -> Tree:
    """Inside `jit`, splits one axis of every array among the devices. Its length need not divide evenly."""
    if devices_to_share() == 1:
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh(), PartitionSpec(*[None] * axis, "batch")))


def split_rows(function: Callable[[Any, Any], Tree], shared: Any, rows: Any) -> Tree:
    """Calls `function(shared, rows)` with a share of the rows on each device, and joins the rows of the results.

    The devices do not communicate, so each leaves its loops as soon as its own rows are done.
    """
    count = len(jax.tree.leaves(rows)[0])
    if devices_to_share() == 1 or count <= 1:
        return function(shared, rows)
    whole, split = PartitionSpec(), PartitionSpec("batch")
    results = jax.shard_map(function, mesh=mesh(), in_specs=(whole, split), out_specs=split, check_vma=False)(
        shared, _padded(rows, jax.device_count())
    )
    return jax.lax.with_sharding_constraint(jax.tree.map(lambda x: x[:count], results), replicated())


def one_on_each_device(function: Callable[[Any, Any], Tree], shared: Any, rows: Any) -> list[Tree]:
    """Calls a host function on each row, with as many at a time as this host has devices, each on one of its own."""
    devices = jax.local_devices()[: len(rows)]
    if len(devices) <= 1:
        return [function(shared, row) for row in rows]

    def share(index: int) -> list[Tree]:
        with jax.default_device(devices[index]):
            held = jax.device_put(shared, devices[index])
            return [function(held, row) for row in rows[index :: len(devices)]]

    with ThreadPoolExecutor(len(devices)) as threads:
        shares = list(threads.map(share, range(len(devices))))
    return [shares[index % len(devices)][index // len(devices)] for index in range(len(rows))]


def workers() -> list[Any]:
    """A device for each call that a host driver may make at once, its own first.

    XLA leaves a CPU's other cores nearly idle on small products, so a CPU is there several times.
    """
    own = jax.config.values["jax_default_device"]
    devices = [own] if isinstance(own, jax.Device) else jax.local_devices(backend=own)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return devices * min(sizes().threads, max(1, cores // jax.local_device_count()))


@cache
def without_threads() -> dict[str, str | bool]:
    """Compiler options for small products on a CPU, where waking another thread costs more than it saves."""
    options: dict[str, str | bool] = {
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_enable_concurrency_optimized_scheduler": False,
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    try:
        jax.jit(jnp.negative).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:  # Their names may change with XLA's version.
        return {}
    return options


def map_rows(function: Callable[[Any], Tree], rows: Any, together: int) -> Tree:
    """Maps a function of one row, `together` rows at a time. Rows side by side all wait for the slowest one's loops."""
    count = len(jax.tree.leaves(rows)[0])
    size = min(together, count)
    if size <= 1:
        return jax.lax.map(function, rows)
    # Padding to whole groups saves compiling the function again for the remainder.
    return jax.tree.map(lambda x: x[:count], jax.lax.map(function, _padded(rows, size), batch_size=size))


def _padded(rows: Tree, multiple: int) -> Tree:
    """Repeats the last row until the rows divide evenly."""
    return jax.tree.map(lambda x: x[jnp.minimum(jnp.arange(len(x) + -len(x) % multiple), len(x) - 1)], rows)


def free_bytes() -> int:
    """The memory left on this host's first device, within a container's limit if there is one."""
    stats = jax.local_devices()[0].memory_stats()
    if stats and "bytes_limit" in stats:
        return stats["bytes_limit"] - stats["bytes_in_use"]
    return free_host_bytes()
