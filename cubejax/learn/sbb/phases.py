"""A whole run: one phase for each goal on the host loop, and the test of a population."""

import os
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from cubejax.guides.guide import Guide
from cubejax.guides.policy_tree import Level, PolicyTree, prune
from cubejax.hardware.promotion import in_32_bits
from cubejax.learn.sbb.generation import SBB, Phase
from cubejax.learn.sbb.tasks import Task, length_shares, play, scrambles
from cubejax.run import checkpoint
from cubejax.run.folder import claim
from cubejax.run.loop import Trained, run_steps


class Evolved(NamedTuple):
    guide: Guide  # the best tree, with only the teams and learners that it uses
    levels: tuple[Level, ...]  # the promoted teams of each phase, then the whole last population; each best first
    phases: list[Trained]


@in_32_bits
def evolve(sbb: SBB, folder: str | os.PathLike[str] | None = None, seed: int = 0) -> Evolved:
    """Evolves a policy tree, one phase for each of the goals.

    Args:
        sbb: The settings, such as `SBB()` or `THESIS`.
        folder: Where the best tree is left as a checkpoint. A used one resumes, in any phase.
        seed: Every random choice follows from it.

    Returns:
        `guide`, the best tree; `levels`, every team, best first; and `phases`, what `train` returns for each.
    """
    path = None if folder is None else Path(folder)
    with nullcontext() if path is None else claim(path, {"sbb": sbb, "seed": seed}):
        levels: tuple[Level, ...] = ()
        phases = []
        for index, goal in enumerate(sbb.goals):
            if levels:
                levels = (*levels[:-1], levels[-1]._replace(members=levels[-1].members[: sbb.promoted]))
            phase = Phase(sbb, index)
            init_seed, train_seed, rank_seed = np.random.SeedSequence([seed, index]).generate_state(3).tolist()
            place = None if path is None else path / f"phase-{index + 1}"
            start = phase.init(jax.random.key(init_seed), levels)
            with nullcontext() if place is None else claim(place, {"learner": phase, "seed": train_seed}):
                title = f"phase {index + 1} ({'your fitness' if callable(sbb.fitness) else goal})"
                phases.append(run_steps(phase, place, train_seed, start, title))
            levels = ranked(phase, phases[-1].state.levels, jax.random.key(rank_seed))
        guide = sbb.tree.guide(prune(levels, 0))
        if path is not None and checkpoint.latest_step(path) is None and jax.process_index() == 0:
            checkpoint.save_guide(path, guide)
    return Evolved(guide, levels, phases)


def ranked(phase: Phase, levels: tuple[Level, ...], key: chex.PRNGKey) -> tuple[Level, ...]:
    """Orders the top level's teams by how often they reach the goal from fresh scrambles, or for promotion."""
    sbb = phase.sbb
    costs = _fresh_costs(phase.task, sbb.tree, levels, key, sbb.validation)
    reached, shares = costs == 0, length_shares(phase.task.twists, sbb.balanced)
    # A user's fitness may never reach 0, so its mean ranks the teams.
    order = np.argsort((costs.mean(-1) if callable(sbb.fitness) else -reached.mean(-1)) @ shares, kind="stable")
    if sbb.promotion == "coverage" and phase.index < len(sbb.goals) - 1:
        order = order[by_added_coverage(reached[order].reshape(len(order), -1))]
    return (*levels[:-1], levels[-1]._replace(members=levels[-1].members[order]))


def by_added_coverage(reached: np.ndarray) -> list[int]:
    """Orders the rows of bool[teams, cubes] so that each adds the most cubes to those before it. Ties keep order."""
    order, left, covered = [], list(range(len(reached))), np.zeros(reached.shape[1], bool)
    while left:
        order.append(left.pop((reached[left] & ~covered).sum(1).argmax()))
        covered |= reached[order[-1]]
    return order


def reaches(task: Task, tree: PolicyTree, levels: tuple[Level, ...], key: chex.PRNGKey, walks: int) -> np.ndarray:
    """bool[teams, twists, walks]: whether each top-level team reaches the goal from fresh walks of each length."""
    return _fresh_costs(task, tree, levels, key, walks) == 0


def _fresh_costs(task: Task, tree: PolicyTree, levels: tuple[Level, ...], key: chex.PRNGKey, walks: int) -> np.ndarray:
    if task.fitness == "ideal":  # Both of ours are 0 only in the goal, and the approximate one needs no table.
        task = replace(task, fitness="approximate")
    costs = play(task, tree, jax.device_get(levels), _walks(task.twists, walks, key))[0]
    return np.asarray(costs).reshape(-1, task.twists, walks)


@partial(jax.jit, static_argnums=(0, 1))
def _walks(twists: int, walks: int, key: chex.PRNGKey) -> jax.Array:
    return scrambles(key, jnp.repeat(jnp.arange(1, twists + 1), walks), twists)
