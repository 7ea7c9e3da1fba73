"""What each launcher's variables lead to. Nothing here opens a socket."""

import os

import pytest

from cubejax import InputError
from cubejax.run.hosts import cluster_settings

SLURM = {"SLURM_STEP_NUM_TASKS": 5, "SLURM_PROCID": 1, "SLURM_STEP_NODELIST": "a,b", "SLURM_LOCALID": 0}
FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}


def settings(monkeypatch, variables):
    monkeypatch.setattr(os, "environ", {name: str(value) for name, value in variables.items()})
    return cluster_settings()


@pytest.mark.parametrize(
    ("variables", "cards"),
    [
        (FOUR | {"SLURM_STEP_TASKS_PER_NODE": "1(x5)"}, [0, 1, 2, 3]),
        (FOUR | {"SLURM_STEP_TASKS_PER_NODE": "2(x2),1", "SLURM_NODEID": 1, "SLURM_LOCALID": 1}, [2, 3]),
        (FOUR | {"SLURM_STEP_TASKS_PER_NODE": "2(x2),1", "SLURM_NODEID": 2}, [0, 1, 2, 3]),
        ({"CUDA_VISIBLE_DEVICES": "3", "SLURM_STEP_TASKS_PER_NODE": "5", "SLURM_LOCALID": 3}, [0]),
        (FOUR | {"SLURM_STEP_TASKS_PER_NODE": "2", "SLURM_LOCALID": 1, "SLURM_GPUS_PER_TASK": 4}, [0, 1, 2, 3]),
        (FOUR | {"PMI_SIZE": 5, "PMI_RANK": 1}, [0, 1, 2, 3]),
    ],
)
def test_a_slurm_task_takes_its_whole_share_of_the_cards(monkeypatch, variables, cards):
    assert settings(monkeypatch, SLURM | variables) == {"local_device_ids": cards}


@pytest.mark.parametrize(
    "names", [("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"), ("PMI_SIZE", "PMI_RANK"), ("WORLD_SIZE", "RANK")]
)
def test_a_launcher_that_jax_cannot_detect_never_starts_independent_copies(monkeypatch, names):
    variables = dict(zip(names, (3, 2), strict=True))
    with pytest.raises(InputError, match=r"one of 3 tasks.*JAX_COORDINATOR_ADDRESS"):
        settings(monkeypatch, variables)
    found = settings(monkeypatch, variables | {"JAX_COORDINATOR_ADDRESS": "127.0.0.1:1"})
    assert (found["num_processes"], found["process_id"]) == (3, 2)
    assert settings(monkeypatch, variables | {names[0]: 1}) is None
