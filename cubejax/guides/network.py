"""A value and policy network as a guide."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp

from cubejax.cube import symmetry
from cubejax.cube.engine import Cube, States
from cubejax.errors import require, require_between
from cubejax.guides.features import Feature, encode
from cubejax.guides.guide import Advice
from cubejax.hardware.precision import Precision, dense_product


@dataclass(frozen=True)
class Network:
    """Dense layers, then residual blocks, then a value head and a policy head.

    Attributes:
        features: What the network sees.
        layers: The widths of the first, dense layers.
        blocks: Residual blocks of two layers each, as wide as the last dense layer.
        head: The width of a hidden layer in each head, or 0 for none.
        activation: The function after each hidden layer.
        symmetric: Show the network one representative of a 2x2x2's images and its inverse's, leaving 96 times less to
            learn.
        dtype: The type of the matrix products: auto is bfloat16 on hardware that has it. Weights and sums stay float32.
    """

    features: tuple[Feature, ...] = ("pieces",)
    layers: tuple[int, ...] = (256,)
    blocks: int = 2
    head: int = 0
    activation: Literal["relu", "elu"] = "relu"
    symmetric: bool = False
    dtype: Precision = "auto"

    def __post_init__(self) -> None:
        require(len(self.features) > 0, "features must name at least one feature")
        require(len(self.layers) > 0 and min(self.layers) > 0, f"layers must be widths above 0, not {self.layers}")
        require_between(self, 0, math.inf, "blocks", "head")

    def init(self, cube: Cube, key: chex.PRNGKey) -> Any:
        return _Layers(self, cube.no_move).init(key, self._inputs(cube, cube.solved[None]))["params"]

    @staticmethod
    def flops(weights: Any, training: bool = False) -> int:
        """The floating-point operations of one state's matrix products, forwards or in a whole update."""
        sizes = {name: layer["kernel"].size for name, layer in weights.items()}
        # Training needs no gradient with respect to the inputs.
        return sum(2 * size * ((2 if "input" in name else 3) if training else 1) for name, size in sizes.items())

    def advise(self, cube: Cube, weights: Any, states: States) -> Advice:
        layers: Any = _Layers(self, cube.no_move)
        if not self.symmetric:
            return Advice(*layers.apply({"params": weights}, self._inputs(cube, states)))
        states, symmetries, inverted = symmetry.representatives(cube, states)
        value, logits = layers.apply({"params": weights}, self._inputs(cube, states))
        # A state and its inverse share their value but not their best move, so each has its own logits.
        moves = jnp.asarray(symmetry.move_images(cube))[symmetries, :-1]
        columns = moves + cube.no_move * inverted[:, None]
        return Advice(value, jnp.take_along_axis(logits, columns, axis=-1))

    def _inputs(self, cube: Cube, states: States) -> list[jax.Array]:
        return [encode(cube, states, feature) for feature in self.features]


class _Layers(nn.Module):
    network: Network
    moves: int

    @nn.compact
    def __call__(self, inputs: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
        network = self.network
        activate = getattr(nn, network.activation)

        def dense(name: str, width: int, x: jax.Array, scale: float = 1.0) -> jax.Array:
            glorot = nn.initializers.variance_scaling(scale, "fan_avg", "uniform")
            return nn.Dense(width, kernel_init=glorot, dot_general=dense_product(network.dtype), name=name)(x)

        def head(name: str, width: int, x: jax.Array) -> jax.Array:
            return dense(f"{name}_output", width, activate(dense(f"{name}_hidden", network.head, x)))

        # One product for each feature is quicker than joining the features first.
        first = [dense(f"input_{index}", network.layers[0], x, 1 / len(inputs)) for index, x in enumerate(inputs)]
        x = activate(sum(first[1:], first[0]))
        for index, width in enumerate(network.layers[1:], 1):
            x = activate(dense(f"layer_{index}", width, x))
        for index in range(network.blocks):
            hidden = activate(dense(f"block_{index}_in", x.shape[-1], x))
            x = x + dense(f"block_{index}_out", x.shape[-1], hidden, scale=0.1)
        logits = self.moves * (2 if network.symmetric else 1)
        if network.head:
            return head("value", 1, x)[:, 0], head("policy", logits, x)
        outputs = dense("output", 1 + logits, x)
        return outputs[:, 0], outputs[:, 1:]
