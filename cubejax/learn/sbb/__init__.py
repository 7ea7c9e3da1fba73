"""Symbiotic bid-based genetic programming (Smith, 2016)."""

from cubejax.learn.sbb.generation import SBB, THESIS
from cubejax.learn.sbb.variation import Variation

__all__ = ["SBB", "THESIS", "Variation"]
