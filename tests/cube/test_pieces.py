from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cubejax import Cube, random_states, random_walks
from cubejax.cube import pieces, symmetry
from cubejax.cube.hashing import hashes

KEY = jax.random.key(0)


def jitted(function, cube):
    return jax.jit(partial(function, cube))


@pytest.fixture(scope="module", params=[2, 3])
def cube(request):
    return Cube(request.param)


def test_pieces_round_trip_and_walks_are_legal(cube):
    states = random_walks(cube, KEY, 32, 30).states[-1]
    again = jax.jit(lambda states: pieces.from_pieces(cube, pieces.to_pieces(cube, states)))(states)
    np.testing.assert_array_equal(again, states)
    assert jitted(pieces.is_legal, cube)(states).all()


def test_one_twist_flip_or_swap_is_illegal():
    cube = Cube(3)

    @jax.jit
    def legal(states):
        whole = pieces.to_pieces(cube, states)
        broken = [
            whole._replace(twists=whole.twists.at[:, 3].set((whole.twists[:, 3] + 1) % 3)),
            whole._replace(flips=whole.flips.at[:, 5].set(1 - whole.flips[:, 5])),
            whole._replace(edges=whole.edges.at[:, :2].set(whole.edges[:, 1::-1])),
        ]
        return pieces.is_legal(cube, jnp.stack([states, *(pieces.from_pieces(cube, each) for each in broken)]))

    assert legal(random_states(cube, KEY, 2048)).mean(-1).tolist() == [1, 0, 0, 0]


def test_random_states_put_every_piece_everywhere_equally_often():
    poses = np.asarray(jitted(pieces.poses, Cube(3))(random_states(Cube(3), KEY, 2048)))
    counts = np.array([np.bincount(slot, minlength=24) for slot in poses.T])
    chi_squared = ((counts - 2048 / 24) ** 2 / (2048 / 24)).sum()
    assert 330 < chi_squared < 590  # 460 degrees of freedom


def test_the_inverse_is_the_scramble_undone(cube):
    walks = random_walks(cube, KEY, 32, 30)
    undone = cube.apply(cube.solved, cube.inverse_moves[walks.moves[::-1]].T)
    np.testing.assert_array_equal(jitted(pieces.invert, cube)(walks.states[-1]), undone)


def test_hashes_are_equal_only_for_equal_states(cube):
    states = random_walks(cube, KEY, 32, 30).states.reshape(-1, cube.stickers)
    distinct = len(np.unique(states, axis=0))
    assert distinct < len(states)
    keys = jax.jit(hashes)(states)
    assert len(np.unique(keys, axis=0)) == len(np.unique(np.hstack([keys, states]), axis=0)) == distinct


def test_a_symmetry_of_a_scramble_is_the_scramble_of_its_images():
    cube = Cube(3)
    walks = random_walks(cube, KEY, 32, 30)
    images = jitted(symmetry.images, cube)(walks.states[-1, 0])
    np.testing.assert_array_equal(images, cube.apply(cube.solved, symmetry.move_images(cube)[:, walks.moves[:, 0]]))
    assert len(np.unique(images, axis=0)) == 48


def test_images_and_inverses_share_one_representative():
    cube = Cube(2)

    @jax.jit
    def representatives(state):
        family = symmetry.images(cube, jnp.stack([state, pieces.invert(cube, state)])).reshape(96, 24)
        chosen, symmetries, inverted = symmetry.representatives(cube, family)
        expected = jnp.where(inverted[:, None], pieces.invert(cube, chosen), chosen)
        return chosen, (symmetry.transform(cube, family, symmetries) == expected).all()

    for state in random_walks(cube, KEY, 32, 30).states[-1, :4]:
        chosen, symmetries_lead_there = representatives(state)
        assert len(np.unique(chosen, axis=0)) == 1 and symmetries_lead_there


@pytest.mark.parametrize(
    ("avoid", "distinct_after_three"), [("nothing", 1068 + 12), ("undo", 1068 + 12), ("waste", 1068)]
)
def test_walks_avoid_what_they_are_asked_to(avoid, distinct_after_three):
    walks = jax.device_get(random_walks(Cube(3), KEY, 30_000, 3, avoid))
    assert (walks.moves[1:] == walks.moves[:-1] ^ 1).any() == (avoid == "nothing")
    assert len(np.unique(walks.states[-1].view("V54"))) == distinct_after_three
