import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest


def launch(folder, *flags, **environment):
    command = [sys.executable, Path(__file__).with_name("worker.py"), "--out", folder, *flags]
    environment = os.environ | {"JAX_PLATFORMS": "cpu"} | {name: str(value) for name, value in environment.items()}
    return subprocess.Popen(command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    assert process.returncode == status, err
    return out, err


def results(folder):
    return json.loads((folder / "results.json").read_text())


def assert_close(one, other, tolerance):
    assert one["solutions"] == other["solutions"]
    for name in ("weights", "moves", "bids"):
        np.testing.assert_allclose(one[name], other[name], atol=tolerance, rtol=tolerance)


def two_hosts():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return {"JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{free.getsockname()[1]}", "JAX_NUM_PROCESSES": 2}


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    finish(launch(folder))
    return results(folder)


def test_a_kill_during_a_save_changes_nothing_and_four_devices_resume_what_one_began(alone, tmp_path):
    one, four = tmp_path / "one", tmp_path / "four"
    finish(launch(one, DIE_AT=3), -signal.SIGKILL)
    assert {path.name.partition("-tmp")[0] for path in (one / "checkpoint").iterdir()} == {
        "1",
        "2",
        "3.orbax-checkpoint",
    }
    shutil.copytree(one, four)
    finish(launch(one))
    assert_close(results(one), alone, 0)
    finish(launch(four, JAX_NUM_CPU_DEVICES=4))
    assert results(four)["device"]["count"] == 4
    assert_close(results(four), alone, 1e-4)


def test_two_hosts_give_the_result_of_one_and_only_the_first_speaks(alone, tmp_path):
    environment = two_hosts()
    hosts = [launch(tmp_path, JAX_PROCESS_ID=index, **environment) for index in range(2)]
    try:
        (first, _), (second, _) = map(finish, hosts)
    finally:
        hosts[1].kill()
    assert "Running on 2 hosts with 2 x cpu" in first
    assert "Results" in first and "Results" not in second
    assert results(tmp_path)["device"]["hosts"] == 2
    assert_close(results(tmp_path), alone, 1e-4)


def test_a_host_that_never_joins_ends_the_run(tmp_path):
    _, err = finish(launch(tmp_path, JAX_PROCESS_ID=0, CUBEJAX_JOIN_SECONDS=1, **two_hosts()), 1)
    assert "not every host joined within 1 s" in err


@pytest.mark.skipif(shutil.which("nvidia-smi") is not None, reason="this machine has a GPU")
def test_asking_for_a_missing_gpu_says_what_to_install(tmp_path):
    _, err = finish(launch(tmp_path, "--device", "gpu"), 2)
    assert "cubejax[cuda13]" in err and "Traceback" not in err


def test_training_with_the_compilers_optimisations_on_gives_the_same_weights(alone):
    """Every other test switches them off, and no user does."""
    program = "import cubejax, worker; print(worker.weights_of(cubejax.train(worker.LEARNER).guide).tolist())"
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": ""}
    out = subprocess.check_output([sys.executable, "-B", "-c", program], cwd=Path(__file__).parent, env=environment)
    np.testing.assert_allclose(json.loads(out), alone["weights"], atol=1e-4)
