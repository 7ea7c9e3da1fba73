"""Evolves policy trees by symbiotic bid-based GP, and repeats the studies of Smith's thesis. See docs/sbb.md."""

import math
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import tyro

from cubejax.draw.plots import figure, plot_curves
from cubejax.draw.policy_tree import draw_tree, tree_text
from cubejax.errors import require_between, require_positive
from cubejax.guides.policy_tree import CUBE, Level
from cubejax.learn.sbb import SBB, THESIS, evolve
from cubejax.learn.sbb.generation import Phase
from cubejax.learn.sbb.phases import ranked, reaches
from cubejax.learn.sbb.tasks import length_shares
from cubejax.learn.sbb.variation import first_teams, in_use
from experiments.helpers.common import Settings, changed, main, remember, say, show_table

Figures = dict[str, Any]

_RANDOM = "generation zero"


@dataclass(frozen=True)
class Config(Settings):
    """Evolves a policy tree for the 3x3x3 by symbiotic bid-based genetic programming (Smith, 2016)."""

    sbb: Annotated[SBB, tyro.conf.arg(name="")] = field(default_factory=SBB)
    test_walks: int = 2000
    """Fresh scrambles of each length that the last population is tested on."""
    study_seeds: int = 0
    """Also run each of the thesis's studies with this many seeds, counting up from the first."""

    def __post_init__(self) -> None:
        require_positive(self, "test_walks")
        require_between(self, 0, math.inf, "study_seeds")
        if self.study_seeds:
            _studies(self.sbb)  # Refuses now what a later study could not run.


def _studies(sbb: SBB) -> dict[str, SBB]:
    """Chapter 5: the given settings with each fitness, and then with one thing changed."""
    plain = changed(sbb, fitness="approximate")
    return {
        "approximate fitness": plain,
        "ideal fitness": changed(sbb, fitness="ideal"),
        "no fitness sharing": changed(plain, sharing=False),
        "random points": changed(plain, random_points=True),
        "last goal throughout": changed(plain, goals=sbb.goals[-1:] * len(sbb.goals)),
    }


PRESETS = {
    "default": Config(),
    "smoke": Config(
        sbb=changed(THESIS, generations=50, teams=12, team_gap=4, points=40, point_gap=10, promoted=4, validation=8),
        test_walks=8,
    ),
    "paper": Config(sbb=THESIS),
    "paper-studies": Config(sbb=changed(THESIS, generations=500), study_seeds=5),
}


def _test(config: Config, levels: tuple[Level, ...], seed: int) -> Figures:
    """Percentages that reach the last goal. The best tree is the first, which was chosen on other scrambles."""
    task = config.sbb.task(len(config.sbb.goals) - 1)
    reached = reaches(task, config.sbb.tree, levels, jax.random.key(seed), config.test_walks)
    # The thesis tests on all the cubes within five turns, so its curves weigh a length by its number of walks.
    weights = 100 * length_shares(task.twists, balanced=False)
    order = np.argsort(-reached.mean(-1) @ weights, kind="stable")
    return {
        "best_tree": 100 * reached[0].mean(-1),
        "population": 100 * reached.any(0).mean(-1),
        "turns": len(CUBE.moves if config.sbb.tree.symmetric else np.unique(levels[0].actions[in_use(levels[0])])),
        "best_tree_overall": reached[0].mean(-1) @ weights,
        "individual": reached[order].mean(-1) @ weights,
        "cumulative": np.logical_or.accumulate(reached[order]).mean(-1) @ weights,
    }


def _test_random(config: Config, seed: int) -> Figures:
    sbb, (team_key, rank_key) = config.sbb, jax.random.split(jax.random.key(seed))
    level = first_teams(sbb.variation, sbb.tree, sbb.tree.atomic_actions, sbb.teams, team_key)
    return _test(config, ranked(Phase(sbb, len(sbb.goals) - 1), (level,), rank_key), seed)


def _run_studies(config: Config, folder: Path) -> dict[str, list[Figures]]:
    def study(name: str, sbb: SBB, seed: int) -> Figures:
        say(f"{name}, seed {seed}")
        is_main_run = (sbb, seed) == (config.sbb, config.seed)
        place = folder if is_main_run else folder / "studies" / f"{name.replace(' ', '-')}-{seed}"
        return _test(config, evolve(sbb, place, seed).levels, seed)

    makers = {name: partial(study, name, sbb) for name, sbb in _studies(config.sbb).items()}
    makers[_RANDOM] = partial(_test_random, config)
    seeds = [(config.seed + index) % 2**32 for index in range(config.study_seeds)]
    return {
        name: [remember(folder, f"{name.replace(' ', '-')}-{seed}", partial(make, seed)) for seed in seeds]
        for name, make in makers.items()
    }


