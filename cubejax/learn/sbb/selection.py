"""Who survives: the Pareto front first, then by shared score (Section 2.6.1 of the thesis).

Teams are compared on their costs, and points on the ordered pairs of teams that they tell apart. Both are sums over
three axes, written as loops over rows because XLA's CPU reductions take several times as long.
"""

import jax
import jax.numpy as jnp

from cubejax.hardware.kernel import at, map_kernel


def shared_scores(rewards: jax.Array) -> jax.Array:
    """float32[teams, points] -> float32[teams]: Equation 2.1. A point that rewards nobody counts for nothing."""
    totals = rewards.sum(0, keepdims=True)
    return (rewards * jnp.where(totals > 1e-30, 1 / totals, 0)).sum(1)


def wins(costs: jax.Array) -> jax.Array:
    """uint8[teams, points] -> int32[teams, teams]: on how many points the first team does better than the second."""

    def count(by_point: jax.Array, mine: jax.Array) -> jax.Array:
        def add(point: jax.Array, total: jax.Array) -> jax.Array:
            return total + (at(mine, point) < at(by_point, point))

        return jax.lax.fori_loop(0, len(mine), add, jnp.zeros(len(costs), jnp.int32), unroll=5)

    return map_kernel(count, costs.T, costs)


def front(better: jax.Array) -> jax.Array:
    """bool[rows]: the Pareto front, where `better[i, j]` says that i beats j somewhere. Of duplicates, the first."""
    earlier = jnp.tri(len(better), k=-1, dtype=bool)
    return (better | ~(better.T | earlier)).all(1)


def tells_more(costs: jax.Array, worst: int) -> jax.Array:
    """bool[points, points]: whether the first point tells apart a pair of teams that the second does not.

    It does not if the second keeps each of its groups of equal teams wholly above all the cheaper groups.
    """

    def compare(costs: jax.Array, mine: jax.Array) -> jax.Array:
        def raise_ceiling(team: jax.Array, ceilings: jax.Array) -> jax.Array:
            highest = jnp.maximum(at(ceilings, at(mine, team)), at(costs, team) + 1)
            return jax.lax.dynamic_update_index_in_dim(ceilings, highest, at(mine, team), 0)

        def check(team: jax.Array, broken: jax.Array) -> jax.Array:
            return broken | (at(costs, team) < at(floors, at(mine, team)))

        zeros = jnp.zeros(costs.shape[1], jnp.uint8)
        ceilings = jax.lax.fori_loop(0, len(costs), raise_ceiling, jnp.tile(zeros, (worst + 1, 1)))
        floors = jax.lax.scan(lambda floor, ceiling: (jnp.maximum(floor, ceiling), floor), zeros, ceilings)[1]
        return jax.lax.fori_loop(0, len(costs), check, zeros > 0)

    return map_kernel(compare, costs, costs.T)


def point_scores(costs: jax.Array, team_wins: jax.Array) -> jax.Array:
    """float32[points]: Equation 2.1, where each pair of teams is shared among the points that tell it apart."""

    def score(costs: jax.Array, row: tuple[jax.Array, jax.Array]) -> jax.Array:
        mine, shares = row

        def add(other: jax.Array, total: jax.Array) -> jax.Array:
            return total + jnp.where(mine < at(costs, other), at(shares, other), 0)

        return jax.lax.fori_loop(0, len(costs), add, jnp.zeros(len(mine), jnp.float32), unroll=5)

    return map_kernel(score, costs, (costs, 1 / jnp.maximum(team_wins, 1))).sum(0)


def best_first(in_front: jax.Array, scores: jax.Array) -> jax.Array:
    """int32[rows]: the front by score, then the others by score. It counts in pairs, as XLA's CPU sort is slow."""
    earlier = jnp.tri(len(scores), k=-1, dtype=bool)
    higher = jnp.where(earlier, scores[None] >= scores[:, None], scores[None] > scores[:, None])
    ahead = jnp.where(in_front[:, None] == in_front[None], higher, in_front[None])
    rows = jnp.arange(len(scores))
    return jnp.zeros_like(rows).at[ahead.sum(1)].set(rows, unique_indices=True)
