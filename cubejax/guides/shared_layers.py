"""The layers of a network whose weights are shared over the cube's symmetries. See `weight_sharing`.

Activations are float32[parts, units, batch], and stay mixed except around the activation function. With the batch
last, a CPU's products are a sixth quicker, since a part's units are too few to fill its vectors.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube.pieces import invert
from cubejax.cube.puzzle import Puzzle, States
from cubejax.guides import weight_sharing as sharing
from cubejax.guides.features import Feature
from cubejax.guides.weight_sharing import COSETS, mix
from cubejax.hardware.fusion import computed_once
from cubejax.hardware.precision import Precision, resolve


@dataclass(frozen=True)
class SharedLayers:
    """What a symmetric `Network` is from the 3x3x3 on. The settings are that one's."""

    cube: Puzzle
    features: tuple[Feature, ...]
    layers: tuple[int, ...]
    blocks: int
    activation: str
    dtype: Precision

    def init(self, key: chex.PRNGKey) -> Any:
        width, inputs = self.layers[-1], sharing.input_sources(self.cube, self.features).shape[1]
        views, parts = sharing.views(self.cube), sharing.parts(self.cube)
        # Each layer's inputs, its channels, and the variance of its weights times the inputs to one block.
        sizes = {"input": (inputs, self.layers[0] // views, 4.0)}
        for index, (before, after) in enumerate(itertools.pairwise(self.layers), 1):
            sizes[f"layer_{index}"] = before, after // views, 1.0
        for index in range(self.blocks):
            sizes |= {f"block_{index}_{end}": (width, width // views, x) for end, x in (("in", 1.0), ("out", 0.1))}
        *keys, last = jax.random.split(key, len(sizes) + 1)
        free = {
            name: {
                "kernel": (variance * parts / rows) ** 0.5 * jax.random.normal(key, (rows, channels), jnp.float32),
                "bias": jnp.zeros(channels, jnp.float32),
            }
            for key, (name, (rows, channels, variance)) in zip(keys, sizes.items(), strict=True)
        }
        outputs = 1 + sharing.ends(self.cube) * self.cube.no_move
        kernel = jax.random.normal(last, (outputs, width // views), jnp.float32) / (parts * width) ** 0.5
        return self.unpack(free | {"output": {"kernel": kernel, "bias": jnp.zeros(outputs, jnp.float32)}})

    def pack(self, weights: Any) -> Any:
        return sharing.pack(self.cube, self.features, weights)

    def unpack(self, free: Any) -> Any:
        return sharing.unpack(self.cube, self.features, free)

    def __call__(self, weights: Any, states: States, inverses: States | None = None) -> tuple[jax.Array, jax.Array]:
        """value[batch], and logits[batch, ends, moves]: for the state, and on the 3x3x3 for its inverse."""
        both: tuple[States, ...] = (states,)
        if self.cube.has_inverses:
            both = states, invert(self.cube, states) if inverses is None else inverses
        weights = _with_tied_gradient(self, weights)

        def product(name: str, x: jax.Array) -> jax.Array:
            dtype = resolve(self.dtype, shared=True)
            kernels = weights[name]["kernels"].mT.astype(dtype)
            return jnp.matmul(kernels, x.astype(dtype), preferred_element_type=jnp.float32)

        def bias(name: str) -> jax.Array:
            return jnp.tile(weights[name]["bias"], COSETS)[None, :, None]

        def activated(name: str, x: jax.Array) -> jax.Array:
            return _mix(getattr(nn, self.activation)(_mix(product(name, x)) + bias(name)))

        x = activated("input", self._inputs(both))
        for index in range(1, len(self.layers)):
            x = activated(f"layer_{index}", x)
        for index in range(self.blocks):
            hidden, name = activated(f"block_{index}_in", x), f"block_{index}_out"
            # `mix` puts what is the same in all parts into the first.
            x += product(name, hidden) + bias(name) * np.eye(len(x), 1, dtype=np.float32)[..., None]
        # A plain sum over the parts would be fused with the transpose, and take a twentieth of the whole time.
        outputs = jnp.tensordot(np.ones(len(x), np.float32), product("output", x), 1).T
        outputs += weights["output"]["bias"][None]
        return outputs[:, 0], outputs[:, 1:].reshape(len(states), len(both), self.cube.no_move)

    def _inputs(self, both: tuple[States, ...]) -> jax.Array:
        """The one-hot inputs, already mixed. With the parts as the bits of a word, mixing is counting bits."""
        read = [sharing.categories_of_ends(self.cube, both, feature) for feature in self.features]
        columns = jnp.concatenate([x.astype(jnp.uint8).T for x, _ in read])
        sizes = np.concatenate([np.full(x.shape[1], count) for x, count in read])
        members, scale = sharing.in_parts(sharing.input_sources(self.cube, self.features))
        groups, parts = np.repeat(np.arange(len(sizes)), sizes)[members], len(members)
        classes = (members - (sizes.cumsum() - sizes)[groups]).astype(np.uint8)

        def to_words(columns: jax.Array) -> jax.Array:
            by_group = columns[groups]  # With the batch last, this is vector arithmetic.
            bits = (by_group[part] == classes[part, :, None] for part in range(parts))
            return jnp.asarray(sum(bit.astype(jnp.uint16) << part for part, bit in enumerate(bits)), jnp.int32)

        words = computed_once(to_words, columns)[None]
        # A bit that is subtracted counts as its opposite, less 1.
        minus = ((sharing.signs(parts) < 0) << np.arange(parts)).sum(-1).astype(np.int32)[:, None, None]
        mixed = jax.lax.population_count(words ^ minus) - np.bitwise_count(minus).astype(np.int32)
        return mixed.astype(jnp.float32) * (scale / parts**0.5)[None, :, None]


# JAX's own gradient would transpose the activations twice.
_mix = jax.custom_vjp(mix)
_mix.defvjp(lambda x: (mix(x), None), lambda _, cotangent: (mix(cotangent),))


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _with_tied_gradient(layers: SharedLayers, weights: Any) -> Any:
    """The same weights, with a gradient that keeps them tied."""
    return weights


_with_tied_gradient.defvjp(
    lambda layers, weights: (weights, None), lambda layers, _, gradient: (layers.unpack(layers.pack(gradient)),)
)
