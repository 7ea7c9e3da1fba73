"""What all subgoals share: a parent's states, some of its moves, and marks that say how far the goal is."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import jax
import numpy as np

from cubejax.cube.puzzle import Puzzle, States
from cubejax.hardware.promotion import standard_promotion

Categories: TypeAlias = tuple[jax.Array, int]  # int[batch, groups]: the input of each group that is 1; a group's size

_SPARE = 1.4  # Walks that are this much longer than the shortest that could reach every state trained the best guides.


@dataclass(frozen=True, repr=False)
class Subgoal(Puzzle):
    """What `subgoal` returns. A state has reached the goal when its `marks` are those of the solved state."""

    parent: Puzzle
    kept: tuple[str, ...]  # The parent's moves that it may make.
    name: str = field(compare=False)

    def __repr__(self) -> str:
        return f"{self.parent}'s goal {self.name}"

    @property
    def whole(self) -> Puzzle:
        return self.parent

    @property
    def metric(self) -> str:
        return self.parent.metric

    @property
    def goal(self) -> np.ndarray:
        return self.parent.goal

    @property
    def moves(self) -> tuple[str, ...]:
        return self.kept

    @property
    def gathers(self) -> list[np.ndarray]:
        return [self.parent.permutations[self.parent.moves.index(move)] for move in self.kept]

    @property
    def definition(self) -> dict[str, object]:
        """What sets its goal apart from the parent's other subgoals, as plain settings."""
        raise NotImplementedError

    @property
    def log_states(self) -> float:
        """The logarithm of the number of states that it tells apart, were all arrangements possible."""
        raise NotImplementedError

    @property
    def has_pairs(self) -> bool:
        return True

    def pieces(self, states: States) -> Categories:
        raise NotImplementedError

    def pairs(self, states: States) -> Categories:
        raise NotImplementedError

    @cached_property
    def walk_length(self) -> int:
        """About how long a walk must be to reach any state, from how fast sequences that waste no move multiply."""
        table, moves = self.permutations[:-1], np.arange(self.no_move)
        commute = np.array([(first[table] == table[:, first]).all(1) for first in table])
        follows = (self.products[:-1, :-1] < 0) & ~(commute & (moves[None] < moves[:, None]))
        rate = np.abs(np.linalg.eigvals(follows)).max()
        return min(math.ceil(_SPARE * self.log_states / math.log(max(rate, 1.001))), self._deepest)

    @cached_property
    def max_moves(self) -> int:
        return min(max(60, 4 * self.walk_length), self._deepest)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(repr((self.parent.digest, self.kept, self.definition)).encode()).hexdigest()[:16]

    @cached_property
    @standard_promotion
    def _after_each_move(self) -> np.ndarray:
        """uint8[moves + 1, marks], from the solved state."""
        with jax.core.eval_context():
            return np.asarray(jax.jit(self.marks)(self.goal[self.permutations]))

    @property
    def goal_marks(self) -> np.ndarray:
        return self._after_each_move[-1:]

    @property
    def openings(self) -> np.ndarray:
        return (self._after_each_move[:-1] != self.goal_marks).any(-1)

    @standard_promotion
    def is_solved(self, states: States) -> jax.Array:
        """bool[...]: whether each state has reached the goal."""
        states = self.checked(states, "shape")
        marks = self.marks(states.reshape(-1, self.stickers))
        return (marks == self.goal_marks).all(-1).reshape(states.shape[:-1])
