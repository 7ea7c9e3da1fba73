"""The errors that a user can act on, and checks that raise them."""

import math
import numbers
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A cube, file, checkpoint or setting cannot be used. The message names the cause."""


class RunError(RuntimeError):
    """A run could not go on, though its input was sound. Its last checkpoint is intact."""


class Terminated(KeyboardInterrupt):
    """SIGTERM arrived. It is handled like Ctrl-C, with its own exit status."""


def require(condition: bool, message: str) -> None:
    if not condition:
        raise InputError(message)


def is_traced(value: object) -> bool:
    """Whether a setting is a JAX tracer, whose value cannot be checked. It does not import JAX."""
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def require_positive(config: object, *names: str) -> None:
    """Refuses the named settings unless each is finite and above 0. None, for "not set", and tracers pass."""
    for name in names:
        value = getattr(config, name)
        if value is not None and not is_traced(value):
            require(0 < value < math.inf, f"{name} must be above 0 and finite, not {value}")


def require_whole(least: int, **settings: object) -> None:
    """Refuses each setting unless it is a whole number from `least`. None, for "not set", passes."""
    for name, value in settings.items():
        kind = getattr(getattr(value, "dtype", None), "kind", "") if getattr(value, "ndim", None) == 0 else ""
        whole = kind in ("i", "u") or (isinstance(value, numbers.Integral) and not isinstance(value, bool))
        bound = "above 0" if least == 1 else f"at least {least}"
        fits = value is None or (whole and value >= least)  # type: ignore[operator]
        require(fits, f"{name} must be {bound} and a whole number, not {value!r}")


def require_between(config: object, low: float, high: float, *names: str) -> None:
    """Refuses the named settings unless each is finite and lies in [low, high]."""
    bounds = f"at least {low}" if high == math.inf else f"between {low} and {high}"
    for name in names:
        value = getattr(config, name)
        if not is_traced(value):
            require(low <= value <= high and math.isfinite(value), f"{name} must be {bounds}, not {value}")


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Turns the errors above into one line on standard error and an exit status."""
    try:
        yield
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        status = 2 if isinstance(error, InputError) else 1
        if "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized():
            os._exit(status)  # A usual exit would wait for the other hosts, which may be waiting for this one.
        raise SystemExit(status) from None
    except KeyboardInterrupt as interrupt:
        print(str(interrupt) or "Interrupted.", file=sys.stderr)
        raise SystemExit(143 if isinstance(interrupt, Terminated) else 130) from None
