import errno
import json
import os
import shutil
import signal
from dataclasses import dataclass

import filelock
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from cubejax import Advice, Cube, Guide, InputError, RunError, load_guide, register_model, save_guide, train
from cubejax.errors import Terminated
from cubejax.run import checkpoint, loop


@dataclass(frozen=True)
class Constant:
    def advise(self, cube, weights, states):
        return Advice(jnp.full(len(states), weights["sum"].reshape(2)[0]))


register_model("constant", Constant)
TRACES = []


@dataclass(frozen=True)
class Drift:
    """Adds up random numbers, so a lost or repeated step shows."""

    steps: int = 20
    diverges_at: int = -1

    def init(self, key):
        return {"sum": jax.random.normal(key, (2,)), "step": jnp.int32(0), "empty": jnp.zeros(0)}

    def step(self, state, key):
        TRACES.append(self)
        noise = jnp.where(state["step"] == self.diverges_at, jnp.nan, jax.random.normal(key, (2,)))
        return state | {"sum": state["sum"] + noise, "step": state["step"] + 1}, {"loss": noise[0]}

    def guide(self, state):
        return Guide(Cube(2), Constant(), {"sum": state["sum"]})


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    return folder, train(Drift(), folder)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "run")


def stop_after_one_chunk(monkeypatch, folder, number=signal.SIGINT):
    advance = loop._advance
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="resume") as caught:
        patch.setattr(loop, "_advance", lambda *args: (os.kill(os.getpid(), number), advance(*args))[1])
        train(Drift(), folder)
    return caught.type


def assert_same(one, other):
    jax.tree.map(np.testing.assert_array_equal, (one.state, one.curves), (other.state, other.curves))


@pytest.mark.parametrize(("number", "error"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, Terminated)])
def test_a_signal_saves_and_the_run_resumes_to_the_same_result(number, error, finished, tmp_path, monkeypatch):
    assert stop_after_one_chunk(monkeypatch, tmp_path, number) is error
    assert checkpoint.latest_step(tmp_path) == 1
    assert_same(train(Drift(), tmp_path), finished[1])


def test_chunks_of_any_length_are_traced_once():
    TRACES.clear()
    train(Drift(steps=300))
    assert 1 <= len(TRACES) <= 2  # Once for the metrics' names, and once to compile.


def test_a_full_disk_keeps_the_last_checkpoint(finished, tmp_path, monkeypatch):
    def fill(self, path, *args, **kwargs):
        path.with_name(f"{path.name}.orbax-checkpoint-tmp").mkdir()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    stop_after_one_chunk(monkeypatch, tmp_path)
    with monkeypatch.context() as patch, pytest.raises(RunError, match="the disk is full"):
        patch.setattr(checkpoint.ocp.Checkpointer, "save", fill)
        train(Drift(), tmp_path)
    assert os.listdir(tmp_path / "checkpoint") == ["1"]
    assert_same(train(Drift(), tmp_path), finished[1])


def test_a_loss_that_is_not_finite_keeps_the_last_good_checkpoint(tmp_path):
    with pytest.raises(RunError, match="not finite"):
        train(Drift(diverges_at=12), tmp_path)
    assert 0 < checkpoint.latest_step(tmp_path) <= 12
    assert np.isfinite(load_guide(tmp_path).weights["sum"]).all()


def test_other_settings_are_refused_and_nothing_changes(copy):
    with pytest.raises(InputError, match="steps was 20, not 30"):
        train(Drift(30), copy)
    assert checkpoint.latest_step(copy) == 20


def test_a_folder_in_use_is_refused(copy):
    with filelock.FileLock(copy / ".lock"), pytest.raises(InputError, match="in use"):
        train(Drift(), copy)


def test_a_guide_opens_without_its_training_state(copy, finished):
    shutil.rmtree(copy / "checkpoint/20/state")
    np.testing.assert_array_equal(load_guide(copy).weights["sum"], finished[1].state["sum"])


@pytest.mark.parametrize("damage", [b"", b"not a checkpoint"])
@pytest.mark.parametrize("item", ["config", "weights"])
def test_a_damaged_checkpoint_is_named(copy, item, damage):
    for path in (copy / "checkpoint/20" / item).rglob("*"):
        if path.is_file():
            path.write_bytes(damage)
    with pytest.raises(InputError, match="damaged"):
        load_guide(copy)


@pytest.mark.parametrize(
    ("change", "cause"), [({"format_version": 3}, "upgrade"), ({"kind": "os:system"}, "not registered")]
)
def test_a_later_format_or_an_unknown_kind_is_refused(copy, change, cause):
    path = copy / "checkpoint/20/config/metadata"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_guide(copy)


def test_a_missing_checkpoint_names_the_shipped_ones(tmp_path):
    with pytest.raises(InputError, match=r"no checkpoint at .* adi-2x2x2"):
        load_guide(tmp_path)


def test_saving_a_guide_never_overwrites(copy, finished):
    with pytest.raises(InputError, match="already"):
        save_guide(copy, finished[1].guide)
