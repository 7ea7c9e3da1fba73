"""The cube and its moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from cubejax.cube import geometry
from cubejax.cube.arrays import checked_states
from cubejax.errors import require

States: TypeAlias = jax.Array  # uint8[..., stickers]
Moves: TypeAlias = jax.Array  # int[...]
Metric: TypeAlias = Literal["qtm", "htm"]

_SUFFIXES = {1: "", 3: "'", 2: "2"}


@dataclass(frozen=True)
class Cube:
    """A puzzle and its set of moves. It is hashable, so it can be a static argument.

    A state is uint8[stickers], and a move is an index into `moves`. Methods take any batch shape and any integer dtype.

    Attributes:
        size: 2 or 3.
        metric: "qtm" has the 12 quarter turns, and "htm" adds the 6 half turns.
        fixed_corner: Turn only U, R and F, which is all that a 2x2x2 needs.
    """

    size: int = 3
    metric: Metric = "qtm"
    fixed_corner: bool = False

    def __post_init__(self) -> None:
        require(self.size in (2, 3), f"size must be 2 or 3, not {self.size!r}")
        require(self.metric in ("qtm", "htm"), f"metric must be qtm or htm, not {self.metric!r}")
        require(self.size == 2 or not self.fixed_corner, "only the 2x2x2 can be solved with a corner fixed")

    def __str__(self) -> str:
        return "x".join([str(self.size)] * 3)

    @property
    def has_inverses(self) -> bool:
        """Whether the goal is one state, so that a solution of a state's inverse gives one of the state."""
        return self.size == 3 or self.fixed_corner

    @property
    def stickers(self) -> int:
        return 6 * self.size**2

    @property
    def solved(self) -> States:
        """uint8[stickers]: a sticker is its face's index in U R F D L B."""
        return jnp.asarray(geometry.solved_stickers(self.size))

    @cached_property
    def turns(self) -> tuple[tuple[int, int], ...]:
        """Each move's face and its number of clockwise quarter turns."""
        amounts = (1, 3) if self.metric == "qtm" else (1, 3, 2)
        return tuple((face, quarters) for face in range(3 if self.fixed_corner else 6) for quarters in amounts)

    @cached_property
    def moves(self) -> tuple[str, ...]:
        """Names, by move index."""
        return tuple(geometry.FACES[face] + _SUFFIXES[quarters] for face, quarters in self.turns)

    @property
    def no_move(self) -> int:
        """The index after the last move. It changes nothing, and pads sequences."""
        return len(self.turns)

    @cached_property
    def permutations(self) -> np.ndarray:
        """uint8[moves + 1, stickers]: the move table, with `no_move` last."""
        turns = [geometry.turn(self.size, face, quarters) for face, quarters in self.turns]
        return np.array([*turns, np.arange(self.stickers)], np.uint8)

    @property
    def inverse_moves(self) -> Moves:
        """int32[moves + 1]: the move that undoes each move."""
        return jnp.array(
            [*(self.turns.index((face, 4 - quarters)) for face, quarters in self.turns), self.no_move], jnp.int32
        )

    @property
    def may_follow(self) -> jax.Array:
        """bool[moves + 1, moves]: false where two moves cancel, or add up to a single move."""
        rows = [
            [face != other or ((a + b) % 4 == 2 and self.metric == "qtm") for other, b in self.turns]
            for face, a in self.turns
        ]
        return jnp.asarray(np.array([*rows, [True] * self.no_move]))

    def step(self, states: ArrayLike, moves: ArrayLike) -> States:
        """uint8[..., stickers], int[...] -> uint8[..., stickers]. The two batch shapes broadcast.

        Move indices are checked when they come from the host. On the device, one out of range is `no_move`.
        """
        return _step(self, checked_states(states, self.stickers, "shape"), self.checked_moves(moves))

    def checked_moves(self, moves: ArrayLike) -> Any:
        """Move indices as an array. Those from the host must be in range."""
        moves = moves if isinstance(moves, jax.Array) else np.asarray(moves)
        require(np.issubdtype(moves.dtype, np.integer), f"moves must be integer indices, not {moves.dtype}")
        if isinstance(moves, np.ndarray):
            in_range = bool(np.all((moves >= 0) & (moves <= self.no_move)))
            require(in_range, f"a move index must lie between 0 and {self.no_move - 1}, or be no_move")
        return moves

    def children(self, states: States) -> States:
        """uint8[..., stickers] -> uint8[..., moves, stickers]."""
        return (
            jnp.asarray(checked_states(states, self.stickers, "shape"))
            .at[..., self.permutations[:-1]]
            .get(mode="promise_in_bounds")
        )

    def apply(self, states: States, sequences: Moves) -> States:
        """uint8[..., stickers], int[..., length] -> uint8[..., stickers]: plays whole sequences."""
        states, sequences = checked_states(states, self.stickers, "shape"), self.checked_moves(sequences)
        batch = jnp.broadcast_shapes(states.shape[:-1], sequences.shape[:-1])
        start = jnp.broadcast_to(states, (*batch, self.stickers))
        return jax.lax.scan(lambda now, moves: (self.step(now, moves), None), start, jnp.moveaxis(sequences, -1, 0))[0]

    def is_solved(self, states: States) -> jax.Array:
        """bool[...]: whether each face has a colour of its own, however the cube is held."""
        states = checked_states(states, self.stickers, "shape")
        faces = states.reshape(*states.shape[:-1], 6, self.size**2)
        colours = (1 << faces[..., 0].astype(np.int32)).sum(-1)
        return (faces == faces[..., :1]).all((-2, -1)) & (colours == 2**6 - 1)

    def names(self, sequence: Sequence[int] | np.ndarray | Moves) -> list[str]:
        """The names of one sequence's moves, without its padding."""
        return [self.moves[move] for move in np.asarray(sequence).tolist() if move != self.no_move]


@partial(jax.jit, static_argnums=0)
def _step(cube: Cube, states: States, moves: Moves) -> States:
    chex.assert_axis_dimension(states, -1, cube.stickers)
    chex.assert_type([states, moves], [jnp.uint8, int])
    shape = (*jnp.broadcast_shapes(states.shape[:-1], moves.shape), cube.stickers)
    # As unsigned numbers, negative indices are too large as well.
    sources = jnp.asarray(cube.permutations)[jnp.minimum(moves.astype(jnp.uint32), cube.no_move)]
    states, sources = jnp.broadcast_to(states, shape), jnp.broadcast_to(sources, shape)
    return jnp.take_along_axis(states, sources, axis=-1, mode="promise_in_bounds")
