"""How far a mean can be trusted."""

import numpy as np
from numpy.typing import ArrayLike


def standard_error(values: ArrayLike) -> float | None:
    """Of the mean of a sample, or None where it has fewer than two values."""
    values = np.asarray(values, float)
    return float(values.std(ddof=1) / np.sqrt(values.size)) if values.size > 1 else None


def with_error(mean: float | None, error: float | None) -> str | None:
    """For a table's cell."""
    return None if mean is None else f"{mean:.4g}" + ("" if error is None else f" ± {error:.2g}")
