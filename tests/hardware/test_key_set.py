import jax
import numpy as np
import pytest

from cubejax import InputError
from cubejax.hardware.key_set import KeySet

add = jax.jit(KeySet.add, static_argnums=3)


def words(keys):
    return keys.view(np.uint32).reshape(-1, 2)


@pytest.mark.parametrize("homes", [1, 7, 2**32], ids=["one slot", "a few", "any"])
def test_each_key_is_new_exactly_once(homes):
    random = np.random.default_rng(0)
    pool = random.integers(1, 40, 300, np.uint64) << np.uint64(32) | random.integers(homes, size=300, dtype=np.uint64)
    known = np.unique(pool[:20])
    seen = KeySet.of(known, 300 + 256)
    for count in (0, 150, 256, 256):
        keys = random.choice(pool, 256)
        seen, rows, added = add(seen, words(keys), count, 16)
        np.testing.assert_array_equal(np.sort(keys[rows[:added]]), np.setdiff1d(keys[:count], known))
        known = np.union1d(known, keys[:count])
    assert np.count_nonzero(seen.slots) == len(known)


def test_a_set_too_large_to_index_is_refused():
    with pytest.raises(InputError, match="32-bit"):
        KeySet.of(np.ones(1, np.uint64), 2**29)
