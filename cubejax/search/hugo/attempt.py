"""One run through the three phases for one cube (the paper's section 3.3)."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.pieces import normalise
from cubejax.cube.puzzle import Moves, States
from cubejax.search.hugo import subgroup
from cubejax.search.hugo.config import Evolution, HugoConfig, unchecked
from cubejax.search.hugo.genetic import evolve
from cubejax.search.hugo.phases import NAMES, Phase, three_phases
from cubejax.search.hugo.rings import CUBE
from cubejax.search.hugo.simplifier import simplify

_NO_SOLUTION = 10_000
# Each further turn multiplies the different sequences by about 13.35.
_BRANCHING, _MARGIN = 13.35, 100


class Record(NamedTuple):
    """The best of the attempts so far, and what they all cost."""

    moves: Moves  # int32[longest]: the shortest solution, then `no_move`
    length: jax.Array  # int32[]: its length, or `_NO_SOLUTION`
    completed: jax.Array  # int32[]: the most phases that an attempt got through; 3 is solved
    turns: jax.Array  # int32[3]: that attempt's turns in each phase, before the parts were joined
    generations: jax.Array  # int32[3]
    nodes: jax.Array  # float32[]: prefixes scored

    @property
    def solved(self) -> jax.Array:
        return self.completed == len(NAMES)


class _Lines(NamedTuple):
    """Partial solutions that are being followed."""

    location: jax.Array  # int32[lines]: the view that the states and moves belong to
    states: States  # uint8[lines, 54]
    moves: Moves  # uint8[lines, longest], simplified
    turns: jax.Array  # int32[lines, phases so far]
    alive: jax.Array  # bool[lines]: whether every phase so far reached its goal

    @property
    def length(self) -> jax.Array:
        return (self.moves != CUBE.no_move).sum(-1)

    def take(self, rows: jax.Array) -> "_Lines":
        return jax.tree.map(lambda x: x[rows], self)


def no_record(config: HugoConfig) -> Record:
    phases = zip(three_phases(config.encoding), config.phases, strict=True)
    longest = sum(phase.phrases.shape[1] * evolution.genes for phase, evolution in phases)
    moves, zeros = jnp.full(longest, CUBE.no_move, jnp.int32), jnp.zeros(len(NAMES), jnp.int32)
    return Record(moves, jnp.int32(_NO_SOLUTION), jnp.int32(0), zeros, zeros, jnp.float32(0))


def is_settled(record: Record) -> jax.Array:
    """Whether to stop early, having scored a hundred prefixes for every shorter sequence. It is not a proof."""
    shorter = 18 * _BRANCHING ** (jnp.minimum(record.length, 20) - 2.0)
    return record.solved & ((record.length <= 1) | (record.nodes > _MARGIN * shorter))


def effort_of(config: HugoConfig, index: jax.Array | int) -> jax.Array:
    """The share of each phase's generations that an attempt gets, counting the warm-ups."""
    return 0.25 ** jnp.maximum(config.warm_ups - index, 0).astype(jnp.float32)


def _extend(
    lines: _Lines, phase: Phase, evolution: Evolution, longest: jax.Array, key: chex.PRNGKey
) -> tuple[_Lines, jax.Array]:
    """Takes each line through a phase on an island of its own, to a length of at most `longest`."""
    last = jnp.take_along_axis(lines.moves, jnp.maximum(lines.length - 1, 0)[:, None], axis=-1)[:, 0]
    limits = jnp.where(lines.alive, longest - lines.length, -1)
    champions = evolve(phase.landscape, evolution, phase.begin(lines.states, last), limits, key)
    part = simplify(phase.spell(champions)).T
    moves = simplify(jnp.concatenate([lines.moves, part], axis=-1).T).T
    turns = jnp.column_stack([lines.turns, (part != CUBE.no_move).sum(-1)])
    return _Lines(
        lines.location, CUBE.apply(lines.states, part), moves, turns, champions.reached
    ), champions.generations


def _ranking(lines: _Lines) -> tuple[jax.Array, jax.Array]:
    """The lines from the shortest on, with the dead and the repeated last; and how many come before those."""
    # Among lines of one length, prefer those whose phases undo the least of each other.
    cost = 4 * lines.length + jnp.minimum(lines.turns.sum(-1) - lines.length, 3)
    order = jnp.where(lines.alive, cost, _NO_SOLUTION) * len(cost) + jnp.arange(len(cost))
    same = (lines.states[:, None] == lines.states[None]).all(-1) & (lines.location[:, None] == lines.location[None])
    useful = lines.alive & ~(same & (order[None] < order[:, None])).any(-1)
    return jnp.argsort(jnp.where(useful, order, order + order.max() + 1)), useful.sum()


@jax.jit
def attempt(state: States, record: Record, key: chex.PRNGKey, config: HugoConfig, effort: jax.Array) -> Record:
    """Looks for a shorter solution of uint8[54] than the record's, with a share `effort` of the generations."""
    count = subgroup.LOCATIONS
    blank, no_turns = jnp.full((count, 1), CUBE.no_move, jnp.uint8), jnp.zeros((count, 0), jnp.int32)
    lines = _Lines(jnp.arange(count), subgroup.views(normalise(CUBE, state)), blank, no_turns, jnp.ones(count, bool))
    ranking, followed = jnp.arange(count), jnp.int32(count)

    keys = jax.random.split(key, len(NAMES))
    for index, (phase, evolution) in enumerate(zip(three_phases(config.encoding), config.phases, strict=True)):
        evolution = unchecked(evolution, generations=jnp.ceil(evolution.generations * effort).astype(jnp.int32))
        lines = lines.take(ranking[jnp.arange(evolution.islands) % followed])
        lines, generations = _extend(lines, phase, evolution, record.length - 1, keys[index])
        ranking, useful = _ranking(lines)
        followed = jnp.clip(useful, 1, evolution.follow)

        best = lines.take(ranking[0])
        spent = record._replace(
            generations=record.generations.at[index].add(generations),
            nodes=record.nodes + generations * jnp.float32(evolution.prefixes),
        )
        further = spent._replace(completed=jnp.int32(index + 1), turns=record.turns.at[: index + 1].set(best.turns))
        improves = best.alive & (record.completed <= index)
        if index == len(NAMES) - 1:
            further = further._replace(moves=subgroup.from_view(best.moves[:-1], best.location), length=best.length)
            improves = best.alive & (best.length < record.length)
        record = jax.tree.map(lambda new, old, improves=improves: jnp.where(improves, new, old), further, spent)
    return record
