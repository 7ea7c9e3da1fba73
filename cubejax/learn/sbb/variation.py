"""New teams and new learners. The thesis gives the rates; the operators are those of published SBB systems."""

import itertools
from dataclasses import dataclass
from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.errors import require, require_between, require_positive
from cubejax.guides.kernel import map_kernel
from cubejax.guides.policy_tree import NOBODY, Level, PolicyTree
from cubejax.guides.programs import (
    REGISTERS,
    Operator,
    Programs,
    live_links,
    pick,
    random_instructions,
    random_programs,
    require_machine,
)

SMALLEST_TEAM = 2
_MOST_MUTANTS = 3  # In one child. At the thesis's rates, fewer than one child in a hundred would get more.


@dataclass(frozen=True)
class Variation:
    """The shapes of teams and programs, and the rates at which they change."""

    team_size: int = 2
    """The most learners in a team (omega)."""
    instructions: int = 128
    """The most instructions in a program."""
    operators: tuple[Operator, ...] = ("add", "sub")
    """What new instructions may do."""
    crossover: float = 0.1
    """The chance that two parent teams mix their learners. Otherwise each child starts as a copy of one."""
    lose_learner: float = 0.0
    """The chance that a child loses each of its learners (P_D)."""
    gain_learner: float = 0.0
    """The chance, for each of its learners, that a child gains a mutated copy of one (P_A)."""
    replace_learner: float = 1.0
    """The chance that a mutated copy takes its original's place. In a full team it always does."""
    delete: float = 0.3
    """The chance that a mutant loses an instruction (P_d)."""
    insert: float = 0.5
    """The chance that a mutant gains an instruction (P_a)."""
    change: float = 0.3
    """The chance that one field of a mutant's instructions is redrawn (P_m)."""
    swap: float = 0.1
    """The chance that two of a mutant's instructions change places (P_s)."""
    new_action: float = 0.1
    """The chance that a mutant's action is redrawn."""

    def __post_init__(self) -> None:
        require_between(self, SMALLEST_TEAM, np.inf, "team_size")
        require_positive(self, "instructions")
        require_machine(self.operators, REGISTERS)
        require_between(self, 0, 1, "crossover", "lose_learner", "gain_learner", "replace_learner", "new_action")
        require_between(self, 0, 1, "delete", "insert", "change", "swap")
        require(max(self._rates) > 0, "one of delete, insert, change and swap must be above 0")

    @property
    def _rates(self) -> tuple[float, ...]:
        return self.delete, self.insert, self.change, self.swap


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def first_teams(variation: Variation, tree: PolicyTree, actions: int, teams: int, key: chex.PRNGKey) -> Level:
    """Random teams. The pool has a place for every member that they could ever have, so it cannot overflow."""
    program_key, key = jax.random.split(key)
    size = variation.team_size
    programs = random_programs(
        program_key, teams * size, tree.input_count, variation.instructions, variation.operators, tree.registers
    )
    uniform = jax.random.uniform(key, (teams, size + 1))
    sizes = SMALLEST_TEAM + pick(uniform[:, size:], size - SMALLEST_TEAM + 1)
    members = jnp.where(jnp.arange(size)[None] < sizes, jnp.arange(teams * size).reshape(teams, size), NOBODY)
    return Level(programs, live_links(programs), pick(uniform[:, :size].ravel(), actions), members)


def in_use(level: Level) -> jax.Array:
    """bool[learners]: whether a learner has a team. One that has none is gone, and its place is free."""
    places = jnp.where(level.members == NOBODY, len(level.actions), level.members)
    return jnp.zeros(len(level.actions), bool).at[places].set(True, mode="drop")


