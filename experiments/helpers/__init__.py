"""What the commands share. With these names and cubejax's public ones, any command can be copied as a start."""

from cubejax.auditing import plot_audit
from cubejax.draw.plots import figure, plot_curves
from cubejax.errors import require, require_between, require_positive
from cubejax.run.checkpoint import latest_step
from cubejax.run.progress import progress
from experiments.helpers.command import main
from experiments.helpers.cubes import exact_guide_for, read_states, scrambled, solve_each, summarise
from experiments.helpers.output import remember, say, show_table
from experiments.helpers.settings import Settings, Training, changed
from experiments.helpers.statistics import standard_error, with_error

__all__ = [
    "Settings", "Training", "changed", "exact_guide_for", "figure", "latest_step", "main", "plot_audit", "plot_curves",
    "progress", "read_states", "remember", "require", "require_between", "require_positive", "say", "scrambled",
    "show_table", "solve_each", "standard_error", "summarise", "with_error",
]  # fmt: skip
