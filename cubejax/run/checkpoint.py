"""Guides and training state on disk. This is the only module that knows Orbax. The format is in docs/formats.md."""

import dataclasses
import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from flax import traverse_util

from cubejax.cube.engine import Cube
from cubejax.errors import InputError, RunError, require
from cubejax.guides.flax_model import Module
from cubejax.guides.guide import Guide
from cubejax.guides.network import Network
from cubejax.run import trees
from cubejax.run.models import build_model, describe_model

# Format 2 only adds weights that are packed or are not nested dicts. The rest are written as 1, for every release.
FORMAT_VERSIONS = (1, 2)

Tree = TypeVar("Tree")


def shipped_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "checkpoints" if (package / "checkpoints").is_dir() else package.parent / "checkpoints"


def latest_step(folder: Path) -> int | None:
    steps = [int(path.name) for path in (folder / "checkpoint").glob("*") if path.name.isdecimal()]
    return max(steps, default=None)


def save_guide(folder: str | os.PathLike[str], guide: Guide) -> None:
    """Saves a guide by itself, without training state, where `load_guide` and `--checkpoint` can read it.

    Args:
        folder: Where to. A checkpoint that is there already is never overwritten.
        guide: One whose model is ours, a Flax module or registered. Its weights may be dicts, lists, tuples and NNX
            state, or any pytree at all if the model has `init(cube, key)` to show its structure.
    """
    require(latest_step(Path(folder)) is None, f"{folder} already holds a checkpoint")
    save(Path(folder), 0, guide)
    for marker in Path(folder, "checkpoint").rglob("commit_success.txt"):
        marker.write_text("")  # Orbax notes the absolute path here, and a guide is saved to be passed on.


def describe(guide: Guide) -> dict[str, Any]:
    """A checkpoint's config. It needs only the weights' shapes, so it can refuse a guide before that is trained."""
    config: dict[str, Any] = {"format_version": 1, "cube": dataclasses.asdict(guide.cube)} | describe_model(guide.model)
    if _packing(guide):
        return config | {"format_version": 2, "packed": True}
    if guide.weights is None or (trees.is_plain(guide.weights) and not config["kind"].startswith("flax-")):
        return config
    config |= {"format_version": 2, "paths": list(trees.by_path(guide.weights))}
    if config["kind"].startswith("flax-"):
        return config
    try:
        return config | {"structure": trees.describe(guide.weights)}
    except TypeError as error:
        advice = "use dicts, lists, tuples or NNX state, or give the model an init(cube, key)"
        require(hasattr(guide.model, "init"), f"cannot save weights that hold a {error}: {advice}")
        return config


def save(folder: Path, step: int, guide: Guide, state: Any = None) -> None:
    """Writes a step atomically, and only then removes the steps before it."""
    config = describe(guide)
    stored = jax.jit(packing[0])(guide.weights) if (packing := _packing(guide)) else guide.weights
    weights = dict(enumerate(jax.tree.leaves(stored))) if "paths" in config else trees.by_path(stored)
    items: dict[str, Any] = {"config": ocp.args.JsonSave(config)}
    for item, leaves in ("weights", weights), ("state", trees.by_path(state)):
        if arrays := {str(name): trees.to_host(x) for name, x in leaves.items() if np.size(x)}:
            items[item] = ocp.args.PyTreeSave(arrays)
    root = folder.absolute() / "checkpoint"
    try:
        root.mkdir(parents=True, exist_ok=True)
        _remove(root.glob("*.orbax-checkpoint-tmp*"))
        with _checkpointer() as checkpointer:
            checkpointer.save(root / str(step), ocp.args.Composite(**items))
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        _remove(root.glob("*.orbax-checkpoint-tmp*"))
        cause = "the disk is full" if "No space left" in str(error) else _first_line(error)
        raise RunError(f"cannot save to {folder}: {cause}. Any earlier checkpoint there is intact") from error
    _remove(path for path in root.iterdir() if path.name.isdecimal() and int(path.name) < step)


