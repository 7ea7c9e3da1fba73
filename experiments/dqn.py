"""Deep Q-learning, and the five agents of Hagen et al. (2018). See docs/dqn.md."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
import tyro

from cubejax.auditing import audit, plot_audit
from cubejax.cube.engine import Cube, States
from cubejax.cube.pieces import normalise
from cubejax.cube.scramble import Avoid, random_walks
from cubejax.draw.plots import figure
from cubejax.errors import require_between, require_positive
from cubejax.guides.guide import Guide
from cubejax.learn.dqn import DQN
from cubejax.learn.episodes import play, shuffle_colours
from cubejax.learn.softmax_update import SoftmaxUpdate
from cubejax.run.loop import train
from cubejax.search.greedy import greedy
from experiments.helpers.common import Settings, changed, main, remember, show_table


@dataclass(frozen=True)
class _Evaluation(Settings):
    cubes: int = 1000
    """Fresh cubes for each scramble length of the evaluation."""
    longest: int = 15
    """The evaluation's longest scramble."""
    audit_states: int = 10_000
    """Random 2x2x2 states to check against the exact table, or 0 for no audit."""

    def __post_init__(self) -> None:
        require_positive(self, "cubes", "longest")
        require_between(self, 0, np.inf, "audit_states")


@dataclass(frozen=True)
class QLearning(_Evaluation):
    """Trains an agent by double deep Q-learning, and tests it with as many moves as each scramble had."""

    learner: Annotated[DQN, tyro.conf.arg(name="")] = field(default_factory=DQN)


@dataclass(frozen=True)
class PaperAgent(_Evaluation):
    """Trains one of the paper's agents by its softmax update, and tests it with as many moves as each scramble had."""

    learner: Annotated[SoftmaxUpdate, tyro.conf.arg(name="")] = field(default_factory=SoftmaxUpdate)


Config = QLearning | PaperAgent


def _agent(**changes: Any) -> PaperAgent:
    return PaperAgent(learner=changed(SoftmaxUpdate(), **changes))


_AGENT_2_AND_3 = {"steps": 10_000, "agent__dropout": 0.2, "agent__batch_norm": True, "curriculum__avoid": "undo"}
_AGENT_4 = {"agent__dropout": 0.2, "keep_peak": True}
_SMOKE = changed(
    DQN(),
    steps=30,
    walks=64,
    batch=256,
    memory=4096,
    network__features=("stickers",),
    network__layers=(64,),
    network__blocks=0,
    network__symmetric=False,
    optimiser__name="adam",
    curriculum__last_turns=4,
    curriculum__avoid="undo",
)

PRESETS: dict[str, Config] = {
    "default": QLearning(),
    "smoke": QLearning(learner=_SMOKE, cubes=100, longest=4, audit_states=0),
    "paper-1": _agent(),
    "paper-2": _agent(
        **_AGENT_2_AND_3, curriculum__epsilon=0.01, curriculum__exploring_steps=100, curriculum__test_at=0.9
    ),
    "paper-3": _agent(**_AGENT_2_AND_3, curriculum__first_turns=5, curriculum__last_turns=5, curriculum__spare_moves=5),
    "paper-4": _agent(**_AGENT_4),
    "paper-5": _agent(agent__filters=(256, 128), agent__layers=(512, 64)),
    "random-colours": _agent(**_AGENT_4, curriculum__random_colours=True),
}


def _on_full_cube(config: Config) -> Config:
    plain = (
        {"learner__network__symmetric": False, "learner__network__features": ("stickers", "pairs")}
        if isinstance(config, QLearning)
        else {}
    )
    return changed(config, learner__cube=Cube(3), **plain)


SIZES = {2: PRESETS, 3: {name: _on_full_cube(config) for name, config in PRESETS.items()}}


def run(config: Config, folder: Path) -> dict[str, Any]:
    learner = config.learner
    trained = train(learner, folder, config.seed)
    _plot_training(folder / "training.png", trained.curves, learner.curriculum.episodes)
    # Training uses the first two keys that the seed splits into.
    _, _, test_key, audit_key = jax.random.split(jax.random.key(config.seed), 4)
    solved = remember(folder, "solved", lambda: _evaluate(config, trained.guide, test_key))
    rows = zip(range(1, config.longest + 1), *solved.values(), strict=True)
    show_table("Percent solved in as many quarter turns as the scramble had", ["turns", *solved], rows)
    _plot_solved(folder / "solved.png", solved)
    figures = {"training_seconds": trained.seconds, "curves": trained.curves, "percent_solved": solved}
    if learner.cube.size == 2 and config.audit_states:
        figures["audit"] = report = audit(trained.guide, audit_key, config.audit_states)
        plot_audit(folder / "audit.png", report)
    return figures


