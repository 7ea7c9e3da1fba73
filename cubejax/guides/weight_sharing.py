"""Ties a 3x3x3 network's weights together over the cube's 96 symmetries: 48 images, of a state or of its inverse.

A hidden layer has a few channels for each symmetry g, which say about the state what those of the identity say about
its view g. So a symmetry permutes the inputs, the hidden units and the outputs, and weights on one orbit are equal.

Sixteen of the symmetries commute and undo themselves: the mirrors in the three axes, the inverse, and their products.
With the units in 16 parts, one for each of those, a Hadamard transform over the parts (`mix`) makes a tied matrix block
diagonal. A layer keeps those 16 blocks as its "kernels", and needs a sixteenth of the plain product's arithmetic.
"""

import itertools
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.caches import cached_arrays
from cubejax.cube import geometry, symmetry
from cubejax.cube.engine import Cube, with_trait
from cubejax.cube.pieces import POSES, invert
from cubejax.cube.puzzle import Puzzle, States
from cubejax.cube.scramble import random_states
from cubejax.cube.symmetry import VIEWS
from cubejax.guides.features import Feature, categories

PARTS = 16
COSETS = VIEWS // PARTS
SIGNS = np.array([[(-1) ** (i & j).bit_count() for i in range(PARTS)] for j in range(PARTS)], np.int8)
_WITNESSES = 1024  # Enough random states that no two inputs are 1 in just the same ones.


def mix(parts: jax.Array) -> jax.Array:
    """The Hadamard transform over the first axis. It keeps lengths, and is its own inverse."""
    return jnp.tensordot(SIGNS.astype(np.float32) / 4, parts, 1)


def two_ended_categories(cube: Puzzle, states: States, inverses: States, feature: Feature) -> jax.Array:
    """int[batch, groups]. Inverting permutes the pieces' inputs, but pairs must be given for both ends."""
    ends = (states,) if feature == "pieces" else (states, inverses)
    return jnp.concatenate([categories(cube, end, feature)[0] for end in ends], axis=1)


def input_sources(features: tuple[Feature, ...]) -> np.ndarray:
    """int[96, inputs]: the inputs on view g of a state are `inputs[sources[g]]` on the state itself."""
    tables = [_tables()[feature] for feature in features]
    starts = np.cumsum([0, *(table.shape[1] for table in tables[:-1])])
    return np.concatenate([table + start for table, start in zip(tables, starts, strict=True)], axis=1)


def in_parts(sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """int[16, rows]: the input at each place of each part. Also float32[rows], which makes up for repeated inputs."""
    members = sources[::COSETS]
    members = members[:, members[0] == members.min(0)]
    return members, (members == members[0]).sum(0).astype(np.float32) ** -0.5


def unpack(cube: Puzzle, features: tuple[Feature, ...], packed: Any) -> Any:
    """The weights that the network uses, from each layer's free numbers.

    Those are the identity's share: a kernel of [inputs, channels], or for the output layer [outputs, channels].
    """

    def layer(name: str, kernel: jax.Array, bias: jax.Array) -> dict[str, jax.Array]:
        if name == "output":
            sources = _output_sources(cube)
            parts = kernel[sources.argsort(-1)].transpose(0, 2, 1).reshape(PARTS, -1, len(kernel))
            return {"kernels": mix(parts), "bias": bias[sources].mean(0)}
        sources = input_sources(features) if name == "input" else _hidden_sources(len(kernel))
        members, scale = in_parts(sources)
        blocks = kernel[sources[:COSETS].argsort(-1)[:, members]]  # [cosets, parts, rows, channels]
        blocks = jax.lax.collapse(blocks.transpose(1, 2, 0, 3), 2) * scale[None, :, None]
        return {"kernels": mix(blocks), "bias": bias}

    return {name: layer(name, **arrays) for name, arrays in packed.items()}


def pack(cube: Puzzle, features: tuple[Feature, ...], weights: Any) -> Any:
    """The free numbers whose weights are nearest to these. `unpack` is linear, and this is its transpose, rescaled."""

    def free(name: str, kernels: jax.Array, bias: jax.Array) -> dict[str, jax.Array]:
        rows = input_sources(features).shape[1] if name == "input" else PARTS * kernels.shape[1]
        shape = (len(bias), rows // VIEWS) if name == "output" else (rows, len(bias))
        return {"kernel": jnp.zeros(shape, bias.dtype), "bias": bias}

    shapes = {name: free(name, **arrays) for name, arrays in weights.items()}
    (sums,) = jax.linear_transpose(partial(unpack, cube, features), shapes)(weights)
    return {name: x | {"kernel": x["kernel"] / (VIEWS if name == "output" else COSETS)} for name, x in sums.items()}


def _hidden_sources(width: int) -> np.ndarray:
    channels = width // VIEWS
    return (_tables()["after"][..., None] * channels + np.arange(channels)).reshape(VIEWS, width)


@cache
def _output_sources(cube: Puzzle) -> np.ndarray:
    """int[96, 1 + 2 x moves]: for the value, the state's logits and its inverse's."""
    moves = symmetry.move_images(with_trait(cube, "symmetry", "sharing weights"))[:, :-1].argsort(-1)
    rows = [
        np.r_[0, 1 + view % 2 * cube.no_move + moves[view // 2], 1 + (1 - view % 2) * cube.no_move + moves[view // 2]]
        for view in _views()
    ]
    return np.array(rows)


def _views() -> list[int]:
    """The 96 views in the order of the hidden units: each of the 16, followed by each permutation of the axes."""
    numbers = {matrix.astype(int).tobytes(): index for index, matrix in enumerate(geometry.symmetry_matrices())}
    return [
        2 * numbers[np.diag(mirrors)[list(axes)].tobytes()] + inverse
        for mirrors in itertools.product((1, -1), repeat=3)
        for inverse in (0, 1)
        for axes in itertools.permutations(range(3))
    ]


@cache
def _tables() -> dict[str, np.ndarray]:
    with jax.core.eval_context():
        return cached_arrays("weight-sharing-3x3x3-v2", _find_tables)


def _find_tables() -> dict[str, np.ndarray]:
    """Matches each input on the views of some random states with the one that behaves alike on the states."""
    cube = Cube(3)

    @jax.jit
    def inputs(states: States, view: jax.Array) -> dict[Feature, jax.Array]:
        seen = jax.vmap(partial(symmetry.view, cube), (0, None))(states, view)
        return {name: two_ended_categories(cube, seen, invert(cube, seen), name) for name in ("pieces", "pairs")}

    def behaviour(columns: np.ndarray) -> np.ndarray:
        marks = np.zeros((columns.shape[1], POSES), np.int64)
        np.add.at(marks, (np.arange(columns.shape[1]), columns), salts)
        return marks.ravel()

    states, salts = (
        random_states(cube, jax.random.key(0), _WITNESSES),
        np.random.default_rng(0).integers(2**50, size=(_WITNESSES, 1)),
    )
    views = [jax.device_get(inputs(states, np.int32(view))) for view in _views()]
    tables: dict[str, np.ndarray] = {}
    for name in views[0]:
        own, *_ = marks = np.array([behaviour(view[name]) for view in views])
        tables[name] = own.argsort()[marks.argsort(-1).argsort(-1)]
    # View k of view g is view after[g, k].
    index = {row.tobytes(): view for view, row in enumerate(tables["pieces"])}
    return tables | {"after": np.array([[index[g[k].tobytes()] for k in tables["pieces"]] for g in tables["pieces"]])}
