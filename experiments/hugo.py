"""HuGO: the paper's Tables 5 to 7 and Figures 7 and 8, and controls on the same budget."""

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, get_args

import jax
import numpy as np
import tyro

from cubejax.cube.scramble import random_states, random_walks
from cubejax.draw.plots import figure
from cubejax.errors import require, require_between, require_positive
from cubejax.run.progress import progress
from cubejax.search.hugo import HugoConfig, paper_config
from cubejax.search.hugo.rings import CUBE
from cubejax.search.hugo.simplifier import simplify
from cubejax.search.hugo.solve import TUNED, hugo_by_phase, without_phases
from experiments.helpers.common import Settings, changed, main, remember, show_table
from experiments.helpers.statistics import standard_error, with_error

Outcomes: TypeAlias = dict[str, np.ndarray]  # Each has one row for each cube.

Control: TypeAlias = Literal["no phases", "random search", "random third phase"]

PHASES = ("block", "entry", "finish")
_SHORT_BATCHES = 50  # Short scrambles are quick, so they are saved this many batches at a time.


@dataclass(frozen=True)
class Study:
    """One set of cubes."""

    cubes: int
    """How many; 0 leaves the study out."""
    generations: tuple[tuple[int, int, int], ...] = ()
    """The three phases' generations in place of the search's own. Each three numbers make a row of the table."""
    attempts: int | None = None
    """Attempts in place of the search's own."""
    controls: int = 0
    """How many of the cubes are given to the controls too."""

    def __post_init__(self) -> None:
        require_between(self, 0, math.inf, "cubes", "controls")

    def searches(self, search: HugoConfig) -> list[HugoConfig]:
        search = search if self.attempts is None else changed(search, attempts=self.attempts)
        names = [f"{phase}__generations" for phase in PHASES]
        return [changed(search, **dict(zip(names, row, strict=True))) for row in self.generations] or [search]


@dataclass(frozen=True)
class Config(Settings):
    """Solves short scrambles and random cubes with HuGO. All lengths are in half turns."""

    search: Annotated[HugoConfig, tyro.conf.arg(name="")] = TUNED
    three_turn: Study = Study(5832)
    """Table 5: sequences of three turns, all 5,832 or a sample."""
    four_turn: Study = Study(2000, controls=100)
    """Table 6: a sample of the 104,976 sequences of four turns."""
    random: Study = Study(20, controls=10)
    """Table 7: uniformly random cubes."""
    by_length: Study = Study(10, attempts=2)
    """Figures 7 and 8: this many cubes for each scramble length."""
    longest: int = 20
    """The longest of those scrambles."""
    batch: int = 10
    """Cubes in one call. Raise it for a GPU or several devices."""
    control_searches: tuple[Control, ...] = get_args(Control)
    """Which controls are run."""

    def __post_init__(self) -> None:
        require_positive(self, "longest", "batch")
        for name, study, turns in (("three", self.three_turn, 3), ("four", self.four_turn, 4)):
            require(study.cubes <= 18**turns, f"there are only {18**turns} {name}-turn scrambles, not {study.cubes}")
        for study in (self.three_turn, self.four_turn, self.random, self.by_length):
            study.searches(self.search)  # This checks the study's budgets before anything runs.


_LONG_RUNS = ((200, 5000, 50000),)
_PAPER = Config(
    search=paper_config(),
    three_turn=Study(5832, ((10, 50, 50), (30, 150, 150), (10, 300, 50))),
    four_turn=Study(6670, ((20, 300, 50),)),
    random=Study(6, _LONG_RUNS),
    by_length=Study(30, _LONG_RUNS),
)
PRESETS = {
    "default": Config(),
    "smoke": Config(
        search=changed(TUNED, attempts=1, block__generations=256, finish__generations=256),
        three_turn=Study(10),
        four_turn=Study(10, controls=2),
        random=Study(1),
        by_length=Study(2),
        longest=4,
    ),
    "timing": Config(three_turn=Study(500), four_turn=Study(500), random=Study(20), by_length=Study(0)),
    "third-phase": Config(
        three_turn=Study(0),
        four_turn=Study(0),
        random=Study(80, attempts=2, controls=80),
        by_length=Study(0),
        control_searches=("random third phase",),
    ),
    "paper": _PAPER,
    "paper-random": changed(_PAPER, three_turn__cubes=0, four_turn__cubes=0, by_length__cubes=0, batch=1),
    "paper-short": changed(
        _PAPER,
        search=paper_config(max_generations=100_000),
        three_turn__cubes=500,
        four_turn__cubes=100,
        random__cubes=0,
        by_length__cubes=0,
    ),
}


def _by_hugo(search: HugoConfig, states: np.ndarray, key: jax.Array, _: np.ndarray) -> dict[str, jax.Array]:
    result, records = hugo_by_phase(states, key, search)
    by_phase = {"completed": records.completed, "turns": records.turns, "generations": records.generations}
    return {"solved": result.solved, "length": result.length, "nodes": result.nodes} | by_phase


