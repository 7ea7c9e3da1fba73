from dataclasses import replace

import chex
import jax
import numpy as np
import pytest
from sklearn.ensemble import AdaBoostClassifier, BaggingClassifier, ExtraTreesClassifier, RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from cubejax.cube.engine import Cube
from cubejax.errors import InputError
from cubejax.guides import forest
from cubejax.guides.forest import Forest
from cubejax.guides.guide import Guide
from cubejax.hardware.sizes import sizes
from cubejax.run.checkpoint import load_guide, save_guide

CUBE = Cube(3)
RANDOM = np.random.default_rng(0)
STATES, FRESH = RANDOM.integers(0, 6, (2, 500, 54), np.uint8)
LABELS = 2 * (STATES[:, 0] + STATES[:, 53] > 5) + 5 * RANDOM.integers(0, 2, 500)  # Not consecutive, and partly noise.
value = jax.jit(Guide.value)


@pytest.fixture(scope="module")
def fitted():
    return RandomForestClassifier(5, max_depth=6, random_state=0).fit(STATES, LABELS)


@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestClassifier(10, max_depth=20, random_state=0),
        ExtraTreesClassifier(3, max_leaf_nodes=40, random_state=0),  # Its nodes are numbered best first.
        DecisionTreeClassifier(min_samples_split=1000),  # One leaf.
    ],
)
def test_it_predicts_what_scikit_learn_predicts(estimator):
    estimator.fit(STATES, LABELS)
    np.testing.assert_array_equal(value(Forest().guide(CUBE, estimator), FRESH), estimator.predict(FRESH))


def test_the_mean_label_follows_scikit_learns_probabilities_in_chunks_too(fitted, monkeypatch):
    monkeypatch.setattr(forest, "sizes", lambda: replace(sizes(), rows=4))
    expected = fitted.predict_proba(FRESH) @ fitted.classes_
    np.testing.assert_allclose(value(Forest("mean").guide(CUBE, fitted), FRESH), expected, rtol=1e-5)


@pytest.mark.parametrize("kind", ["likeliest", "mean"])
def test_it_is_saved_as_arrays(fitted, tmp_path, kind):
    guide = Forest(kind).guide(CUBE, fitted)
    save_guide(tmp_path, guide)
    chex.assert_trees_all_equal(load_guide(tmp_path), guide, strict=True)


@pytest.mark.parametrize(
    "estimator",
    [GaussianNB(), AdaBoostClassifier(n_estimators=2), BaggingClassifier(n_estimators=2), DecisionTreeRegressor()],
)
def test_other_estimators_are_refused(estimator):
    with pytest.raises(InputError, match="is not a fitted random forest"):
        Forest().guide(CUBE, estimator.fit(STATES, LABELS))


def test_an_unfitted_forest_or_the_wrong_cube_is_refused(fitted):
    with pytest.raises(InputError, match="is not a fitted random forest"):
        Forest().guide(CUBE, RandomForestClassifier())
    with pytest.raises(InputError, match="fitted on 54 inputs, but a 2x2x2 has 24"):
        Forest().guide(Cube(2), fitted)
