"""The one host loop: it runs jitted chunks of any learner's steps, shows progress, saves and resumes."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils

from cubejax.errors import RunError, Terminated
from cubejax.guides.guide import Guide
from cubejax.hardware.devices import replicated
from cubejax.run import checkpoint
from cubejax.run.folder import claim
from cubejax.run.progress import progress

_CURVE_POINTS = 200
_CHUNK_SECONDS = 2.0  # Long enough to hide the host's work, short enough for Ctrl-C to feel prompt.


class Learner(Protocol):
    """A frozen dataclass with pure functions over a state, which is any pytree of plain arrays."""

    @property
    def steps(self) -> int: ...

    def init(self, key: chex.PRNGKey) -> Any: ...

    def step(self, state: Any, key: chex.PRNGKey) -> tuple[Any, dict[str, jax.Array]]:
        """Returns the next state and scalar metrics. A metric that is not finite stops the run."""

    def guide(self, state: Any) -> Guide: ...


class Trained(NamedTuple):
    guide: Guide
    state: Any
    curves: dict[str, np.ndarray]  # "step", and each metric's mean over the steps since the point before
    seconds: float  # compilation included, summed over every resumption


class _Run(NamedTuple):
    state: Any
    sums: dict[str, jax.Array]  # float32[points] for each metric


def train(
    learner: Learner,
    folder: str | os.PathLike[str] | None = None,
    seed: int = 0,
    *,
    start: Any = None,
    title: str = "training",
    save_seconds: float = 60.0,
) -> Trained:
    """Runs a learner to its last step, from `start` if given and else from `learner.init`.

    With a folder it resumes from there, and saves every `save_seconds`, at the end, and on Ctrl-C or SIGTERM. A step's
    key depends only on the seed and the step's number, so interruptions do not change the result.
    """
    path = None if folder is None else Path(folder)
    with nullcontext() if path is None else claim(path, {"learner": learner, "seed": seed}):
        return _train(learner, path, seed, start, title, save_seconds)


def _train(learner: Learner, folder: Path | None, seed: int, start: Any, title: str, save_seconds: float) -> Trained:
    began = time.monotonic()
    init_key, key = jax.random.split(jax.random.key(seed))
    run, done, earlier_seconds = _begin(learner, folder, init_key, start)
    saved, saved_at, chunk = done, began, 1

    def seconds() -> float:
        return earlier_seconds + time.monotonic() - began

    def save() -> None:
        nonlocal saved, saved_at
        if folder is not None and done > saved and jax.process_index() == 0:
            checkpoint.save(folder, done, learner.guide(run.state), {"run": run, "seconds": np.float64(seconds())})
        saved, saved_at = done, time.monotonic()

    with _deferred_signals() as signals, progress(title, learner.steps, done) as report:
        while done < learner.steps:
            chunk_began, stop = time.monotonic(), min(done + chunk, learner.steps)
            after, finite = _advance(learner, run, jax.random.key_data(key), done, stop)
            if not finite:
                save()
                kept = f"; the checkpoint of step {done} is kept" if folder and done else ""
                raise RunError(f"training diverged: a loss or weight was not finite by step {stop}{kept}")
            run, done = after, stop
            fitting = int(chunk * _CHUNK_SECONDS / (time.monotonic() - chunk_began))
            chunk, received = _agree(max(1, min(fitting, 8 * chunk)), max(signals, default=0))
            curves = _curves(learner, run, done)
            report(done, "  ".join(f"{name} {curves[name][-1]:.3g}" for name in run.sums))
            if received or done == learner.steps or time.monotonic() - saved_at > save_seconds:
                save()
            if received:
                kept = " Run the same command to resume." if folder else ""
                raise (Terminated if received == signal.SIGTERM else KeyboardInterrupt)(
                    f"Stopped at step {done}.{kept}"
                )
    # By way of the host the guide is tied to no device, like one that was loaded.
    guide = jax.tree.map(lambda x: jnp.asarray(np.asarray(x)), learner.guide(run.state))
    return Trained(guide, run.state, _curves(learner, run, done), seconds())


def _begin(learner: Learner, folder: Path | None, key: chex.PRNGKey, start: Any) -> tuple[_Run, int, float]:
    """The run as it stands, its finished steps, and the seconds that they took."""
    shapes = jax.eval_shape(learner.init, key) if start is None else start
    _, metrics = jax.eval_shape(learner.step, shapes, key)
    sums: dict[str, Any] = {name: np.zeros(_point(learner, learner.steps - 1) + 1, np.float32) for name in metrics}
    done = None if folder is None else checkpoint.latest_step(folder)
    if folder is None or done is None:
        stored = {"run": _Run(_init(learner, key) if start is None else start, sums), "seconds": 0.0}
    else:
        stored = checkpoint.load_state(folder, done, {"run": _Run(shapes, sums), "seconds": np.float64(0)})
    # Going through the host drops weak types, which would make the second chunk compile again.
    run = jax.device_put(jax.tree.map(np.asarray, stored["run"]), replicated())
    return run, done or 0, float(stored["seconds"])  # type: ignore[arg-type]


@partial(jax.jit, static_argnums=0)
def _init(learner: Learner, key: chex.PRNGKey) -> Any:
    return jax.lax.with_sharding_constraint(learner.init(key), replicated())


@partial(jax.jit, static_argnums=0)
def _advance(learner: Learner, run: _Run, key_data: jax.Array, first: int, stop: int) -> tuple[_Run, jax.Array]:
    """Runs steps `first` to `stop`. The bounds are traced, so a chunk of any length uses one compilation."""

    def step(index: jax.Array, run: _Run) -> _Run:
        state, metrics = learner.step(run.state, jax.random.fold_in(jax.random.wrap_key_data(key_data), index))
        point = _point(learner, index)
        return _Run(state, {name: sums.at[point].add(jnp.float32(metrics[name])) for name, sums in run.sums.items()})

    run = jax.lax.fori_loop(first, stop, step, run)
    watched = jax.tree.leaves((run.sums, learner.guide(run.state)))
    finite = jnp.array([jnp.isfinite(x).all() for x in watched]).all()
    return jax.lax.with_sharding_constraint((run, finite), replicated())


def _point(learner: Learner, step: Any) -> Any:
    """The point of the learning curves that a step belongs to."""
    return step // -(-learner.steps // _CURVE_POINTS)


def _curves(learner: Learner, run: _Run, done: int) -> dict[str, np.ndarray]:
    counts = np.bincount(_point(learner, np.arange(done)))
    return {"step": counts.cumsum()} | {name: np.asarray(x)[: len(counts)] / counts for name, x in run.sums.items()}


def _agree(chunk: int, received: int) -> tuple[int, int]:
    """Hosts must take the same steps, and all stop when any one is told to."""
    if jax.process_count() == 1:
        return chunk, received
    chunks, signals = multihost_utils.process_allgather(np.array([chunk, received], np.int32)).T
    return int(chunks.min()), int(signals.max())


@contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Collects Ctrl-C and SIGTERM in a list, so that neither can land in the middle of a save."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
