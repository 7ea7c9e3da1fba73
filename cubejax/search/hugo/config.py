"""HuGO's settings: the paper's, and the tuned default."""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

import jax

from cubejax.errors import require, require_between, require_positive, require_types


@dataclass(frozen=True)
class Evolution:
    """The genetic algorithm of one phase. The defaults are the paper's.

    Attributes:
        islands: Separate populations, which share out the phase's starting cubes.
        population: Genomes on each island; an even number.
        genes: The length of a genome.
        follow: How many different results, the shortest first, go on to the next phase.
        generations: Generations in one attempt.
        max_generations: While no island has reached the goal, the phase is given its generations again, up to this many
            in all.
        restart: Islands start afresh after this many generations, and only remember their best. 0 is never.
        pressure: A parent is chosen in proportion to its fitness raised to this power.
        turn_cost: What each turn takes off the fitness, in pairs.
        crossover: The chance that two parents are crossed.
        mutation: The chance that a gene is drawn anew. At 1 the search is random.
        regrow: The chance that a child's genes are all drawn anew from a cut near the end of its parent's best prefix.
        cut_back: How many genes before the end of that prefix the cut falls, on average.
        slip: The chance that a child has a gene inserted or deleted.
    """

    islands: int = 1
    population: int = 50
    genes: int = 30
    follow: int = 1
    generations: int = 50
    max_generations: int = 0
    restart: int = 0
    pressure: float = 1.0
    turn_cost: float = 1 / 32
    crossover: float = 0.6
    mutation: float = 1 / 30
    regrow: float = 0.0
    cut_back: float = 0.0
    slip: float = 0.0

    def __post_init__(self) -> None:
        require_types(self)
        require_positive(self, "islands", "population", "follow", "generations")
        require(self.population % 2 == 0, f"population must be even, not {self.population}")
        require_between(self, 1, 255, "genes")
        require_between(self, 1, self.islands, "follow")
        require_between(self, 0, 10**9, "generations", "max_generations", "restart")
        require_between(self, 0, 1000, "pressure", "cut_back")
        require_between(self, 0, 1, "turn_cost", "crossover", "mutation", "regrow", "slip")

    @property
    def prefixes(self) -> int:
        """How many are scored in a generation."""
        return self.islands * self.population * self.genes


@dataclass(frozen=True)
class HugoConfig:
    """The three phases, and how often they are run. The defaults are tuned.

    Attributes:
        block: Phase 1: a 2x2x3 block, in any of its 12 locations.
        entry: Phase 2: the way into the two-generator group.
        finish: Phase 3: the solution within that group.
        encoding: The paper's genes and fitness, or ones tailored to each phase, as docs/hugo.md describes.
        attempts: Runs of all three phases. Each looks only for solutions shorter than the best so far.
        warm_ups: Short attempts before those, each with a quarter of the next one's generations. Easy cubes need no
            more.
        together: Cubes that a device searches side by side; if not given, 1 on a CPU and 256 elsewhere.
    """

    block: Evolution = Evolution(
        islands=48,
        population=64,
        genes=13,  # The superflip found no block within 11 turns.
        follow=8,
        generations=512,
        restart=64,
        pressure=12.0,
        turn_cost=0.25,
        crossover=0.2,
        mutation=0.06,
        regrow=0.5,
        cut_back=3.0,
        slip=0.8,
    )
    entry: Evolution = Evolution(
        islands=48, population=64, genes=4, follow=16, generations=64, pressure=0.0, crossover=0.0, mutation=1.0
    )
    finish: Evolution = Evolution(
        islands=48,
        population=64,
        genes=17,
        generations=512,
        restart=8,
        pressure=40.0,
        turn_cost=0.3,
        crossover=0.0,
        mutation=0.0,
        regrow=1.0,
        cut_back=5.0,
    )
    encoding: Literal["paper", "tailored"] = "tailored"
    attempts: int = 12
    warm_ups: int = 3
    together: int | None = None

    def __post_init__(self) -> None:
        require_types(self)
        require(self.encoding in ("paper", "tailored"), f"encoding must be paper or tailored, not {self.encoding!r}")
        islands = self.block.islands
        require(
            islands % 12 == 0, f"the block has 12 locations, so its islands must be a multiple of 12, not {islands}"
        )
        require_between(self, 0, 10**9, "attempts")
        require_between(self, 0, 10, "warm_ups")
        require(self.attempts + self.warm_ups > 0, "attempts and warm_ups cannot both be 0")
        require_positive(self, "together")

    @property
    def phases(self) -> tuple[Evolution, Evolution, Evolution]:
        return self.block, self.entry, self.finish


def _trace_all_but(cls: type, *static: str) -> None:
    """Makes a config a pytree, so that changing a rate or a budget compiles nothing."""
    traced = [field.name for field in dataclasses.fields(cls) if field.name not in static]

    def flatten(config: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(config, name) for name in traced], tuple(getattr(config, name) for name in static)

    def unflatten(sizes: tuple[Any, ...], leaves: Any) -> Any:
        config: Any = object.__new__(cls)  # The checks in __post_init__ cannot look at tracers.
        vars(config).update(zip([*static, *traced], [*sizes, *leaves], strict=True))
        return config

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


_trace_all_but(Evolution, "islands", "population", "genes")
_trace_all_but(HugoConfig, "encoding", "together")


def unchecked(evolution: Evolution, **changes: Any) -> Evolution:
    """`dataclasses.replace` for settings that are traced, and so cannot be checked."""
    evolution = copy.copy(evolution)
    vars(evolution).update(changes)
    return evolution


def paper_hugo(generations: tuple[int, int, int] = (10, 300, 50), max_generations: int = 2_000_000) -> HugoConfig:
    """The settings of HuGO's paper, for `hugo`.

    Args:
        generations: Each phase's least generations. The paper gives full cubes (200, 5000, 50000).
        max_generations: The most in one phase. The paper sets no limit.
    """
    block, entry, finish = (
        Evolution(islands=islands, generations=least, max_generations=max_generations)
        for islands, least in zip((12, 1, 1), generations, strict=True)
    )
    return HugoConfig(block, entry, finish, encoding="paper", attempts=1, warm_ups=0)


def patient_paper_hugo() -> HugoConfig:
    """What `solve` runs for "hugo-paper"."""
    return paper_hugo((200, 5000, 50_000))
