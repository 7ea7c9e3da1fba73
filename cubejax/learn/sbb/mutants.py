"""New learners: mutated copies, and images under the cube's symmetries."""

from functools import cache
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import geometry, symmetry
from cubejax.cube.puzzle import States
from cubejax.guides.policy_tree import CUBE, Level, PolicyTree
from cubejax.guides.program_variation import DRAWS, mutate
from cubejax.guides.programs import REGISTERS, Programs, live_links, pick
from cubejax.hardware.kernel import at, loop_while, map_kernel
from cubejax.learn.sbb.variation import Variation


class Learners(NamedTuple):
    """A `Level` without its teams."""

    programs: Programs
    links: jax.Array
    actions: jax.Array


def make_mutants(
    variation: Variation,
    tree: PolicyTree,
    actions: int,
    level: Level,
    used: jax.Array,
    originals: jax.Array,
    taken: jax.Array,
    key: chex.PRNGKey,
    points: States | None,
) -> Learners:
    """A mutant of each of the pool's `originals`. Only those that are `taken` into a team need to have new bids."""

    def mutated(program: Programs, uniform: jax.Array) -> Programs:
        return mutate(program, uniform, variation.edits, tree.input_count, variation.operators, tree.registers)

    def until_new(shared: tuple[jax.Array, jax.Array], row: tuple[Programs, jax.Array, jax.Array]) -> Programs:
        (stickers, known), (program, uniforms, wanted) = shared, row

        def repeats(carry: tuple[jax.Array, Programs]) -> jax.Array:
            tries, program = carry[0], jax.tree.map(lambda x: x[None], carry[1])
            mark = _bid_mark(tree, program, live_links(program), jnp.int32(0), stickers)
            return wanted & (tries < variation.new_bids) & (known == mark).any()

        def again(carry: tuple[jax.Array, Programs]) -> tuple[jax.Array, Programs]:
            return carry[0] + 1, mutated(carry[1], at(uniforms, carry[0]))

        return loop_while(repeats, again, (jnp.int32(0), program), variation.new_bids)[1]

    uniform = jax.random.uniform(key, (len(originals), DRAWS + 2))
    copies = jax.tree.map(lambda x: x[originals], level.programs)
    programs = map_kernel(lambda _, row: mutated(*row), None, (copies, uniform))
    if variation.new_bids:
        assert points is not None
        stickers = tree.in_lanes(points)[0]
        # A free place holds a learner that is gone. With its links at the end it bids 0 and costs nothing.
        links = jnp.where(used[:, None], level.links, variation.instructions)
        pool = level.programs, links, stickers
        known = map_kernel(lambda pool, x: _bid_mark(tree, pool[0], pool[1], x, pool[2]), pool, jnp.arange(len(used)))
        uniforms = jax.random.uniform(jax.random.fold_in(key, 1), (len(originals), variation.new_bids, DRAWS))
        programs = map_kernel(until_new, (stickers, known), (programs, uniforms, taken))
    redrawn = uniform[:, DRAWS] < variation.new_action
    chosen = jnp.where(redrawn, pick(uniform[:, DRAWS + 1], actions), level.actions[originals])
    return Learners(programs, live_links(programs), chosen)


def _bid_mark(
    tree: PolicyTree, programs: Programs, links: jax.Array, learner: jax.Array, stickers: jax.Array
) -> jax.Array:
    """uint32[]: a hash of one learner's bids on uint8[54, lanes]."""
    bits = tree.bids(programs, links, learner, stickers).view(jnp.uint32)
    salts = np.random.RandomState(0).randint(2**32, size=len(bits), dtype=np.uint32) | 1
    return ((bits ^ bits >> 16) * salts).sum()


def image_learners(learner: Learners, uniform: jax.Array) -> Learners:
    """Twelve learners, one for each turn, that bid for it as `learner` bids for its own turn on an image of the cube.

    Four symmetries take one turn to another, and float32[12] in [0, 1) chooses among them.
    """
    symmetries = jnp.asarray(_symmetries_between())[learner.actions, jnp.arange(CUBE.no_move), pick(uniform, 4)]
    places, sources = jnp.asarray(geometry.symmetry_permutations(3))[symmetries], learner.programs.sources
    first, second = jnp.divmod(jnp.maximum(sources - REGISTERS, 0), CUBE.stickers)
    moved = REGISTERS + places[:, first] * CUBE.stickers + places[:, second]
    copies = jax.tree.map(lambda x: jnp.broadcast_to(x, (CUBE.no_move, *x.shape)), learner)
    programs = copies.programs._replace(sources=jnp.where((sources < REGISTERS)[None], sources[None], moved))
    return Learners(programs, copies.links, jnp.arange(CUBE.no_move))


@cache
def _symmetries_between() -> np.ndarray:
    """int32[12, 12, 4]: the symmetries in whose image the first turn does what the second does to the cube itself."""
    images, turns = symmetry.move_images(CUBE), range(CUBE.no_move)
    return np.array([[np.flatnonzero(images[:, turn] == own) for turn in turns] for own in turns], np.int32)
