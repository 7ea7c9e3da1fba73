"""Learn and evolve Rubik's Cube solvers in JAX."""

__version__ = "0.1.0"