def breed(variation: Variation, tree: PolicyTree, actions: int, count: int, level: Level, key: chex.PRNGKey) -> Level:
    """Puts `count` children in front of the level's teams. The pool must have room for `count` more full teams."""
    team_key, learner_key = jax.random.split(key)
    size, pairs = variation.team_size, -(-count // 2)
    mutants = min(_MOST_MUTANTS, size)
    free = jnp.nonzero(~in_use(level), size=count * mutants)[0]

    uniform = jax.random.uniform(team_key, (2 * pairs, 5, 2 * size))
    first = pick(uniform[:pairs, 0, 0], len(level.members))
    second = (first + 1 + pick(uniform[:pairs, 0, 1], len(level.members) - 1)) % len(level.members)
    parents = level.members[jnp.stack([first, second], axis=1)]
    mixed = uniform[:pairs, 0, 2:3] < variation.crossover
    coins = jnp.where(mixed, uniform[pairs:, 0] < 0.5, (jnp.arange(2 * size) < size)[None])
    families = (
        jnp.concatenate([parents, parents])[:count],
        jnp.concatenate([coins, ~coins])[:count],
        free.reshape(count, mutants),
        uniform[:count, 1:],
    )
    children, originals = map_kernel(lambda _, family: _child(variation, *family), None, families)

    # Every child's mutants are made and stored. Those that it does not take have no team, so they are gone at once.
    originals = originals.ravel()
    uniform = jax.random.uniform(learner_key, (len(free), 18))
    copies = jax.tree.map(lambda x: x[originals], level.programs)
    programs = map_kernel(lambda _, row: mutate(variation, tree, *row), None, (copies, uniform))
    redrawn = uniform[:, 16] < variation.new_action
    learners = (
        programs,
        live_links(programs),
        jnp.where(redrawn, pick(uniform[:, 17], actions), level.actions[originals]),
    )
    pool = jax.tree.map(lambda old, new: old.at[free].set(new, unique_indices=True), level[:3], learners)
    return Level._make([*pool, jnp.concatenate([children, level.members])])


def _child(
    variation: Variation, parents: jax.Array, coins: jax.Array, mutants: jax.Array, uniform: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A child's members, and the learner that each of its possible `mutants` is to be a copy of."""
    size, places = variation.team_size, jnp.arange(variation.team_size)
    learners = parents.ravel()
    has = (learners[None, :, None] == parents[:, None]).any(-1)  # bool[parent, learner]
    shared = has.all(0)
    offered = (learners != NOBODY) & ~(shared & (jnp.arange(2 * size) >= size))
    inherited = offered & (shared | coins)
    kept = inherited & (uniform[0] >= variation.lose_learner)
    # Too large a team sheds learners at random. Too small a team takes back what it lost, then its sibling's.
    count = jnp.clip(kept.sum(), SMALLEST_TEAM, size)
    claim = (pick(uniform[1], 1024) + 1024 * (offered * 1 + inherited + kept)) * 2 * size + jnp.arange(2 * size)
    kept = (claim[:, None] > claim[None]).sum(0) < count
    members = jnp.where(kept[None] & (kept.cumsum()[None] == places[:, None] + 1), learners[None], NOBODY).max(1)

    is_a_parent = (kept[None] == (has & offered[None])).all(1).any()
    gains = jnp.maximum(((uniform[2, :size] < variation.gain_learner) & (places < count)).sum(), is_a_parent)
    models = pick(uniform[3, : len(mutants)], count)
    originals = members[models]
    for index, (mutant, model) in enumerate(zip(mutants, models, strict=True)):
        replaces = (uniform[3, size + index] < variation.replace_learner) | (count == size)
        members = jnp.where((index < gains) & (places == jnp.where(replaces, model, count)), mutant, members)
        count += ~replaces
    return members, originals


def mutate(variation: Variation, tree: PolicyTree, program: Programs, uniform: jax.Array) -> Programs:
    """A copy of one program that differs from it, made from float32[16] in [0, 1)."""
    # Trying the four edits until one happens is the same as drawing once from the 15 sets that are not empty.
    edits = np.array(list(itertools.product([False, True], repeat=4))[1:])
    chances = np.where(edits, variation._rates, 1 - np.array(variation._rates)).prod(1).cumsum()
    delete, insert, change, swap = jnp.asarray(edits)[(uniform[0] >= chances[:-1] / chances[-1]).sum()]
    fresh = partial(
        random_instructions, inputs=tree.input_count, operators=variation.operators, registers=tree.registers
    )
    old, places = jnp.stack(program[:3]), jnp.arange(variation.instructions)

    delete &= program.lengths > 1
    code = jnp.where(delete & (places >= pick(uniform[1], program.lengths))[None], jnp.roll(old, -1, 1), old)
    length = program.lengths - delete

    insert &= length < variation.instructions
    place = pick(uniform[2], length + 1)
    code = jnp.where(insert & (places > place)[None], jnp.roll(code, 1, 1), code)
    code = jnp.where(insert & (places == place)[None], jnp.stack(fresh(uniform[3:7]))[:, None], code)
    length += insert

    here = pick(uniform[7], length)
    there = (here + 1 + pick(uniform[8], length - 1)) % length
    code = code[:, jnp.where(swap & (places == here), there, jnp.where(swap & (places == there), here, places))]

    place = pick(uniform[9], length)
    chosen = (jnp.arange(3) == pick(uniform[10], 3))[:, None] & (places == place)[None]
    code = jnp.where(change & chosen, jnp.stack(fresh(uniform[11:15]))[:, None], code)

    # An edit may be impossible or change nothing. Then one instruction reads another input.
    same = (length == program.lengths) & ((code == old) | (places >= length)[None]).all()
    other = REGISTERS + (code[2] - REGISTERS + 1 + pick(uniform[15], tree.input_count - 1)) % tree.input_count
    return Programs(code[0], code[1], jnp.where(same & (places == place), other, code[2]), length)
