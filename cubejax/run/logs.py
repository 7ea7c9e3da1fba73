"""A run's curves as they grow: in metrics.csv, and for TensorBoard."""

import csv
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cubejax.errors import InputError, RunError

Curves = dict[str, np.ndarray]


def tensorboard_writer() -> Any:
    try:
        from tensorboardX import SummaryWriter
    except ImportError:
        raise InputError("TensorBoard logs need an extra: pip install 'cubejax[tensorboard]'") from None
    return SummaryWriter


@contextmanager
def curve_log(folder: Path | None, before: Curves, tensorboard: bool) -> Iterator[Callable[[Curves], None]]:
    """Yields a function that appends the new points of some curves. The first host alone writes.

    The logs begin again from the curves `before`, since a run that was killed has logged more than it saved.
    """
    if folder is None or jax.process_index() != 0:
        yield lambda curves: None
        return
    path, written = folder / "metrics.csv", 0

    def write(mode: str, rows: list[list[Any]]) -> None:
        try:
            with path.open(mode, newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from error

    def append(curves: Curves) -> None:
        nonlocal written
        steps, *columns = (values[written:].tolist() for values in curves.values())
        write("a", [[step, *(f"{x:.7g}" for x in row)] for step, *row in zip(steps, *columns, strict=True)])
        written += len(steps)
        if board:
            for name, column in zip(list(curves)[1:], columns, strict=True):
                for step, value in zip(steps, column, strict=True):
                    board.add_scalar(name, value, step)
            board.flush()

    with ExitStack() as stack:
        board = tensorboard and stack.enter_context(tensorboard_writer()(str(folder / "tensorboard"), purge_step=0))
        write("w", [list(before)])
        append(before)
        yield append
