import subprocess
import sys

import jax
import numpy as np
import pytest

from cubejax import Cube, InputError, audit, exact_guide, greedy, random_states, random_walks
from cubejax.caches import cached_arrays
from cubejax.cube import exact
from cubejax.guides.guide import Guide

COUNTS = {
    "qtm": [1, 6, 27, 120, 534, 2256, 8969, 33058, 114149, 360508, 930588, 1350852, 782536, 90280, 276],
    "htm": [1, 9, 54, 321, 1847, 9992, 50136, 227536, 870072, 1887748, 623800, 2644],
}


@pytest.mark.parametrize("metric", COUNTS)
def test_states_at_each_distance(metric):
    assert np.bincount(exact.distances(metric)).tolist() == COUNTS[metric]


def test_indices_round_trip():
    indices = np.random.default_rng(0).integers(exact.STATES, size=4096, dtype=np.int32)
    np.testing.assert_array_equal(exact.index_of(exact.state_at(indices)), indices)


def test_random_states_have_the_mean_distance():
    states = random_states(Cube(2), jax.random.key(0), 4096)
    assert exact.distances()[exact.index_of(states)].mean() == pytest.approx(10.666, abs=0.06)


def test_greedy_on_the_table_is_optimal_however_the_cube_is_held():
    guide, states = exact_guide("htm"), random_walks(Cube(2), jax.random.key(0), 32, 30).states[-1]
    result = greedy(guide, states)
    assert result.solved.all()
    np.testing.assert_array_equal(result.length, exact.distances("htm")[exact.index_of(states)])


def test_the_audit_finds_a_known_error():
    table = exact_guide()
    # The value is always half a move too high, and the policy only ever turns U.
    guide = Guide.from_functions(table.cube, lambda x: table.value(x) + 0.5, lambda x: 0.0 * x[:, :6])
    report = audit(guide, jax.random.key(0), 200)
    assert (report.states.sum(), report.value_error) == (200, 0.5)
    assert report.greedy["value"][:2] == (1, 1)
    assert report.greedy["policy"][:2] == (0, 0)


def test_the_audit_refuses_the_full_cube():
    with pytest.raises(InputError, match="2x2x2"):
        audit(Guide.from_functions(Cube(3), lambda x: x[:, 0]))


def test_a_damaged_cache_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("CUBEJAX_CACHE", str(tmp_path))
    assert cached_arrays("table", lambda: {"x": np.full(99, 1)})["x"][0] == 1
    assert cached_arrays("table", lambda: {"x": np.full(99, 2)})["x"][0] == 1
    path = tmp_path / "tables" / "table.npz"
    sound = path.read_bytes()
    for place in range(len(sound)):
        for damaged in sound[:place], sound[:place] + bytes([sound[place] ^ 1]) + sound[place + 1 :]:
            path.write_bytes(damaged)
            assert cached_arrays("table", lambda: {"x": np.full(99, 3)})["x"][0] == 3


def test_no_learner_or_search_imports_the_table_and_no_import_runs_jax():
    program = """
import importlib, pkgutil, sys, cubejax.learn, cubejax.search, jax._src.xla_bridge as bridge
for package in (cubejax.learn, cubejax.search):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        importlib.import_module(module.name)
print("cubejax.learn.adi" in sys.modules, "cubejax.cube.exact" in sys.modules, bridge.backends_are_initialized())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["True", "False", "False"]
