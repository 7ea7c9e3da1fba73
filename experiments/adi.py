"""Trains a network by autodidactic iteration, audits it and solves cubes with it."""

import math
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jax
import numpy as np
import tyro

from cubejax.auditing import audit, plot_audit
from cubejax.cube import exact
from cubejax.cube.engine import Cube, States
from cubejax.cube.scramble import random_states
from cubejax.draw.plots import figure, plot_curves
from cubejax.errors import require_between, require_positive
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.learn.adi import ADI
from cubejax.learn.optimiser import Optimiser
from cubejax.run.loop import train
from cubejax.run.progress import progress
from cubejax.search.beam import beam
from cubejax.search.clock import Clock
from cubejax.search.endgame import endgame
from cubejax.search.greedy import greedy
from cubejax.search.mcts import MCTS, mcts
from cubejax.search.result import Result
from cubejax.search.timed_beam import require_fits
from cubejax.search.timed_mcts import mcts_within
from cubejax.search.vanilla_mcts import VanillaMCTS, vanilla_mcts
from cubejax.text.moves import write_turns
from experiments.helpers.common import Settings, changed, main, remember, show_table
from experiments.helpers.cubes import read_states, scrambled, summarise


@dataclass(frozen=True)
class Experiment(Settings):
    """Trains a network from scratch by autodidactic iteration, audits it and solves cubes with it."""

    learner: Annotated[ADI, tyro.conf.arg(name="")] = field(default_factory=ADI)
    audit: int = 10_000
    """Random states in a 2x2x2's audit, or 0 for all 3,674,160."""
    scrambles: Path | None = None
    """A file of cubes to solve by beam search, in place of random ones."""
    cubes: int = 200
    """Random states to solve by beam search, and by full MCTS."""
    width: int = 256
    """The beam's width."""
    mcts_seconds: float = 1.0
    """Full MCTS's budget for each random state, or 0 to leave it out."""
    figure_cubes: int = 50
    """Cubes at each scramble length in the paper's Figure 3."""
    figure_turns: int = 7
    """The longest scramble in that figure."""
    figure_simulations: int = 256
    """The budget of both kinds of MCTS in that figure."""
    look_ahead: bool = True
    """In that figure, full MCTS starts an untried move at its child's value. The paper starts it at 0."""

    def __post_init__(self) -> None:
        require_positive(self, "cubes", "width", "figure_cubes", "figure_turns", "figure_simulations")
        require_between(self, 0, math.inf, "audit", "mcts_seconds")


