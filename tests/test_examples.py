import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import cubejax

EXAMPLES = Path(__file__).parents[1] / "examples"


def main_of(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_is_short_and_uses_public_names(path):
    text = path.read_text()
    assert len(text.splitlines()) <= {"own_network": 25, "own_search": 59}.get(path.stem, 79)
    assert "from cubejax" not in text and set(re.findall(r"cubejax\.(\w+)", text)) <= set(cubejax.__all__)


def test_own_network():
    assert main_of("own_network")(steps=10).solved


def test_own_search():
    assert main_of("own_search")(seconds=60).solved


def test_ppo():
    assert main_of("ppo")(steps=40) > 0.7  # A policy that has learnt nothing solves under 10%.


def test_own_evolution():
    history = main_of("own_evolution")(generations=20)
    assert history[-1] < history[0] - 0.3


def test_with_mctx():
    solutions = main_of("with_mctx")(cubes=2, simulations=8)
    assert all(solution and len(solution.split()) <= 14 for solution in solutions)


def test_a_users_own_experiments_folder_imports_beside_ours(tmp_path):
    (tmp_path / "experiments").mkdir()
    (tmp_path / "experiments/mine.py").write_text("import experiments.helpers.statistics")
    assert subprocess.run([sys.executable, "-m", "experiments.mine"], cwd=tmp_path).returncode == 0
