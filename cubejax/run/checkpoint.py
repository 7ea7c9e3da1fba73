"""Guides and training state on disk. This is the only module that knows Orbax. The format is in docs/formats.md."""

import dataclasses
import importlib
import logging
import os
import shutil
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import orbax.checkpoint as ocp
from flax import traverse_util

from cubejax.cube.engine import Cube
from cubejax.errors import InputError, RunError, require
from cubejax.guides.guide import Guide

FORMAT_VERSION = 1

# A checkpoint names its kind of model, never a module, so opening one runs no code of its author's choosing.
_KINDS: dict[str, str | type] = {
    "network": "cubejax.guides.network:Network",
    "q-network": "cubejax.guides.q_network:QNetwork",
    "softmax-agent": "cubejax.guides.softmax_agent:SoftmaxAgent",
    "forest": "cubejax.guides.forest:Forest",
    "policy-tree": "cubejax.guides.policy_tree:PolicyTree",
}

Tree = TypeVar("Tree")


def register_model(kind: str, model: type) -> None:
    """Lets guides with this frozen dataclass as their model be saved and loaded."""
    _KINDS[kind] = model


def shipped_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "checkpoints" if (package / "checkpoints").is_dir() else package.parent / "checkpoints"


def latest_step(folder: Path) -> int | None:
    steps = [int(path.name) for path in (folder / "checkpoint").glob("*") if path.name.isdecimal()]
    return max(steps, default=None)


def save_guide(folder: str | os.PathLike[str], guide: Guide) -> None:
    """Saves a guide by itself, where `load_guide` and `--checkpoint` can read it. It never overwrites one."""
    require(latest_step(Path(folder)) is None, f"{folder} already holds a checkpoint")
    save(Path(folder), 0, guide)
    for marker in Path(folder, "checkpoint").rglob("commit_success.txt"):
        marker.write_text("")  # Orbax notes the absolute path here, and a guide is saved to be passed on.


def save(folder: Path, step: int, guide: Guide, state: Any = None) -> None:
    """Writes a step atomically, and only then removes the steps before it."""
    description = {
        "format_version": FORMAT_VERSION,
        "kind": _kind_of(guide),
        "cube": dataclasses.asdict(guide.cube),
        "model": dataclasses.asdict(guide.model),  # type: ignore[call-overload]
    }
    items: dict[str, Any] = {"config": ocp.args.JsonSave(description)}
    weights = traverse_util.flatten_dict(guide.weights or {}, sep="/")
    if weights:
        items["weights"] = ocp.args.PyTreeSave({name.replace("/", ":"): np.asarray(x) for name, x in weights.items()})
    if state is not None:
        items["state"] = ocp.args.PyTreeSave({name: np.asarray(x) for name, x in _by_path(state).items() if x.size})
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


def load_guide(name: str | os.PathLike[str]) -> Guide:
    """Opens a shipped guide by its name, or the latest checkpoint in a run's folder. It reads no training state."""
    shipped = sorted(path.name for path in shipped_folder().glob("*") if path.is_dir())
    folder = shipped_folder() / name if name in shipped else Path(name).expanduser()
    step = latest_step(folder)
    require(step is not None, f"no checkpoint at {name}: give a run's folder or one of {', '.join(shipped)}")
    with _reading(folder):
        config = _read_config(folder, step)
        has_weights = (folder / "checkpoint" / str(step) / "weights").exists()
        flat = _read_arrays(folder, step, "weights") if has_weights else {}
        weights = traverse_util.unflatten_dict({name: jnp.asarray(x) for name, x in flat.items()}, sep=":")
        require(config["kind"] in _KINDS, f"{name} holds a model of kind {config['kind']!r}, which is not registered")
        model = _build(_model_class(config["kind"]), config["model"])
        guide = Guide(Cube(**config["cube"]), model, weights or None)
        jax.eval_shape(Guide.__call__, guide, guide.cube.solved)  # Fails if the weights do not fit the model.
    return guide


def load_state(folder: Path, step: int, like: Tree) -> Tree:
    """Reads training state as host arrays, so that it resumes on any number of devices."""
    with _reading(folder):
        _read_config(folder, step)
        stored = _read_arrays(folder, step, "state")
        leaves = [
            stored[name].reshape(x.shape) if x.size else np.zeros(x.shape, x.dtype)
            for name, x in _by_path(like).items()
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
    require(version == FORMAT_VERSION, f"the checkpoint in {folder} has format {version}: upgrade cubejax to open it")
    return config


def _by_path(tree: Any) -> dict[str, Any]:
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path, simple=True, separator=":"): leaf for path, leaf in leaves}


def _model_class(kind: str) -> type:
    entry = _KINDS[kind]
    if isinstance(entry, type):
        return entry
    module, name = entry.split(":")
    return getattr(importlib.import_module(module), name)


def _kind_of(guide: Guide) -> str:
    model = type(guide.model)
    for kind, entry in _KINDS.items():
        if entry in (model, f"{model.__module__}:{model.__name__}"):
            return kind
    raise InputError(f"cannot save a guide of type {model.__name__}: give it a kind with register_model")


def _build(config: type, settings: dict[str, Any]) -> Any:
    """Undoes `dataclasses.asdict` and JSON. A setting that an older release did not store takes its default."""
    types = typing.get_type_hints(config)
    nested = {name: _build(types[name], x) for name, x in settings.items() if isinstance(x, dict)}
    return config(**{name: _frozen(x) for name, x in settings.items()} | nested)


def _frozen(setting: Any) -> Any:
    return tuple(map(_frozen, setting)) if isinstance(setting, list) else setting


def _first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"


def _remove(paths: Iterator[Path]) -> None:
    for path in list(paths):
        shutil.rmtree(path, ignore_errors=True)
