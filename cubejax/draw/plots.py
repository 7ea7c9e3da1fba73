"""One look for every plot."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias

import jax
import numpy as np

from cubejax.errors import RunError

PlotPath: TypeAlias = str | os.PathLike[str] | None

_STYLE: Any = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": "medium",
    "grid.alpha": 0.25,
    "legend.fontsize": "small",
    "legend.frameon": False,
    "lines.markersize": 4,
    "text.parse_math": False,  # Labels may hold a user's file names.
}


@contextmanager
def figure(path: PlotPath, columns: int = 1, rows: int = 1, title: str = "") -> Iterator[list[Any]]:
    """Yields Matplotlib axes, row by row, and then saves them if there is a path. Only the first host writes."""
    import matplotlib as mpl  # It takes half a second, which most commands need not spend.
    from matplotlib.figure import Figure

    with mpl.rc_context(_STYLE):
        canvas = Figure(figsize=(4.6 * columns + 1, 3.5 * rows + 0.3), layout="constrained")
        canvas._repr_png_ = partial(_as_png, canvas)  # type: ignore[attr-defined]  # Or a notebook needs pyplot.
        if title:
            canvas.suptitle(title)
        yield list(canvas.subplots(rows, columns, squeeze=False).ravel())
        for axis in (axis for axes in canvas.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":  # Its usual labels are mathtext, which is switched off.
                low, high = sorted(axis.get_view_interval())
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("{x:g}" if high < 5 * low else "")
        if path is not None and jax.process_index() == 0:
            try:
                canvas.savefig(path, dpi=110)
            except OSError as error:
                raise RunError(f"cannot write {path}: {error.strerror}") from error


def _as_png(canvas: Any) -> bytes:
    canvas.savefig(file := io.BytesIO(), format="png", dpi=80)
    return file.getvalue()


def plot_curves(path: PlotPath, curves: Mapping[str, np.ndarray]) -> Any:
    """Draws each metric of `Trained.curves` against the step, and returns the Matplotlib figure."""
    names = [name for name in curves if name != "step"]
    with figure(path, max(1, len(names))) as panels:
        for axes, name in zip(panels, names, strict=False):
            axes.plot(curves["step"], curves[name])
            axes.set(xlabel="step", title=name.replace("_", " "))
    return panels[0].figure
