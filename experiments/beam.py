"""Sets beam search's mean length against its time on the 3x3x3."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from cubejax.cube.engine import Cube
from cubejax.cube.scramble import random_states
from cubejax.position.position import Position, held
from cubejax.run.checkpoint import load_guide
from cubejax.solving import solve_all
from cubejax.text.moves import write_turns
from experiments.helpers import (
    Settings,
    figure,
    main,
    progress,
    read_states,
    remember,
    require,
    require_positive,
    say,
    show_table,
    summarise,
)

_CUBES_IN_A_PART = 10


@dataclass(frozen=True)
class Experiment(Settings):
    """Solves the same 3x3x3 cubes at several beam widths and time budgets. Run it on an idle machine."""

    checkpoint: str = "cube-3x3x3"
    """A shipped guide's name, or a run's folder."""
    scrambles: Path | None = None
    """A file of cubes, in place of uniformly random ones."""
    cubes: int = 50
    """How many cubes to solve, from the top of the file."""
    widths: tuple[int, ...] = (256, 1024, 4096, 16_384, 65_536)
    """The widths to try."""
    budgets: tuple[float, ...] = ()
    """The time budgets to try, in seconds a cube."""
    optimum: float | None = None
    """These cubes' mean optimal length in quarter turns, to draw where it is known."""

    def __post_init__(self) -> None:
        require_positive(self, "cubes", "optimum")
        require(bool(self.widths + self.budgets), "give at least one width or budget")
        require(all(0 < x < math.inf for x in self.widths + self.budgets), "widths and budgets must be above 0")


PRESETS = {"default": Experiment(), "smoke": Experiment(cubes=2, widths=(256,), budgets=(0.1,))}


def run(config: Experiment, folder: Path) -> dict[str, Any]:
    key, file = jax.random.key(config.seed), config.scrambles
    states = random_states(Cube(3), key, config.cubes) if file is None else read_states(file, 3)[: config.cubes]
    positions = [held(state) for state in np.asarray(states)]
    ours = partial(_ours, size=3, checkpoint=load_guide(config.checkpoint))
    entrants: dict[str, Callable] = {f"width {x}": partial(ours, width=x) for x in config.widths}
    entrants |= {f"{x:g} s": partial(ours, seconds=x) for x in config.budgets}
    for solve in entrants.values():
        solve([])  # Refuses now what a later part could not use.
    try:
        _kociemba(positions[0])  # Its first call loads its tables.
        entrants["kociemba"] = lambda positions: list(map(_kociemba, positions))
    except ImportError:
        say("Skipping kociemba, which is not installed: pip install 'cubejax[peers]'")
    points = {name: _measure(folder, name, solve, positions) for name, solve in entrants.items()}
    columns = ["cubes", "solved_percent", "mean_qtm", "mean_seconds", "most_seconds"]
    rows = [[name, *(point[column] for column in columns)] for name, point in points.items()]
    show_table("Length against time", ["", "cubes", "solved %", "mean QTM", "mean s", "most s"], rows)
    _plot(folder / "length_against_time.png", points, config.optimum)
    return {"points": points}


def _ours(positions: list[Position], **flags: Any) -> list[tuple[int | None, float]]:
    return [(solution.qtm, solution.seconds) for solution in solve_all(positions, **flags)]


def _kociemba(position: Position) -> tuple[int | None, float]:
    import kociemba

    began = time.perf_counter()
    return write_turns(kociemba.solve(position.facelets).split()).qtm, time.perf_counter() - began


def _measure(folder: Path, name: str, solve: Callable, positions: list[Position]) -> dict[str, Any]:
    answers: list[tuple[int | None, float]] = []
    with progress(name, len(positions)) as report:
        for start in range(0, len(positions), _CUBES_IN_A_PART):
            part = positions[start : start + _CUBES_IN_A_PART]
            answers += remember(folder, f"{name.replace(' ', '-')}-{start}", partial(solve, part))
            report(len(answers))
    lengths, seconds = zip(*answers, strict=True)
    return summarise(lengths) | {"mean_seconds": np.mean(seconds), "most_seconds": max(seconds), "qtm": lengths}


def _plot(path: Path, points: dict[str, dict[str, Any]], optimum: float | None) -> None:
    places = {name: (x["mean_seconds"], x["mean_qtm"]) for name, x in points.items() if x["mean_qtm"] is not None}
    series = {"width": ("o-", "beam, by width"), " s": ("s-", "beam, by time budget"), "kociemba": ("D", "kociemba")}
    with figure(path) as (axes,):
        for word, (style, label) in series.items():
            if chosen := [place for name, place in places.items() if word in name]:
                axes.plot(*zip(*chosen, strict=True), style, label=label)
        for name, place in places.items():
            if name.startswith("width"):
                axes.annotate(f"{int(name.split()[1]):,}", place, (4, 4), textcoords="offset points", fontsize="small")
        if optimum is not None:
            axes.axhline(optimum, color="grey", linestyle="--", label="optimum")
        axes.set(xscale="log", xlabel="seconds a cube", ylabel="mean length (quarter turns)")
        axes.margins(x=0.12)
        axes.legend()


if __name__ == "__main__":
    main("beam", PRESETS, run)
