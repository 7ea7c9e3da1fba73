"""Joins the other hosts of a run, through `jax.distributed`."""

import os
import sys
import threading

import jax

from cubejax.errors import InputError, require

_MANUAL = ("JAX_COORDINATOR_ADDRESS", "JAX_NUM_PROCESSES", "JAX_PROCESS_ID")
_LAUNCHER_SIZES = ("SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE")


def join() -> None:
    """Does nothing unless srun or mpirun started several tasks, or the environment names a coordinator."""
    manual = any(name in os.environ for name in _MANUAL[1:])
    launched = any(os.environ.get(name, "1") != "1" for name in _LAUNCHER_SIZES)
    if jax.distributed.is_initialized() or not (manual or launched):
        return
    seconds = _number("CUBEJAX_JOIN_SECONDS") if "CUBEJAX_JOIN_SECONDS" in os.environ else 300
    settings = _manual_settings() if manual else {}
    # JAX's own timeout aborts with a stack dump, so this one comes first.
    watchdog = threading.Timer(seconds, _give_up, (seconds,))
    watchdog.start()
    try:
        jax.distributed.initialize(initialization_timeout=seconds + 30, **settings)
    except (RuntimeError, ValueError) as error:
        raise InputError(f"cannot join the other hosts: {str(error).splitlines()[0]}") from error
    finally:
        watchdog.cancel()


def _manual_settings() -> dict:
    require(all(name in os.environ for name in _MANUAL), f"several hosts need all of {', '.join(_MANUAL)}")
    address, count, index = os.environ[_MANUAL[0]], _number(_MANUAL[1]), _number(_MANUAL[2])
    host, _, port = address.rpartition(":")
    require(bool(host) and port.isdecimal(), f"{_MANUAL[0]} must be HOST:PORT, not {address!r}")
    require(index < count, f"{_MANUAL[2]} counts from 0, so it must be below {count}, not {index}")
    # JAX listens on every interface unless told otherwise, which a run on one machine does not need.
    loopback = host in ("localhost", "[::1]") or host.startswith("127.")
    return {
        "coordinator_address": address,
        "coordinator_bind_address": address if loopback else None,
        "num_processes": count,
        "process_id": index,
        "cluster_detection_method": "deactivate",
    }


def _number(name: str) -> int:
    require(os.environ[name].isdecimal(), f"{name} must be a whole number, not {os.environ[name]!r}")
    return int(os.environ[name])


def _give_up(seconds: int) -> None:
    advice = "check that each was started and can reach the coordinator, or raise CUBEJAX_JOIN_SECONDS"
    print(f"error: not every host joined within {seconds} s: {advice}", file=sys.stderr, flush=True)
    os._exit(1)
