"""The one table of the methods that can be asked for by name. It needs no JAX, so that help comes at once."""

import importlib
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple


class Method(NamedTuple):
    """What the solver and the command need to know of a method.

    Attributes:
        home: Its `Search` under `cubejax.search`, or for HuGO what makes its settings.
        needs: Any guide, a guide with a value, the exact table, or no guide.
        clocked: Whether a budget in seconds steers it. One that is not ends within its moves, and runs in batches.
        gpu: When a GPU is worth its start-up. A chain of tiny steps would spend its time waiting for each to begin.
    """

    home: str
    needs: Literal["guide", "value", "table", "nothing"]
    clocked: bool
    gpu: Literal["always", "for files", "never"]

    def load(self) -> Any:
        module, _, name = self.home.rpartition(".")
        return getattr(importlib.import_module(f"cubejax.search.{module}"), name)


METHODS = {
    "exact": Method("greedy.Greedy", "table", False, "for files"),
    "greedy": Method("greedy.Greedy", "guide", False, "for files"),
    "hill-climb": Method("hill_climb.HillClimb", "value", True, "for files"),
    "beam": Method("beam.Beam", "guide", True, "always"),
    "astar": Method("astar.AStar", "value", True, "always"),
    "mcts": Method("mcts.MCTS", "value", True, "never"),
    "vanilla-mcts": Method("vanilla_mcts.VanillaMCTS", "value", True, "never"),
    "hugo": Method("hugo.HugoConfig", "nothing", True, "never"),
    "hugo-paper": Method("hugo.config.patient_paper_hugo", "nothing", False, "never"),
}
OWN = Method("", "guide", True, "always")  # A `Search` that is given as an object.


def default_method(may_be_small: bool, guided: bool) -> str:
    """For a puzzle that may have an exact table or not, with a checkpoint or a width or without."""
    return "exact" if may_be_small and not guided else "beam"


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} or {last}"


GUIDED = listed(name for name, method in METHODS.items() if method.needs in ("guide", "value"))