def _by_plain(search: HugoConfig, states: np.ndarray, key: jax.Array, nodes: np.ndarray) -> dict[str, jax.Array]:
    result, pairs = without_phases(states, key, search, nodes)
    return {"solved": result.solved, "length": result.length, "nodes": result.nodes, "pairs": pairs}


def _measure(
    config: Config,
    folder: Path,
    name: str,
    solve: Callable[..., dict[str, jax.Array]],
    states: np.ndarray,
    key: jax.Array,
    nodes: np.ndarray | None = None,
) -> Outcomes:
    """Solves the cubes a batch at a time. Every call has one shape, so that a search is compiled only once."""
    budgets = np.zeros(len(states)) if nodes is None else nodes

    def one_batch(start: int, stop: int) -> Outcomes:
        count = stop - start
        cubes, limits = np.tile(CUBE.solved, (config.batch, 1)), np.zeros(config.batch, np.float32)
        cubes[:count], limits[:count] = states[start:stop], budgets[start:stop]
        batch_key, began = jax.random.fold_in(key, start), time.perf_counter()
        outcomes = {field: x[:count] for field, x in jax.device_get(solve(cubes, batch_key, limits)).items()}
        return outcomes | {"seconds": np.full(count, (time.perf_counter() - began) / max(count, 1))}

    def one_part(first: int, stop: int) -> Outcomes:
        batches = [one_batch(0, 0)]  # Nothing but padding: it compiles, and is not timed.
        for start in range(first, stop, config.batch):
            batches.append(one_batch(start, min(start + config.batch, stop)))
            report(min(start + config.batch, stop))
        return _joined(batches)

    size = config.batch * (_SHORT_BATCHES if "turn" in name else 1)
    with progress(name, len(states)) as report:
        spans = [(first, min(first + size, len(states))) for first in range(0, len(states), size)]
        return _joined([remember(folder, f"{name}-{span[0]}", partial(one_part, *span)) for span in spans])


def _joined(parts: list[Outcomes]) -> Outcomes:
    return {field: np.concatenate([part[field] for part in parts]) for field in parts[0]}


def _summary(outcomes: Outcomes) -> dict[str, Any]:
    """Lengths and turns are means over the solved cubes; the rest are means over all."""
    solved = outcomes["solved"]
    summary: dict[str, Any] = {"cubes": len(solved), "solved": int(solved.sum())}
    for field in ("length", "turns", "generations", "nodes", "pairs", "seconds"):
        if field in outcomes:
            rows = outcomes[field][solved] if field in ("length", "turns") else outcomes[field]
            summary[field] = rows.mean(0).tolist() if len(rows) else None
    summary["length_error"] = standard_error(outcomes["length"][solved])
    if "completed" in outcomes:
        summary["stopped_in_phase"] = np.bincount(outcomes["completed"], minlength=4)[:3].tolist()
    return summary | {"longest": int(outcomes["length"].max()) if solved.any() else None}


def _study(config: Config, folder: Path, name: str, study: Study, states: np.ndarray, key: jax.Array) -> dict[str, Any]:
    """A row for each of the study's budgets, and the controls on the last of them."""
    measure = partial(_measure, config, folder, key=key)
    rows = []
    for index, search in enumerate(study.searches(config.search)):
        outcomes = measure(f"{name}-{index}", partial(_by_hugo, search), states)
        budget = [phase.generations for phase in search.phases]
        rows.append(
            {"budget": budget}
            | _summary(outcomes)
            | {"lengths": np.where(outcomes["solved"], outcomes["length"], np.nan)}
        )
    if not study.controls:
        return {"rows": rows}

    states, outcomes = states[: study.controls], {field: x[: study.controls] for field, x in outcomes.items()}
    controls = {"HuGO": outcomes}
    if "no phases" in config.control_searches:
        controls["no phases"] = measure(f"{name}-plain", partial(_by_plain, search), states, nodes=outcomes["nodes"])
    for label, phases in (("random search", PHASES), ("random third phase", PHASES[2:])):
        if label in config.control_searches:
            blind = changed(search, **{f"{phase}__mutation": 1.0 for phase in phases})
            controls[label] = measure(f"{name}-{label.replace(' ', '-')}", partial(_by_hugo, blind), states)
    return {"rows": rows, "controls": {label: _summary(x) | _beside(x, outcomes) for label, x in controls.items()}}


def _beside(control: Outcomes, hugo: Outcomes) -> dict[str, Any]:
    """How much longer a control's solutions are than HuGO's, cube by cube, where both have one."""
    extra = (control["length"] - hugo["length"])[control["solved"] & hugo["solved"]]
    return {"extra_turns": extra.mean() if len(extra) else None, "extra_turns_error": standard_error(extra)}


