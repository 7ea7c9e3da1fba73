"""Chooses where a stage ends, and joins the stages' moves.

A beam drops a state whose marks it has seen, so it finds one way to its goal. Many others are as short, or nearly, and
leave the rest of the puzzle otherwise. The last few moves are searched again with states told apart by their stickers,
and the next stage's guide judges every end that turns up.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.engine import Cube
from cubejax.cube.pieces import normalise
from cubejax.cube.puzzle import Moves, Puzzle, States
from cubejax.cube.reduction import Reduced
from cubejax.guides.guide import Guide
from cubejax.hardware.batching import in_chunks
from cubejax.hardware.selection import positions
from cubejax.hardware.sizes import sizes
from cubejax.search.base import Task
from cubejax.search.beam import Beam, Layer

REDONE, SPARE = 8, 2  # The last moves that are searched again, and how many more than those an end may take.


def handed_on(puzzle: Puzzle, states: States) -> States:
    """States that have reached a stage's goal, as the next stage takes them."""
    return normalise(Cube(3), puzzle.as_3x3x3(states)) if isinstance(puzzle, Reduced) else states


def best_end(guide: Guide, following: Guide, state: States, known: Moves, width: int) -> tuple[Moves, jax.Array]:
    """The way to the goal whose length and whose value to `following` add up to least, and the states judged.

    `known` is one way there from uint8[stickers], as int32[REDONE + SPARE] with `no_move` as padding.
    """
    cube, rows, length = guide.cube, jnp.arange(width), (known != guide.cube.no_move).sum()
    beam, task = Beam(width, by_stickers=True), Task.of(guide, len(known))

    if "value" in guide.parts:  # The way up that the guide was aiming at.
        ways = jnp.asarray(cube.ways_up)[:, state]
        state = ways[guide.value(ways).argmin()]

    def promise(ends: States) -> jax.Array:
        return following.value(handed_on(cube, ends))

    def step(carry: tuple[Layer, jax.Array, jax.Array, Moves]) -> tuple[Layer, jax.Array, jax.Array, Moves]:
        layer, ended, least, best = carry
        costs = jnp.where(ended[:, None], jnp.inf, beam.judge(task, layer.front, jnp.int32(0), 1, sizes().rows))
        layer = beam.advance(task, layer, costs)
        ended = cube.is_solved(layer.front.states[:, 0]) & (rows < layer.front.size)
        ends, count = positions(ended, width), ended.sum()
        values = in_chunks(promise, layer.front.states[ends, 0], sizes().children, count)
        totals = jnp.where(rows < count, layer.depth + values, jnp.inf)
        moves = beam.moves(task, layer._replace(goal=ends[totals.argmin()]))
        layer = layer._replace(nodes=layer.nodes + count)
        return layer, ended, jnp.minimum(least, totals.min()), jnp.where(totals.min() < least, moves, best)

    least = length + promise(cube.apply(state, known)[None])[0]
    first = beam.begin(task, state, jax.random.key(0)), jnp.zeros(width, bool), least, known
    last, _, _, best = jax.lax.while_loop(lambda carry: carry[0].depth < length + SPARE, step, first)
    return best, last.nodes


def cancelled(puzzle: Puzzle, moves: Sequence[int]) -> list[int]:
    """The same permutation, with turns of one layer merged wherever only moves that commute with them lie between."""
    table, kept = puzzle.permutations.astype(int), []  # type: ignore[var-annotated]
    for move in moves:
        words, gather, start = _shortest_words(table, move), table[move], len(kept)
        while start and (table[kept[start - 1]][gather] == gather[table[kept[start - 1]]]).all():
            start -= 1
        alike = [x for x in kept[start:] if table[x].tobytes() in words]
        for other in alike:
            gather = gather[table[other]]
        word = words.get(gather.tobytes())
        if word is not None and len(word) <= len(alike):
            kept[start:] = [x for x in kept[start:] if x not in alike] + word
        else:
            kept.append(move)
    return kept if len(kept) == len(moves) else cancelled(puzzle, kept)


def _shortest_words(table: np.ndarray, move: int) -> dict[bytes, list[int]]:
    """For a move's first powers, and those of any move that it is a power of: the fewest such moves that make each."""
    powers = [table[:-1]]
    for _ in range(11):
        powers.append(np.take_along_axis(powers[-1], powers[0], 1))
    roots = (np.array(powers) == table[move]).all(-1).any(0)
    family = np.flatnonzero((np.array(powers)[:, roots, None] == table[:-1]).all(-1).any((0, 1))).tolist()
    words, queue = {table[-1].tobytes(): []}, [table[-1]]  # type: ignore[var-annotated]
    for gather in queue:
        for turn in family if len(words) < 64 else ():
            if (after := gather[table[turn]]).tobytes() not in words:
                words[after.tobytes()] = [*words[gather.tobytes()], turn]
                queue.append(after)
    return words
