"""Spreads work over every device that JAX can see. With one device, all of this does nothing."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")


def mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("batch",))


def replicated() -> NamedSharding:
    return NamedSharding(mesh(), PartitionSpec())


def spread(tree: Tree, axis: int = 0) -> Tree:
    """Inside `jit`, splits one axis of every array among the devices. Its length need not divide evenly."""
    if jax.device_count() == 1 or jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh(), PartitionSpec(*[None] * axis, "batch")))


def split_rows(function: Callable[[Any, Any], Tree], shared: Any, rows: Any) -> Tree:
    """Calls `function(shared, rows)` with a share of the rows on each device, and joins the rows of the results.

    The devices do not communicate, so each leaves its loops as soon as its own rows are done.
    """
    count = len(jax.tree.leaves(rows)[0])
    if jax.device_count() == 1 or count <= 1:
        return function(shared, rows)
    padded = jax.tree.map(lambda x: x[jnp.minimum(jnp.arange(count + -count % jax.device_count()), count - 1)], rows)
    whole, split = PartitionSpec(), PartitionSpec("batch")
    results = jax.shard_map(function, mesh=mesh(), in_specs=(whole, split), out_specs=split, check_vma=False)(
        shared, padded
    )
    return jax.lax.with_sharding_constraint(jax.tree.map(lambda x: x[:count], results), replicated())