def _paper(scale: int, walks: int, walk_length: int, steps: int) -> Experiment:
    """A row of the paper's Table 1. DeepCube's layers are divided by `scale`."""
    network = Network(("pieces",), (4096 // scale, 2048 // scale), blocks=0, head=512 // scale, activation="elu")
    learner = ADI(
        Cube(2), network, Optimiser("rmsprop", 5e-4, decay=0), steps, walks, walk_length, "nothing",
        batch=walks * walk_length, epochs=1, bootstrap=1, bounded=False, policy_weight=1, pin_goal=True,
    )  # fmt: skip
    return Experiment(learner=learner, audit=500, cubes=20, mcts_seconds=0, look_ahead=False)


def _smoke(config: Experiment) -> Experiment:
    network, optimiser = Network(("pairs",), (64,), blocks=0), Optimiser("adam", 1e-2)
    small = changed(config.learner, network=network, optimiser=optimiser, steps=30, walks=128, walk_length=8, batch=128)
    return changed(
        config, learner=small, audit=64, cubes=4, width=16, mcts_seconds=0.05, figure_cubes=4, figure_simulations=8
    )


def _for_gpu(config: Experiment, steps: int) -> Experiment:
    """Sized on paper for one GPU with 16 GB. It has not been measured."""
    network = changed(config.learner.network, layers=(1024,), blocks=4)
    learner = changed(
        config.learner, network=network, steps=steps, walks=65_536, batch=32_768, optimiser__learning_rate=1e-3
    )
    return changed(config, learner=learner, width=65_536 if learner.cube.size == 3 else config.width)


PRESETS = {
    "default": Experiment(),
    "smoke": _smoke(Experiment()),
    "shipped": changed(Experiment(), learner__steps=240, audit=0),
    "gpu": _for_gpu(Experiment(audit=0), steps=200),
    "paper": _paper(2, 100, 20, 1000),
    "paper-1": _paper(1, 100, 20, 1000),
    "paper-2": _paper(2, 100, 20, 1000),
    "paper-3": _paper(2, 200, 25, 1000),
    "paper-4": _paper(4, 100, 25, 1200),
}

_FULL_CUBE = Experiment(
    learner=ADI(
        Cube(3), Network(("stickers", "pairs"), (256,), blocks=1), Optimiser(learning_rate=5e-3, decay=0.8), steps=200,
        walks=4096, walk_length=20, batch=4096, epochs=1, bootstrap=0, policy_weight=10,
    ),
    cubes=20, width=4096, mcts_seconds=0, figure_cubes=20, figure_turns=14,
)  # fmt: skip

FULL_CUBE_PRESETS = {
    "default": _FULL_CUBE,
    "smoke": _smoke(_FULL_CUBE),
    "shipped": changed(
        _FULL_CUBE,
        learner__network=Network(("stickers", "pairs"), (320,), blocks=2),
        learner__optimiser=Optimiser(learning_rate=3e-3, decay=0.8, weight_decay=0.03, restart=2000 / 2900),
        learner__steps=2900,
        learner__batch=8192,
    ),
    "gpu": _for_gpu(_FULL_CUBE, steps=8000),
    "paper": changed(PRESETS["paper"], learner__cube=Cube(3)),
}


def run(config: Experiment, folder: Path) -> dict[str, Any]:
    cube = config.learner.cube
    audit_key, state_key, figure_key = jax.random.split(jax.random.fold_in(jax.random.key(config.seed), 1), 3)
    require_fits(config.width)
    randoms = random_states(cube, state_key, config.cubes)
    cubes = randoms if config.scrambles is None else read_states(config.scrambles, cube.size)

    trained = train(config.learner, folder, config.seed)
    plot_curves(folder / "learning.png", trained.curves)
    guide, rows = trained.guide, []
    figures: dict[str, Any] = {"training_seconds": trained.seconds, "curves": trained.curves}

    if cube.size == 2:
        figures["audit"] = report = audit(guide, audit_key, config.audit or None)
        plot_audit(folder / "audit.png", report)
        rows += [
            [f"greedy by {by}", report.states.sum(), 100 * s.solved, 100 * s.optimal, None]
            for by, s in report.greedy.items()
        ]

    searches = {"beam": (f"beam, width {config.width}", _beam, cubes)}
    if config.mcts_seconds:
        searches["mcts"] = (f"full MCTS, {config.mcts_seconds:g} s a cube", _mcts, randoms)
    for name, (title, search, states) in searches.items():
        figures[name] = found = remember(
            folder, name, partial(_solve, title, partial(search, config, guide), cube, states)
        )
        rows.append([title, *(found[key] for key in ("cubes", "solved_percent", "optimal_percent", "mean_qtm"))])

    figures["figure_3"] = remember(folder, "figure_3", partial(_figure_3, config, guide, figure_key))
    _plot_figure_3(folder / "figure_3.png", figures["figure_3"])
    title = f"{cube}, after {trained.seconds:.0f} s of training"
    show_table(title, ["search", "cubes", "solved %", "optimal %", "mean QTM"], rows)
    return figures


def _beam(config: Experiment, guide: Guide, state: States) -> Result:
    return beam(guide, state[None], config.width, endgame=endgame(guide.cube) if guide.cube.size == 3 else None)


def _mcts(config: Experiment, guide: Guide, state: States) -> Result:
    return mcts_within(guide, state, Clock(config.mcts_seconds))


def _solve(title: str, search: Any, cube: Cube, states: States) -> dict[str, Any]:
    solutions = []
    with progress(title, len(states)) as report:
        for state in np.asarray(states):
            result = jax.device_get(search(state))
            solutions.append(write_turns(cube.names(result.moves[0])) if result.solved[0] else None)
            report(len(solutions))
    optima = exact.distances("qtm")[exact.index_of(states)] if cube.size == 2 else None
    lengths = [turns and turns.qtm for turns in solutions]
    return summarise(lengths, optima) | {"solutions": [turns and turns.text for turns in solutions]}


def _figure_3(config: Experiment, guide: Guide, key: jax.Array) -> dict[str, list[float]]:
    """The percentage that each of the paper's solvers solves, by scramble length."""
    scramble_key, search_key = jax.random.split(key)
    simulations = config.figure_simulations
    solvers = {
        "greedy by policy": partial(greedy, by="policy"),
        "vanilla MCTS": partial(vanilla_mcts, key=search_key, config=VanillaMCTS(simulations)),
        "full MCTS": partial(mcts, config=MCTS(simulations, look_ahead=config.look_ahead)),
    }
    rates: dict[str, list[float]] = {name: [] for name in solvers}
    with progress("Figure 3", config.figure_turns + 1) as report:
        for turns, states in enumerate(
            scrambled(guide.cube.size, scramble_key, config.figure_cubes, config.figure_turns)
        ):
            for name, solver in solvers.items():
                rates[name].append(100 * float(np.mean(np.asarray(solver(guide, states).solved))))
            report(turns + 1)
    return rates


def _plot_figure_3(path: Path, rates: dict[str, list[float]]) -> None:
    with figure(path, len(rates)) as panels:
        for axes, (name, rate) in zip(panels, rates.items(), strict=True):
            axes.plot(rate, "o-")
            axes.set(title=name, xlabel="quarter turns in the scramble", ylabel="solved (%)", ylim=(-3, 103))


if __name__ == "__main__":
    main("adi", PRESETS, run, sizes={2: PRESETS, 3: FULL_CUBE_PRESETS})
