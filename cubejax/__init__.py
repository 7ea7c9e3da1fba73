"""Learn and evolve Rubik's Cube solvers in JAX. The names in `__all__` are public, and all else is internal.

Each name is imported on first use, so importing the package, or asking the command for help, does not load JAX.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_MODULES = {
    "auditing": ("all_states", "audit"),
    "cube.breadth_first": ("growth",),
    "cube.puzzle": ("Puzzle",),
    "cube.engine": ("Cube",),
    "cube.goals": ("subgoal",),
    "cube.pieces": ("from_pieces", "is_legal", "to_pieces"),
    "cube.scramble": ("random_states", "random_walks"),
    "cube.symmetry": ("images",),
    "draw.cubes": ("animate_cube", "draw_cube"),
    "draw.policy_tree": ("draw_tree", "tree_text"),
    "env": ("Env", "EnvState"),
    "errors": ("InputError", "RunError"),
    "evaluation": ("evaluate",),
    "guides.exact": ("exact_guide",),
    "guides.features": ("encode",),
    "guides.forest": ("Forest",),
    "guides.guide": ("Advice", "Guide"),
    "guides.mismatch": ("mismatch_guide",),
    "guides.network": ("Network",),
    "guides.policy_tree": ("PolicyTree",),
    "guides.population": ("ensemble", "stack", "unstack"),
    "guides.program_variation": ("cross_programs", "mutate_programs"),
    "guides.programs": ("Programs", "evaluate_programs", "random_programs"),
    "guides.softmax_agent": ("SoftmaxAgent",),
    "guides.stages": ("Stages",),
    "learn.adi": ("ADI",),
    "learn.dqn": ("DQN",),
    "learn.episodes": ("Curriculum",),
    "learn.fit": ("fit",),
    "learn.graded": ("LGF", "graded_set"),
    "learn.held_out": ("held_out",),
    "learn.optimiser": ("Optimiser",),
    "learn.sbb": ("SBB", "THESIS", "Variation"),
    "learn.softmax_update": ("SoftmaxUpdate",),
    "run.checkpoint": ("load_guide", "save_guide"),
    "run.evolve": ("evolve",),
    "run.models": ("register_model",),
    "run.loop": ("train",),
    "search.astar": ("AStar", "astar"),
    "search.base": ("Search", "Task"),
    "search.beam": ("beam",),
    "search.driver": ("run_search",),
    "search.endgame": ("endgame",),
    "search.greedy": ("greedy",),
    "search.hill_climb": ("hill_climb",),
    "search.hugo": ("Evolution", "HugoConfig", "hugo", "paper_hugo"),
    "search.mcts": ("MCTS", "mcts"),
    "search.move_by_move": ("move_by_move",),
    "search.result": ("Result", "Stop"),
    "search.vanilla_mcts": ("VanillaMCTS", "vanilla_mcts"),
    "solving.api": ("solve", "solve_all"),
    "solving.solution": ("Solution",),
    "notation.cubes": ("read_cube",),
    "formats.puzzle_files": ("load_puzzle",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cubejax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"cubejax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
