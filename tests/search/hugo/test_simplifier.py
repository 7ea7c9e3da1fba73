import numpy as np

from cubejax.search.hugo.rings import CUBE
from cubejax.search.hugo.simplifier import simplify


def test_examples(once):
    examples = {
        "F R B B' D2 F'": "F R D2 F'",  # This and the next are the paper's.
        "F R B2 B2 R' D": "F D",
        "U D U' R L R L' F F": "D R2 F2",
        "R U U' R'": "",
    }
    rows = [[CUBE.moves.index(name) for name in text.split()] for text in examples]
    simplified = once(simplify, np.array([row + [CUBE.no_move] * (9 - len(row)) for row in rows]).T)
    assert [" ".join(CUBE.names(row)) for row in simplified.T] == list(examples.values())


def test_never_changes_what_a_sequence_does(play, once):
    # Few faces and some padding make long chains of cancellations.
    rng = np.random.default_rng(0)
    sequences = np.vstack([rng.integers(0, 19, (500, 30)), rng.choice([0, 1, 2, 3, 4, 9, 10, 11, 18], (1500, 30))])
    simplified = once(simplify, sequences.T).T
    np.testing.assert_array_equal(play(simplified), play(sequences))
    real, faces = simplified != CUBE.no_move, simplified // 3
    assert (real[:, :-1] >= real[:, 1:]).all()
    assert not (real[:, 1:] & (faces[:, 1:] == faces[:, :-1])).any()
    assert not (real[:, 2:] & (faces[:, 2:] == faces[:, :-2]) & (faces[:, 2:] % 3 == faces[:, 1:-1] % 3)).any()


def test_is_optimal_up_to_four_turns(play, once):
    sequences = np.indices((19,) * 4).reshape(4, -1)
    lengths = (once(simplify, sequences) != CUBE.no_move).sum(0)
    _, states = np.unique(np.ascontiguousarray(play(sequences.T)).view("V54").ravel(), return_inverse=True)
    optimal = np.full(states.max() + 1, 4)
    np.minimum.at(optimal, states, (sequences != CUBE.no_move).sum(0))
    assert np.bincount(optimal).tolist() == [1, 18, 243, 3240, 43239]
    np.testing.assert_array_equal(lengths, optimal[states])