def _evaluate(config: Config, guide: Guide, key: jax.Array) -> dict[str, list[float]]:
    """The percentage solved at each length: by the agent on each kind of scramble, untrained, and by greedy search."""
    walk_key, colour_key, weights_key = jax.random.split(key, 3)
    cube, learner = guide.cube, config.learner

    def scrambles(turning: Cube, avoid: Avoid) -> States:
        states = random_walks(turning, walk_key, config.cubes, config.longest, avoid).states
        return jax.jit(normalise, static_argnums=0)(cube, states) if cube.fixed_corner else states

    no_undo = scrambles(Cube(cube.size), "undo")
    untrained = learner.guide(jax.jit(learner.init)(weights_key))  # type: ignore[arg-type]
    solved = {
        "no undo": _agent_solves(guide, no_undo),
        "any turns": _agent_solves(guide, scrambles(Cube(cube.size), "nothing")),
        "untrained": _agent_solves(untrained, no_undo),
        "greedy search": _greedy_solves(guide, no_undo),
    }
    if cube.fixed_corner:
        # With all six faces a walk can cancel itself, as in U D'. Three faces make harder scrambles.
        three_faces = scrambles(Cube(2, fixed_corner=True), "undo")
        solved["U R F"] = _agent_solves(guide, three_faces)
        solved["U R F, greedy search"] = _greedy_solves(guide, three_faces)
    if learner.curriculum.random_colours:
        painted = shuffle_colours(jax.lax.collapse(no_undo, 0, 2), colour_key).reshape(no_undo.shape)
        solved["random colours"] = _agent_solves(guide, painted)
    return {name: [100 * int(count) / config.cubes for count in np.asarray(counts)] for name, counts in solved.items()}


@jax.jit
def _agent_solves(guide: Guide, walks: States) -> jax.Array:
    """int[length]: the paper's test, in which the agent makes its favourite move even if that undoes the last."""
    attempt = partial(play, guide, key=jax.random.key(0), longest=len(walks))  # Nothing is drawn without exploration.
    turns = jnp.arange(1, len(walks) + 1)
    return jax.lax.map(lambda row: attempt(row[0], allowed=row[1]).solved.sum(), (walks, turns))


def _greedy_solves(guide: Guide, walks: States) -> np.ndarray:
    """int[length]: `cubejax solve --method greedy`, which goes by the children's values where there are any."""
    results = jax.device_get([greedy(guide, states, len(walks)) for states in np.asarray(walks)])
    return np.array([(result.solved & (result.length <= turns)).sum() for turns, result in enumerate(results, 1)])


def _plot_training(path: Path, curves: dict[str, np.ndarray], episodes: int) -> None:
    """Figures 8 and 13."""
    played, turns = curves["step"] * episodes, np.round(curves["turns"])
    with figure(path, 3) as (accuracy, length, loss):
        accuracy.plot(played, 100 * curves["solved"], color="0.8", zorder=1)
        dots = accuracy.scatter(played, 100 * curves["solved"], c=turns, s=10)
        accuracy.figure.colorbar(dots, ax=accuracy, label="turns in the scramble")
        accuracy.set(title="training episodes solved (%)", ylim=(-2, 102))
        length.plot(played, curves["turns"])
        length.set(title="turns in the scramble")
        loss.plot(played, curves["loss"])
        loss.set(title="loss")
        for axes in (accuracy, length, loss):
            axes.set(xlabel="episodes")
            axes.locator_params(axis="x", nbins=5)


def _plot_solved(path: Path, solved: dict[str, list[float]]) -> None:
    """Figures 9 to 12, 14 and 16."""
    with figure(path) as (axes,):
        for name, percentages in solved.items():
            axes.plot(range(1, len(percentages) + 1), percentages, "o--" if "greedy" in name else "o-", label=name)
        axes.set(xlabel="quarter turns in the scramble", title="solved in as many moves (%)", ylim=(-2, 102))
        axes.locator_params(axis="x", integer=True)
        axes.legend()


if __name__ == "__main__":
    main("dqn", PRESETS, run, sizes=SIZES)
