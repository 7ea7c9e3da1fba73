import pytest

from cubejax.hardware import memory

GB = 2**30
NO_LIMIT = 2**63 - 4096


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", {"memory.max": 90 * GB, "memory.stat": f"file 7\nanon {90 * GB - 1000}"}),
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/memory.max": 90 * GB,
                "slurm/job_7/memory.stat": f"anon {90 * GB - 1000}",
                "slurm/job_8/memory.max": 1,
            },
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            {
                "memory/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
                "memory/slurm/job_7/memory.limit_in_bytes": 90 * GB,
                "memory/slurm/job_7/memory.stat": f"rss 0\ntotal_rss {90 * GB - 1000}",
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
        # A container sees its own group as the root.
        (
            "4:memory:/docker/abc",
            {"memory/memory.limit_in_bytes": 90 * GB, "memory/memory.stat": f"total_rss {90 * GB - 1000}"},
        ),
    ],
    ids=["v2", "nested v2", "nested v1", "v1 in a container"],
)
def test_the_tightest_group_sets_the_limit(tmp_path, monkeypatch, own, files):
    for name, content in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    assert memory.free_host_bytes() == 1000
    (tmp_path / "own").unlink()
    assert memory.free_host_bytes() > 1000