def _plot_ranks(axes: Any, runs: dict[str, list[Figures]], title: str, spread: bool = True) -> None:
    """Each team's rate, best first (solid), and that of the teams so far together (dashed). A band spans the seeds."""
    for index, (name, seeds) in enumerate(runs.items()):
        for curve, line in ("individual", "-"), ("cumulative", "--"):
            rates = np.array([seed[curve] for seed in seeds])
            ranks, label = np.arange(1, rates.shape[1] + 1), name if curve == "individual" else None
            axes.plot(ranks, rates.mean(0), line, color=f"C{index}", label=label)
            if spread:
                axes.fill_between(ranks, rates.min(0), rates.max(0), color=f"C{index}", alpha=0.2, linewidth=0)
    axes.set(title=title, ylabel="% of all walks that reach the goal", ylim=(0, None))
    axes.set_xlabel("team, best first: alone (solid), cumulative (dashed)")
    axes.legend()


def _plot_studies(path: Path, studies: dict[str, list[Figures]], title: str) -> None:
    thesis_figures = ("5.2b", "5.2a", "5.4 and 5.5", "5.6 and 5.7", "5.8")
    with figure(path, 3, 2, title) as (first, *others):
        means = {name: studies[name] for name in ("approximate fitness", "ideal fitness", _RANDOM)}
        _plot_ranks(first, means, "as Figure 5.1", spread=False)
        for axes, name, number in zip(others, studies, thesis_figures, strict=False):
            _plot_ranks(axes, {name: studies[name]}, f"as Figure {number}")
        for axes in first, *others:
            axes.set_ylim(0, 1.25 * max(seed["cumulative"][-1] for seeds in studies.values() for seed in seeds) or 1)


def _show(title: str, runs: dict[str, list[Figures]]) -> None:
    rows = []
    for name, seeds in runs.items():
        for who, key in ("best tree", "best_tree"), ("population", "population"):
            overall = [seed["best_tree_overall"] if key == "best_tree" else seed["cumulative"][-1] for seed in seeds]
            span = f" ({min(overall):.1f} to {max(overall):.1f})" if len(seeds) > 1 else ""
            rates = [f"{rate:.1f}" for rate in np.mean([seed[key] for seed in seeds], axis=0)]
            rows.append([f"{name}: {who}", *rates, f"{np.mean(overall):.1f}{span}"])
    show_table(title, ["turns in the scramble", *map(str, range(1, len(rows[0]) - 1)), "all walks"], rows)


def run(config: Config, folder: Path) -> Figures:
    sbb, task = config.sbb, config.sbb.task(len(config.sbb.goals) - 1)
    evolved = evolve(sbb, folder, config.seed)
    runs = {"evolved": [_test(config, evolved.levels, config.seed)], _RANDOM: [_test_random(config, config.seed)]}
    title = f"Percent that reach the goal '{task.goal}' within {task.twists} quarter turns"
    _show(title, runs)
    say(f"The lowest level's teams hold {runs['evolved'][0]['turns']} of the {CUBE.no_move} quarter turns.")
    seconds = [phase.seconds for phase in evolved.phases]
    say(f"{len(seconds)} x {sbb.generations:,} generations took {' + '.join(f'{x:.0f}' for x in seconds)} s.")

    for index, phase in enumerate(evolved.phases):
        plot_curves(folder / f"phase-{index + 1}.png", phase.curves)
    with figure(folder / "ranks.png") as (axes,):
        _plot_ranks(axes, runs, f"goal '{task.goal}', {len(seconds)} x {sbb.generations:,} generations")
    draw_tree(evolved.guide, folder / "tree.png")
    if jax.process_index() == 0:
        (folder / "tree.txt").write_text(tree_text(evolved.guide))
    figures = {"goal": task.goal, "phase_seconds": seconds, "test": runs["evolved"][0], "random": runs[_RANDOM][0]}
    if not config.study_seeds:
        return figures

    studies = _run_studies(config, folder)
    title += f": {config.study_seeds} seeds of {len(seconds)} x {sbb.generations:,} generations"
    _show(title, studies)
    _plot_studies(folder / "studies.png", studies, title)
    return figures | {"studies": studies}


if __name__ == "__main__":
    main("sbb", PRESETS, run)