def load_guide(name: str | os.PathLike[str], model: Module | None = None) -> Guide:
    """Opens a shipped guide, or the latest checkpoint in a run's folder. It reads no training state.

    Args:
        name: A shipped guide's name, such as "cube-3x3x3", or a folder.
        model: Your own Flax module, if the checkpoint was made with one. A checkpoint never holds code.
    """
    shipped = sorted(path.name for path in shipped_folder().glob("*") if path.is_dir())
    folder = shipped_folder() / name if name in shipped else Path(name).expanduser()
    step = latest_step(folder)
    require(step is not None, f"no checkpoint at {name}: give a run's folder or one of {', '.join(shipped)}")
    with _reading(folder):
        config = _read_config(folder, step)
        has_weights = (folder / "checkpoint" / str(step) / "weights").exists()
        arrays = _read_arrays(folder, step, "weights") if has_weights else {}
        guide = Guide(Cube(**config["cube"]), build_model(config, model, str(name)))
        guide = Guide(guide.cube, guide.model, _weights(guide, config, arrays))
        jax.eval_shape(Guide.__call__, guide, guide.cube.solved)  # Fails if the weights do not fit the model.
    return guide


def _packing(guide: Guide) -> Any:
    return guide.model.packing(guide.cube) if isinstance(guide.model, Network) else None


def _weights(empty: Guide, config: dict[str, Any], arrays: dict[str, np.ndarray]) -> Any:
    if "paths" not in config:
        stored = traverse_util.unflatten_dict({name: jnp.asarray(x) for name, x in arrays.items()}, sep=":") or None
        return jax.jit(packing[1])(stored) if config.get("packed") and (packing := _packing(empty)) else stored
    leaves = [arrays.get(str(index)) for index in range(len(config["paths"]))]
    if "structure" in config:
        return trees.rebuild(config["structure"], leaves)
    like = jax.eval_shape(partial(empty.model.init, empty.cube), jax.random.key(0))  # type: ignore[attr-defined]
    stored, wanted = dict(zip(config["paths"], leaves, strict=True)), trees.by_path(like)
    for path in sorted(stored.keys() | wanted.keys()):
        require(
            path in stored and path in wanted, f"the model does not fit the checkpoint: only one of them has {path}"
        )
        x, shape = stored[path], wanted[path].shape
        fits = x is None or x.shape == shape or trees.is_key(wanted[path])
        require(fits, f"the model does not fit the checkpoint: its {path} has shape {shape}, not {np.shape(x)}")
    return jax.tree.map(jnp.asarray, _filled(like, stored))


def load_state(folder: Path, step: int, like: Tree, optional: Mapping[str, np.ndarray] = {}) -> Tree:
    """Reads training state as host arrays, so that it resumes on any number of devices.

    `optional` has stand-ins, by path, for what an earlier release may not have stored.
    """
    with _reading(folder):
        _read_config(folder, step)
        return _filled(like, dict(optional) | _read_arrays(folder, step, "state"))


def _filled(like: Tree, stored: Mapping[str, Any]) -> Tree:
    leaves = [
        trees.from_host(stored[name], x) if x.size else np.zeros(x.shape, x.dtype)
        for name, x in trees.by_path(like).items()
    ]
    return jax.tree.unflatten(jax.tree.structure(like), leaves)


@contextmanager
def _checkpointer() -> Iterator[ocp.Checkpointer]:
    # Every host holds the whole state, so each reads, or writes, without waiting for the others.
    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me}, barrier_sync_key_prefix=f"{me}")
    arrays = {name: ocp.PyTreeCheckpointHandler(multiprocessing_options=alone) for name in ("weights", "state")}
    handler = ocp.CompositeCheckpointHandler(
        composite_options=ocp.CompositeOptions(multiprocessing_options=alone),
        config=ocp.JsonCheckpointHandler(multiprocessing_options=alone),
        **arrays,
    )
    logger = logging.getLogger("absl")  # Orbax logs a traceback for errors that it also raises.
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield checkpointer
    finally:
        logger.disabled = was_disabled


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # Orbax and TensorStore raise many types, some of them bare Exceptions.
        raise InputError(f"the checkpoint in {folder} is damaged: {_first_line(error)}") from error


def _read(folder: Path, step: int | None, item: str, arguments: Any) -> Any:
    with _checkpointer() as checkpointer:
        path = folder.absolute() / "checkpoint" / str(step)
        return checkpointer.restore(path, ocp.args.Composite(**{item: arguments}))[item]


def _read_arrays(folder: Path, step: int | None, item: str) -> dict[str, np.ndarray]:
    return {name: np.asarray(x) for name, x in _read(folder, step, item, ocp.args.PyTreeRestore()).items()}


def _read_config(folder: Path, step: int | None) -> dict[str, Any]:
    config = _read(folder, step, "config", ocp.args.JsonRestore())
    version = config["format_version"]
    require(version in FORMAT_VERSIONS, f"the checkpoint in {folder} has format {version}: upgrade cubejax to open it")
    return config


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"


def _remove(paths: Iterator[Path]) -> None:
    for path in list(paths):
        shutil.rmtree(path, ignore_errors=True)
