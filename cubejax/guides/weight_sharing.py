"""Ties a 3x3x3 network's weights together over the cube's 96 symmetries: 48 images, of a state or of its inverse.

A hidden layer has a few channels for each symmetry g, which say about the state what those of the identity say about
its view g. So a symmetry permutes the inputs, the hidden units and the outputs, and weights on one orbit are equal. The
weights stay plain matrices: they begin tied, and their gradient is averaged over each orbit.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cubejax.caches import cached_arrays
from cubejax.cube import symmetry
from cubejax.cube.engine import Cube, with_trait
from cubejax.cube.pieces import POSES, invert
from cubejax.cube.puzzle import Puzzle, States
from cubejax.cube.scramble import random_states
from cubejax.cube.symmetry import VIEWS
from cubejax.guides.features import Feature, categories

_WITNESSES = 1024  # Enough random states that no two inputs are 1 in just the same ones.


def two_ended_categories(cube: Puzzle, states: States, inverses: States, feature: Feature) -> jax.Array:
    """int[batch, groups]. Inverting permutes the pieces' inputs, but pairs must be given for both ends."""
    ends = (states,) if feature == "pieces" else (states, inverses)
    return jnp.concatenate([categories(cube, end, feature)[0] for end in ends], axis=1)


def pack(cube: Puzzle, features: tuple[Feature, ...], weights: Any, mean: bool = True) -> Any:
    """The free numbers of each layer: the mean of each orbit, or else one member of it."""

    def orbits(matrix: jax.Array, sources: np.ndarray) -> jax.Array:
        by_view = matrix.reshape(len(matrix), VIEWS, -1)
        return by_view[sources, np.arange(VIEWS)[:, None]].mean(0) if mean else by_view[:, 0]

    def layer(name: str, kernel: jax.Array, bias: jax.Array) -> dict[str, jax.Array]:
        if name == "output":
            sources = _output_sources(cube)
            return {"kernel": orbits(kernel.T, sources), "bias": bias[sources].mean(0)}
        sources = _row_sources(features, name, len(kernel))
        return {"kernel": orbits(kernel, sources), "bias": bias.reshape(VIEWS, -1).mean(0)}

    return {name: layer(name, **arrays) for name, arrays in weights.items()}


def unpack(cube: Puzzle, features: tuple[Feature, ...], packed: Any) -> Any:
    """Plain matrices from the free numbers."""

    def spread(free: jax.Array, sources: np.ndarray) -> jax.Array:
        return free[sources.argsort(-1).T].reshape(len(free), -1)

    def layer(name: str, kernel: jax.Array, bias: jax.Array) -> dict[str, jax.Array]:
        if name == "output":
            return {"kernel": spread(kernel, _output_sources(cube)).T, "bias": bias}
        return {"kernel": spread(kernel, _row_sources(features, name, len(kernel))), "bias": jnp.tile(bias, VIEWS)}

    return {name: layer(name, **arrays) for name, arrays in packed.items()}


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def with_tied_gradient(cube: Puzzle, features: tuple[Feature, ...], weights: Any) -> Any:
    """The same weights. Their gradient is the same all over an orbit, so updates keep them tied."""
    return weights


with_tied_gradient.defvjp(
    lambda cube, features, weights: (weights, None),
    lambda cube, features, _, gradient: (unpack(cube, features, pack(cube, features, gradient)),),
)


def _row_sources(features: tuple[Feature, ...], layer: str, rows: int) -> np.ndarray:
    """int[96, rows]: a layer's inputs on view g of a state are `inputs[sources[g]]` on the state itself."""
    if layer.startswith("input_"):
        return _tables()[features[int(layer.removeprefix("input_"))]]
    channels = rows // VIEWS
    return (_tables()["after"][..., None] * channels + np.arange(channels)).reshape(VIEWS, rows)


@cache
def _output_sources(cube: Puzzle) -> np.ndarray:
    """int[96, 1 + 2 x moves]: the same for the value, the state's logits and its inverse's."""
    moves = symmetry.move_images(with_trait(cube, "symmetry", "sharing weights"))[:, :-1].argsort(-1)
    rows = [
        np.r_[0, 1 + view % 2 * cube.no_move + moves[view // 2], 1 + (1 - view % 2) * cube.no_move + moves[view // 2]]
        for view in range(VIEWS)
    ]
    return np.array(rows)


@cache
def _tables() -> dict[str, np.ndarray]:
    return cached_arrays("weight-sharing-3x3x3-v1", partial(_outside_any_trace, _find_tables))


def _outside_any_trace(function: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    with jax.core.eval_context():
        return function()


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
    views = [jax.device_get(inputs(states, np.int32(view))) for view in range(VIEWS)]
    tables: dict[str, np.ndarray] = {}
    for name in views[0]:
        own, *_ = marks = np.array([behaviour(view[name]) for view in views])
        tables[name] = own.argsort()[marks.argsort(-1).argsort(-1)]
    # View k of view g is view after[g, k].
    index = {row.tobytes(): view for view, row in enumerate(tables["pieces"])}
    return tables | {"after": np.array([[index[g[k].tobytes()] for k in tables["pieces"]] for g in tables["pieces"]])}
