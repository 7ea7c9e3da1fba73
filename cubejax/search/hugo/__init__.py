"""HuGO (Borschbach and Grelle, 2009): a genetic algorithm in three phases, which needs no guide."""

from cubejax.search.hugo.config import Evolution, HugoConfig, paper_hugo
from cubejax.search.hugo.solve import hugo, solve_within

__all__ = ["Evolution", "HugoConfig", "hugo", "paper_hugo", "solve_within"]
