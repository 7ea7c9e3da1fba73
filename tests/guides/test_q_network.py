import jax
import jax.numpy as jnp
import numpy as np

from cubejax.cube import symmetry
from cubejax.cube.engine import Cube
from cubejax.cube.scramble import random_walks
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.guides.q_network import QNetwork

CUBE = Cube(2, fixed_corner=True)


def test_symmetric_q_values_follow_the_moves_of_an_image():
    model = QNetwork(Network(("stickers",), (8,), blocks=0, symmetric=True, dtype="float32"))

    @jax.jit
    def both(key):
        states = random_walks(CUBE, key, 200, 20).states[-1]
        chosen = jax.random.randint(key, (200,), 0, symmetry.SYMMETRIES)
        guide = Guide(CUBE, model, model.init(CUBE, key))
        original, image = guide.policy(jnp.stack([states, symmetry.transform(CUBE, states, chosen)]))
        return original, jnp.take_along_axis(image, jnp.asarray(symmetry.move_images(CUBE))[chosen, :-1], axis=-1)

    # A state that is its own image has several right answers, and about one in a hundred is.
    assert np.isclose(*both(jax.random.key(0)), atol=1e-5).all(-1).mean() > 0.95