def _show(title: str, study: dict[str, Any]) -> None:
    def three(values: list[float] | None, digits: int = 0) -> str | None:
        return " / ".join(f"{value:.{digits}f}" for value in values) if values else None

    def solved(row: dict[str, Any]) -> str:
        return f"{row['solved']} of {row['cubes']}"

    show_table(
        title + (f" (optimal mean {study['optimal']:.3f})" if "optimal" in study else ""),
        ["budget", "solved", "mean HTM", "longest", "turns by phase", "generations by phase", "seconds a cube"],
        [
            [
                three(r["budget"]),
                solved(r),
                with_error(r["length"], r["length_error"]),
                r["longest"],
                three(r["turns"], 3),
                three(r["generations"]),
                r["seconds"],
            ]
            for r in study["rows"]
        ],
    )
    if "controls" in study:
        show_table(
            "Controls on the same budget",
            [
                "search",
                "solved",
                "mean HTM",
                "over HuGO",
                "prefixes a cube",
                "stopped in phase 1 / 2 / 3",
                "pairs of 48",
            ],
            [
                [
                    label,
                    solved(r),
                    with_error(r["length"], r["length_error"]),
                    with_error(r["extra_turns"], r["extra_turns_error"]),
                    r["nodes"],
                    three(r.get("stopped_in_phase")),
                    r.get("pairs"),
                ]
                for label, r in study["controls"].items()
            ],
        )


def _short_scrambles(turns: int, count: int, key: jax.Array) -> tuple[np.ndarray, float]:
    """Different sequences of `turns` turns, as cubes, and their mean optimal length.

    Up to four turns, the simplified scramble is as short as any sequence with its effect.
    """
    chosen = np.random.default_rng(np.asarray(jax.random.key_data(key))).permutation(18**turns)[:count]
    sequences = np.array(np.unravel_index(chosen, (18,) * turns), np.int32)
    optimal = np.mean(np.sum(np.asarray(jax.jit(simplify)(sequences)) != CUBE.no_move, axis=0))
    return np.asarray(CUBE.apply(CUBE.solved, jax.numpy.asarray(sequences.T))), float(optimal)


def _plot(path: Path, lengths: np.ndarray) -> None:
    """Box plots of float[scramble lengths, cubes], in which NaN is a cube that was not solved."""
    halves = [half for half in np.array_split(np.arange(1, len(lengths) + 1), 2) if len(half)]
    with figure(path, len(halves), title=f"HuGO, {lengths.shape[1]} cubes for each scramble length") as panels:
        for axes, half in zip(panels, halves, strict=True):
            rows = [row[np.isfinite(row)] for row in lengths[half - 1]]
            axes.boxplot(rows, positions=half, flierprops={"markersize": 3})
            axes.plot(half, half, ":", color="grey", label="the scramble's length")
            for turns, row in zip(half, rows, strict=True):
                if len(row) < lengths.shape[1]:
                    axes.text(
                        turns, 0.3, f"{lengths.shape[1] - len(row)} failed", rotation=90, ha="center", color="red"
                    )
            axes.set(xlabel="scramble length (HTM)", ylabel="solution length (HTM)")
            axes.set_ylim(0, np.nanmax(lengths, initial=len(lengths)) + 2)
        panels[0].legend(loc="upper left")


def run(config: Config, folder: Path) -> dict[str, Any]:
    keys = jax.random.split(jax.random.key(config.seed), (4, 2))
    figures: dict[str, Any] = {}

    def report(name: str, title: str, study: Study, states: np.ndarray, key: jax.Array, **known: float) -> None:
        figures[name] = _study(config, folder, name, study, states, key) | known
        _show(title, figures[name])

    short = ("three_turn", "Table 5", config.three_turn), ("four_turn", "Table 6", config.four_turn)
    for turns, (name, table, study), (cube_key, key) in zip(itertools.count(3), short, keys):
        if study.cubes:
            states, optimal = _short_scrambles(turns, study.cubes, cube_key)
            report(name, f"{table}: scrambles of {turns} turns", study, states, key, optimal=optimal)
    if config.random.cubes:
        states = np.asarray(random_states(CUBE, keys[2, 0], config.random.cubes))
        report("random", "Table 7: random cubes", config.random, states, keys[2, 1])
    if count := config.by_length.cubes:
        walks = random_walks(CUBE, keys[3, 0], count * config.longest, config.longest, "waste")
        cubes = np.arange(count * config.longest)
        title = f"Figures 7 and 8: scrambles of 1 to {config.longest} turns"
        report("by_length", title, config.by_length, np.asarray(walks.states)[cubes // count, cubes], keys[3, 1])
        _plot(folder / "lengths.png", figures["by_length"]["rows"][-1]["lengths"].reshape(config.longest, count))
    return figures


if __name__ == "__main__":
    main("hugo", PRESETS, run)
