"""All that it takes to open and resume what earlier releases stored, and to keep them from misreading what we store.

One rule spares most migrations: a new setting's default is what earlier releases did. So a stored model that lacks it
takes that default, and `settings.differences` does not count it.
"""

import dataclasses
import typing
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from cubejax.cube.puzzle import Puzzle
from cubejax.run.models import frozen
from cubejax.run.settings import differences

FORMAT_VERSIONS = (1, 2, 3)


def earliest_format(puzzle: Puzzle, config: dict[str, Any]) -> int:
    """The first format of checkpoints whose releases all read this config rightly. See docs/formats.md."""
    settings, small_cube = config["model"], "pieces" in puzzle.traits
    network = settings.get("network")
    features = str((network if isinstance(network, dict) else settings).get("features"))
    found_pieces = not small_cube and ("'pieces'" in features or "'pairs'" in features)
    if "members" in config or puzzle.whole != puzzle or found_pieces:
        return 3
    return 1 if small_cube and "'matches'" not in features and not config.keys() & {"packed", "paths"} else 2


def stored_digest(config: dict[str, Any], item: str) -> str | None:
    """The first release stored none."""
    return config["digests"][item] if "digests" in config else None


def with_later_arrays(arrays: dict[str, Any], metrics: Iterable[str], points: int, last: int) -> dict[str, Any]:
    """A run's state, with what its release did not measure: a metric is unknown up to the `last` point reached."""
    unknown = np.where(np.arange(points) <= last, np.nan, 0)
    return {"compile_seconds": np.float64(0)} | {f"run:sums:{name}": unknown for name in metrics} | arrays


def restored(config: Any, stored: dict[str, Any]) -> Any:
    """A config with the settings that a run stored.

    One that the run's release did not have takes its class's default, which is always that release's behaviour.
    """
    hints, values = typing.get_type_hints(type(config)), {}
    for setting in dataclasses.fields(config):
        name, now = setting.name, getattr(config, setting.name)
        if name not in stored:
            values[name] = now if setting.default is dataclasses.MISSING else setting.default
        elif dataclasses.is_dataclass(now):
            values[name] = restored(now, stored[name])
        else:
            is_path = stored[name] is not None and Path in (hints[name], *typing.get_args(hints[name]))
            values[name] = Path(stored[name]) if is_path else frozen(stored[name])
    return dataclasses.replace(config, **values)


def is_nearest(stored: dict[str, Any], preset: dict[str, Any], rivals: Iterable[dict[str, Any]]) -> bool:
    """The first release did not store its preset's name, so a run's is the one with the nearest settings."""

    def distance(settings: dict[str, Any]) -> int:
        before, now = (traverse_util.flatten_dict(x, sep=".") for x in (stored, settings))
        return len(differences(stored, settings)) + len(before.keys() - now.keys())

    return distance(preset) <= min(map(distance, rivals))


def moves_once_kept(resumed: Puzzle, now: Puzzle) -> list[str] | None:
    """Earlier releases kept more of a definition's moves by default, and their runs go on with those."""
    return [name for name in resumed.moves if not name.endswith("'")] if set(now.moves) < set(resumed.moves) else None
