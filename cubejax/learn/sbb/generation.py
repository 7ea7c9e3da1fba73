"""Symbiotic bid-based genetic programming: its settings, and one generation (Algorithm 2 of Smith's thesis)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias, get_args

import chex
import jax
import jax.numpy as jnp

from cubejax.cube.puzzle import States
from cubejax.cube.subgroups import DEEPEST, Goal
from cubejax.errors import require, require_between, require_positive, require_types
from cubejax.guides.guide import Guide
from cubejax.guides.policy_tree import NOBODY, Level, PolicyTree
from cubejax.guides.programs import OPERATORS, REGISTERS
from cubejax.learn.sbb import selection
from cubejax.learn.sbb.breeding import breed, first_teams, in_use, without_losers
from cubejax.learn.sbb.own_cost import OwnCost
from cubejax.learn.sbb.tasks import Fitness, Task, length_shares, play, scrambles
from cubejax.learn.sbb.variation import Variation

if TYPE_CHECKING:
    AnyFitness: TypeAlias = Fitness | Callable[[States], Any]
else:  # The experiment makes its flags from this type, and flags cannot describe a function.
    AnyFitness = Fitness


@dataclass(frozen=True)
class SBB:
    """Evolves a policy tree, one level for each goal. The defaults are tuned; `THESIS` has the thesis's.

    Attributes:
        tree: How programs see the cube.
        variation: The shapes of teams and programs, and how they change.
        goals: The goal of each phase. Each phase adds a level to the tree.
        generations: Generations in each phase.
        twists: The most turns in a scramble, and the moves that a team is allowed.
        extra_twists: Added to the twists with each later phase.
        balanced: Draw each scramble length equally often. Otherwise every walk is equally likely, so most are of full
            length.
        may_undo: Let a team undo its last move, which greedy search never does.
        fitness: Count wrong pieces (Equations 3.1 and 3.2), or look up the true distance to the goal. Or your own
            JAX function, from the states in which episodes end, uint8[batch, 54], to their costs[batch]. A cost of 0
            is its goal, and ends an episode. `goals` then only counts the phases, and each must be "solved".
        sharpness: The power that rewards, which lie between 0 and 1, are raised to. A high one rewards little but the
            goal.
        sharing: Divide each point's reward among the teams (Equation 2.1). Otherwise add rewards up (Equation 4.1).
        random_points: Replace points at random, not by the teams that they tell apart.
        teams: The size of the team population.
        team_gap: Teams replaced in each generation.
        points: The size of the point population, which holds scrambled cubes.
        point_gap: Points replaced in each generation.
        promoted: The best teams of a phase, which become the next one's actions.
        validation: Fresh scrambles of each length, on which the teams are ranked at the end of a phase.
        promotion: Promote the best teams, or take each next team by the scrambles that it adds to those already solved.
        point_lifetime: The most generations that a point is played in. Without a limit, teams learn the oldest points
            by heart. It must exceed points / point_gap for selection to have any choice. Random points ignore it.
    """

    tree: PolicyTree = field(default_factory=PolicyTree)
    variation: Variation = field(default_factory=Variation)
    goals: tuple[Goal, ...] = ("solved",)
    generations: int = 2500
    twists: int = 5
    extra_twists: int = 0
    balanced: bool = False
    may_undo: bool = False
    fitness: AnyFitness = "approximate"
    sharpness: float = 8.0
    sharing: bool = False
    random_points: bool = True
    teams: int = 24
    team_gap: int = 16
    points: int = 256
    point_gap: int = 32
    promoted: int = 8
    validation: int = 2000
    promotion: Literal["rank", "coverage"] = "rank"
    point_lifetime: int | None = None

    def __post_init__(self) -> None:
        require_types(self)
        known = len(self.goals) > 0 and set(self.goals) <= set(get_args(Goal))
        require(known, f"goals must be one or more of {', '.join(get_args(Goal))}, not {self.goals}")
        if callable(self.fitness) and not isinstance(self.fitness, OwnCost):
            object.__setattr__(self, "fitness", OwnCost.of(self.fitness))
        known = callable(self.fitness) or self.fitness in get_args(Fitness)
        require(known, f"fitness must be approximate, ideal or a function of states, not {self.fitness!r}")
        one_goal = not callable(self.fitness) or set(self.goals) == {"solved"}
        require(one_goal, f'your fitness sets the goal, so goals must be "solved" for each phase, not {self.goals}')
        require_positive(self, "generations", "twists", "sharpness", "team_gap", "point_gap", "promoted", "validation")
        require_positive(self, "point_lifetime")
        require(self.promotion in ("rank", "coverage"), f"promotion must be rank or coverage, not {self.promotion!r}")
        suits_images = self.tree.inputs == "matches" and not self.tree.symmetric
        require(suits_images or not self.variation.images, "images need matches as inputs, and no symmetric tree")
        require_between(self, 0, math.inf, "extra_twists")
        require(
            self.team_gap <= self.teams - 2, f"team_gap ({self.team_gap}) must leave two of the teams ({self.teams})"
        )
        require(self.point_gap < self.points, f"point_gap ({self.point_gap}) must be below points ({self.points})")
        enough = self.promoted <= self.teams or len(self.goals) == 1
        require(enough, f"promoted ({self.promoted}) cannot exceed teams ({self.teams})")
        twists = self.task(len(self.goals) - 1).twists
        require(self.fitness != "ideal" or twists <= DEEPEST, f"ideal fitness allows {DEEPEST} twists, not {twists}")

    def task(self, phase: int) -> Task:
        fitness: Any = self.fitness
        return Task(self.goals[phase], self.twists + phase * self.extra_twists, fitness, self.may_undo)


THESIS = SBB(
    tree=PolicyTree(inputs="ascii", symmetric=False, registers=REGISTERS),
    variation=Variation(
        team_size=9,
        instructions=64,
        operators=OPERATORS,
        crossover=0.2,
        lose_learner=0.1,
        gain_learner=0.1,
        replace_learner=0.0,
        delete=0.1,
        insert=0.1,
        change=0.1,
        swap=0.1,
        new_action=0.5,
        adopt_learner=0.1,
        new_bids=32,
        prune=True,
    ),
    goals=("edges", "placed"),
    generations=50_000,
    twists=5,
    may_undo=True,
    sharpness=1.0,  # The `paper` preset has 8, which keeps every turn. Runs begun with this constant must resume.
    sharing=True,
    random_points=False,
    teams=120,
    team_gap=20,
    points=150,
    point_gap=50,
    promoted=20,
    promotion="coverage",
    point_lifetime=4,  # The thesis has no limit. At 3, age alone would choose the points that go.
)


class Populations(NamedTuple):
    levels: tuple[Level, ...]  # The frozen levels of earlier phases, then the teams and learners that evolve.
    points: States  # uint8[points, 54]
    costs: jax.Array  # uint8[teams, points]: whole numbers, so no NaN or infinity can reach selection
    winners: jax.Array | None = None  # bool[teams, team size]: the members that have won an auction, if teams prune
    ages: jax.Array | None = None  # int32[points]: the generations that each point was played in, if they are limited


@dataclass(frozen=True)
class Phase:
    """The evolution of one level, as a learner for the host loop."""

    sbb: SBB
    index: int = 0

    @property
    def steps(self) -> int:
        return self.sbb.generations

    @property
    def task(self) -> Task:
        return self.sbb.task(self.index)

    @property
    def _actions(self) -> int:
        return self.sbb.promoted if self.index else self.sbb.tree.atomic_actions

    def init(self, key: chex.PRNGKey, below: tuple[Level, ...] = ()) -> Populations:
        """Random populations on top of the levels of the earlier phases."""
        require(len(below) == self.index, f"phase {self.index} needs as many levels below it, not {len(below)}")
        sbb, (team_key, point_key) = self.sbb, jax.random.split(key)
        levels = (*below, first_teams(sbb.variation, sbb.tree, self._actions, sbb.teams, team_key))
        points = _new_points(self.task.twists, sbb.balanced, sbb.points, point_key)
        costs, winners = play(self.task, sbb.tree, levels, points)
        ages = jnp.ones(sbb.points, jnp.int32) if sbb.point_lifetime else None
        return Populations(levels, points, costs, winners if sbb.variation.prune else None, ages)

    def step(self, state: Populations, key: chex.PRNGKey) -> tuple[Populations, dict[str, jax.Array]]:
        """Ranks both populations, replaces the worst of each, and plays the pairs that are new."""
        sbb, (*below, level) = self.sbb, state.levels
        rank_key, team_key, point_key = jax.random.split(key, 3)
        wins = selection.wins(state.costs)
        teams = self._rank_teams(state.costs, wins)[: -sbb.team_gap]
        kept = self._rank_points(state, wins, rank_key)[: -sbb.point_gap]

        members, winners = level.members[teams], None
        if state.winners is not None:
            members, winners = without_losers(members, state.winners[teams])
        variation = replace(sbb.variation, images=0.0) if self.index else sbb.variation
        survivors = level._replace(members=members)
        level = breed(variation, sbb.tree, self._actions, sbb.team_gap, survivors, team_key, state.points[kept])
        new_points = _new_points(self.task.twists, sbb.balanced, sbb.point_gap, point_key)
        points = jnp.concatenate([new_points, state.points[kept]])
        costs, won = play(self.task, sbb.tree, (*below, level), points, state.costs[teams][:, kept])
        if winners is not None:
            winners = won | jnp.pad(winners, ((sbb.team_gap, 0), (0, 0)))

        # The best survivor was chosen before it met the new points, so they test it fairly.
        reached = costs[:, : sbb.point_gap] == 0
        metrics = {
            "leader_reaches": reached[sbb.team_gap].mean(),
            "population_reaches": reached.any(0).mean(),
            "team_size": (level.members != NOBODY).sum() / sbb.teams,
            "learners": in_use(level).sum(),
            "actions": (jax.nn.one_hot(level.actions, self._actions, dtype=bool) & in_use(level)[:, None]).any(0).sum(),
        }
        ages = None if state.ages is None else jnp.pad(state.ages[kept], (sbb.point_gap, 0)) + 1
        if ages is not None:
            metrics["point_age"] = ages.mean()
        return Populations((*below, level), points, costs, winners, ages), metrics

    def guide(self, state: Populations) -> Guide:
        """The tree of the team with the highest total reward on the present points."""
        *below, level = state.levels
        best = self._rewards(state.costs).sum(1).argmax()
        return self.sbb.tree.guide([*below, level._replace(members=level.members[best][None])])

    def _rewards(self, costs: jax.Array) -> jax.Array:
        table = [(1 - cost / self.task.worst) ** self.sbb.sharpness for cost in range(self.task.worst + 1)]
        return jnp.array(table)[costs]

    def _rank_teams(self, costs: jax.Array, wins: jax.Array) -> jax.Array:
        rewards = self._rewards(costs)
        scores = selection.shared_scores(rewards) if self.sbb.sharing else rewards.sum(1)
        return selection.best_first(selection.front(wins > 0), scores)

    def _rank_points(self, state: Populations, wins: jax.Array, key: chex.PRNGKey) -> jax.Array:
        if self.sbb.random_points:
            return selection.best_first(jnp.ones(self.sbb.points, bool), jax.random.uniform(key, (self.sbb.points,)))
        front = selection.front(selection.tells_more(state.costs, self.task.worst))
        scores = selection.point_scores(state.costs, wins)
        if state.ages is not None and self.sbb.point_lifetime:
            expired = state.ages >= self.sbb.point_lifetime
            front, scores = front & ~expired, jnp.where(expired, -state.ages.astype(jnp.float32), scores)
        return selection.best_first(front, scores)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _new_points(twists: int, balanced: bool, count: int, key: chex.PRNGKey) -> States:
    length_key, walk_key = jax.random.split(key)
    bounds = length_shares(twists, balanced).cumsum()[None, :-1]
    return scrambles(walk_key, 1 + (jax.random.uniform(length_key, (count, 1)) >= bounds).sum(1), twists)
