"""Trains a Flax module of your own by autodidactic iteration, and solves a cube with it."""

import flax.linen as nn
import optax

import cubejax

cube = cubejax.Cube(2, fixed_corner=True)


class TwoLayers(nn.Module):
    @nn.compact
    def __call__(self, states):  # uint8[batch, stickers] -> value[batch], logits[batch, moves]
        outputs = nn.Dense(1 + len(cube.moves))(nn.relu(nn.Dense(128)(cubejax.encode(cube, states, "pairs"))))
        return outputs[:, 0], outputs[:, 1:]


def main(steps=60):
    learner = cubejax.ADI(cube, TwoLayers(), optax.adamw(3e-3), steps=steps, walks=256, walk_length=12, batch=256)
    return cubejax.solve("R U2 F' R2 U' F R' U F2", checkpoint=cubejax.train(learner).guide)


if __name__ == "__main__":
    print(main().solution)
