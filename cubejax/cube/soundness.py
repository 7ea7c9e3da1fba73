"""What the Schreier-Sims method says of a group of moves: which states they can finish, and how many. NumPy only."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

# For each place: a member of the group that leaves the earlier places alone, by the sticker that it brings there.
Chain: TypeAlias = list[dict[int, np.ndarray]]

MOST_STICKERS = 256  # Beyond this many the chains take too long to fill.
_PATIENCE, _SAMPLES, _DRAWS = 16, 24, 1000
_GLANCE = 200  # So many members give a lower bound on a group's size, within milliseconds.


def can_finish(moves: np.ndarray, finishers: np.ndarray, paint: np.ndarray) -> bool:
    """Whether `finishers` can make what `moves` can, as far as that leaves each place its `paint`.

    Both are int[moves, stickers]. False is proved by an example. True is from samples, each of which would find one
    about half of the time or more.
    """
    order = np.bincount(paint)[paint].argsort(kind="stable")  # With the rarest paint first, few draws meet a dead end.
    moves, finishers, paint = *(order.argsort()[x[:, order]] for x in (moves, finishers)), paint[order]
    random = np.random.RandomState(0)
    group, subgroup = _chain(moves, random), _chain(finishers, random)
    samples = zip(range(_SAMPLES), _keeping(paint, group, random), strict=False)
    return all(_is_member(subgroup, sample) for _, sample in samples)


def surely_exceeds(moves: np.ndarray, paint: np.ndarray, states: int) -> bool:
    """Whether int[moves, stickers] are proved to make more than so many states, of stickers with int[stickers, ...]."""
    alike = math.prod(map(math.factorial, np.unique(paint, axis=0, return_counts=True)[1].tolist()))
    return math.prod(map(len, _chain(moves, np.random.RandomState(0), _GLANCE))) > states * alike


def _chain(moves: np.ndarray, random: np.random.RandomState, most: float = math.inf) -> Chain:
    """Adds random members until many in a row were there already, or `most` in all, by product replacement."""
    member = np.arange(moves.shape[1])
    chain: Chain = [{place: member} for place in range(len(member))]
    pool, known = [*moves] * (1 + 10 // len(moves)), 0
    while known < _PATIENCE * len(member) and (most := most - 1) >= 0:
        one, other = random.choice(len(pool), 2, replace=False)
        pool[one] = pool[one][pool[other]]
        member = member[pool[one]]
        known = known + 1 if _is_member(chain, member, add=True) else 0
    return chain


def _is_member(chain: Chain, gather: np.ndarray, add: bool = False) -> bool:
    rest = gather.argsort()  # Where each sticker lies. Each step brings one more home.
    for place, level in enumerate(chain):
        if rest[place] != place:
            sticker = int((rest == place).argmax())
            if sticker not in level:
                if add:
                    level[sticker] = rest.argsort()
                return False
            rest = rest[level[sticker]]
    return True


def _keeping(paint: np.ndarray, chain: Chain, random: np.random.RandomState) -> Iterator[np.ndarray]:
    """Random members that leave each place its paint."""
    for _ in range(_DRAWS):
        member = np.arange(len(paint))
        for place, level in enumerate(chain):
            if not (choices := [sticker for sticker in level if paint[member[sticker]] == paint[place]]):
                break
            member = member[level[choices[random.randint(len(choices))]]]
        else:
            yield member
