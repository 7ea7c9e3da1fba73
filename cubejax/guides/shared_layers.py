"""The layers of a 3x3x3 network whose weights are shared over the cube's symmetries. See `weight_sharing`.

Activations are float32[16 parts, batch, units], and stay mixed except around the activation function.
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

from cubejax.cube.pieces import POSES
from cubejax.cube.puzzle import Puzzle, States
from cubejax.cube.symmetry import VIEWS
from cubejax.guides import weight_sharing as sharing
from cubejax.guides.features import Feature
from cubejax.guides.weight_sharing import COSETS, PARTS, SIGNS, mix
from cubejax.hardware.devices import on_cpu
from cubejax.hardware.fusion import computed_once
from cubejax.hardware.precision import Precision, resolve

_FIRST_PART = np.eye(PARTS, 1, dtype=np.float32)[..., None]  # Where `mix` puts what is the same in all parts.
_PLUS = ((SIGNS > 0) << np.arange(PARTS)).sum(-1).astype(np.uint16)[:, None, None]


@dataclass(frozen=True)
class SharedLayers:
    """What a symmetric `Network` is on the 3x3x3. The settings are that one's."""

    cube: Puzzle
    features: tuple[Feature, ...]
    layers: tuple[int, ...]
    blocks: int
    activation: str
    dtype: Precision

    def init(self, key: chex.PRNGKey) -> Any:
        width, inputs = self.layers[-1], sharing.input_sources(self.features).shape[1]
        # Each layer's inputs, its channels, and the variance of its weights times the inputs to one block.
        sizes = {"input": (inputs, self.layers[0] // VIEWS, 4.0)}
        for index, (before, after) in enumerate(itertools.pairwise(self.layers), 1):
            sizes[f"layer_{index}"] = before, after // VIEWS, 1.0
        for index in range(self.blocks):
            sizes |= {f"block_{index}_{end}": (width, width // VIEWS, x) for end, x in (("in", 1.0), ("out", 0.1))}
        *keys, last = jax.random.split(key, len(sizes) + 1)
        free = {
            name: {
                "kernel": (variance * PARTS / rows) ** 0.5 * jax.random.normal(key, (rows, channels), jnp.float32),
                "bias": jnp.zeros(channels, jnp.float32),
            }
            for key, (name, (rows, channels, variance)) in zip(keys, sizes.items(), strict=True)
        }
        outputs = 1 + 2 * self.cube.no_move
        kernel = jax.random.normal(last, (outputs, width // VIEWS), jnp.float32) / (4 * width**0.5)
        return self.unpack(free | {"output": {"kernel": kernel, "bias": jnp.zeros(outputs, jnp.float32)}})

    def pack(self, weights: Any) -> Any:
        return sharing.pack(self.cube, self.features, weights)

    def unpack(self, free: Any) -> Any:
        return sharing.unpack(self.cube, self.features, free)

    def __call__(self, weights: Any, states: States, inverses: States) -> tuple[jax.Array, jax.Array]:
        """value[batch], and logits[batch, 2, moves] for the state and for its inverse."""
        weights = _with_tied_gradient(self, weights)

        def product(name: str, x: jax.Array) -> jax.Array:
            # Blocks this small are bound by memory, so on a CPU the casts would cost more than they save.
            dtype = "float32" if self.dtype == "auto" and on_cpu() else resolve(self.dtype)
            kernels = weights[name]["kernels"].astype(dtype)
            return jnp.matmul(x.astype(dtype), kernels, preferred_element_type=jnp.float32)

        def bias(name: str) -> jax.Array:
            return jnp.tile(weights[name]["bias"], COSETS)[None, None]

        def activated(name: str, x: jax.Array) -> jax.Array:
            return _mix(getattr(nn, self.activation)(_mix(product(name, x)) + bias(name)))

        x = activated("input", self._inputs(states, inverses))
        for index in range(1, len(self.layers)):
            x = activated(f"layer_{index}", x)
        for index in range(self.blocks):
            hidden, name = activated(f"block_{index}_in", x), f"block_{index}_out"
            x += product(name, hidden) + bias(name) * _FIRST_PART
        outputs = sum(product("output", x), weights["output"]["bias"][None])
        return outputs[:, 0], outputs[:, 1:].reshape(len(states), 2, self.cube.no_move)

    def _inputs(self, states: States, inverses: States) -> jax.Array:
        """The one-hot inputs, already mixed. With the 16 parts as the bits of a word, mixing is counting bits."""
        columns = [
            sharing.two_ended_categories(self.cube, states, inverses, x).astype(jnp.uint8) for x in self.features
        ]
        members, scale = sharing.in_parts(sharing.input_sources(self.features))
        groups, classes = np.divmod(members, POSES)

        def to_words(columns: jax.Array) -> jax.Array:
            by_group = columns.T[groups]  # With the batch last, this is vector arithmetic.
            bits = (by_group[part] == np.uint8(classes[part])[:, None] for part in range(PARTS))
            return jnp.asarray(sum(bit.astype(jnp.uint16) << part for part, bit in enumerate(bits)))

        # Left with two axes, the words would only change their layout, and not be transposed.
        words = computed_once(lambda x: computed_once(to_words, x).T.ravel(), jnp.concatenate(columns, axis=1))
        words = words.reshape(1, len(states), len(scale))
        plus, minus = (jax.lax.population_count(words & mask).astype(jnp.int16) for mask in (_PLUS, ~_PLUS))
        return (plus - minus).astype(jnp.float32) * (scale / 4)[None, None]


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
