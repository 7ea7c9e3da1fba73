import jax
import numpy as np
import pytest

from cubejax.cube import geometry
from cubejax.search.hugo.rings import CUBE


@pytest.fixture(scope="session")
def play():
    """Plays sequences in NumPy: strings of names, or int[count, length]. It starts from solved by default."""

    def play(sequences, start=None):
        if isinstance(sequences[0], str):
            rows = [[CUBE.moves.index(name) for name in text.split()] for text in sequences]
            longest = max(map(len, rows))
            sequences = [row + [CUBE.no_move] * (longest - len(row)) for row in rows]
        sequences = np.asarray(sequences, int)
        states = np.broadcast_to(geometry.solved_stickers(3) if start is None else start, (len(sequences), 54))
        for moves in sequences.T:
            states = np.take_along_axis(states, CUBE.permutations[moves], axis=-1)
        return states

    return play


@pytest.fixture(scope="session")
def once():
    """Calls a function under `jit`, which compiles far less than running it eagerly."""
    return lambda function, *args: jax.device_get(jax.jit(function)(*args))
