"""What every experiment shares: presets as flags, its folder, resumable parts, tables and `results.json`."""

import argparse
import contextlib
import dataclasses
import io
import re
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import jax
import tyro
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cubejax.errors import InputError, exit_on_error, require, require_between
from cubejax.run.folder import claim, environment, plain, read_json, write_json
from cubejax.run.startup import start


@dataclass(frozen=True)
class Settings:
    """The flags that every experiment has."""

    seed: int = 0
    """Every random choice follows from it."""
    out: Path | None = None
    """The folder for results, plots and the checkpoint; runs/EXPERIMENT-PRESET if not given. A used one resumes."""
    device: Literal["auto", "cpu", "gpu"] = "auto"
    """Auto uses every GPU, or the CPU where there is none."""


Config = TypeVar("Config", bound=Settings)


def main(
    name: str,
    presets: Mapping[str, Config],
    run: Callable[[Config, Path], dict[str, Any]],
    argv: Sequence[str] | None = None,
    *,
    sizes: Mapping[int, Mapping[str, Config]] | None = None,
    workers: bool = False,
) -> None:
    """Parses the flags, holds the folder, and stores what `run(config, folder)` returns in `results.json`.

    `sizes` adds a `--size` flag, which chooses another set of presets. The config's docstring heads `--help`.
    An experiment with `workers` leaves the GPUs to the processes that it starts.
    """
    with exit_on_error():
        label, config = _parse(name, presets, sizes, sys.argv[1:] if argv is None else argv)
        require_between(config, 0, 2**32 - 1, "seed")
        start("cpu" if workers else config.device)
        folder = config.out or Path("runs") / label
        settings = {key: value for key, value in plain(config).items() if key not in ("out", "device")}
        with claim(folder, {"experiment": name} | settings):
            began = time.monotonic()
            figures = run(config, folder)
            header = {"experiment": name, "settings": settings, "seed": config.seed} | environment()
            write_json(folder / "results.json", header | {"wall_seconds": time.monotonic() - began} | figures)
        say(f"Results and plots are in {folder}")
        if (folder / "checkpoint").is_dir():
            say(f'Solve a cube with it:  cubejax solve --checkpoint {shlex.quote(str(folder))} "R U R\' F"')


def _parse(
    name: str, presets: Mapping[str, Config], sizes: Mapping[int, Mapping[str, Config]] | None, argv: Sequence[str]
) -> tuple[str, Config]:
    """The name of the default folder, and the chosen preset with the other flags applied."""
    chooser = argparse.ArgumentParser(f"python -m experiments.{name}", add_help=False, allow_abbrev=False)
    chooser.add_argument("--preset", default="default")
    if sizes:
        chooser.add_argument("--size", type=int)
    chosen, rest = chooser.parse_known_args(argv)
    label, choices = f"{name}-{chosen.preset}", ""
    if sizes:
        choices = f"\n\n--size N chooses the cube: {' or '.join(map(str, sizes))}."
        if chosen.size is not None:
            require(chosen.size in sizes, f"size must be {' or '.join(map(str, sizes))}, not {chosen.size}")
            label += "" if sizes[chosen.size] is presets else f"-{chosen.size}x{chosen.size}x{chosen.size}"
            presets = sizes[chosen.size]
    require(chosen.preset in presets, f"there is no preset {chosen.preset!r}: choose from {', '.join(presets)}")
    preset = presets[chosen.preset]
    about = f"{preset.__doc__}\n\n--preset NAME sets the defaults below: {', '.join(presets)}.{choices}"
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return label, tyro.cli(type(preset), default=preset, args=rest, prog=chooser.prog, description=about)
    except SystemExit as stop:
        if not stop.code:
            raise
        # Tyro draws a box around its complaint, and ends it by pointing to --help.
        words = re.sub(r"\x1b\[[\d;]*m|^\S*╭.*|[\u2500-\u257f]", " ", complaint.getvalue(), flags=re.MULTILINE).split()
        raise InputError(" ".join(words)) from None


def remember(folder: Path, name: str, compute: Callable[[], Any]) -> Any:
    """Returns `compute()` as plain JSON values, and stores it, so that a resumed run does not compute it again."""
    path = folder / "parts" / f"{name}.json"
    if path.exists():
        return read_json(path)["value"]
    value = plain(compute())
    write_json(path, {"value": value})
    return value


def say(text: str) -> None:
    """Prints on the first host only."""
    if jax.process_index() == 0:
        print(text, flush=True)


def show_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints a table on the first host only. Floats get four significant digits, and None a dash."""
    table = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
    for index, column in enumerate(columns):
        table.add_column(Text(column), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text("-" if x is None else f"{x:.4g}" if isinstance(x, float) else str(x)) for x in row))
    if jax.process_index() == 0:
        console = Console()
        console.width = console.width if console.is_terminal else 160
        console.print(table)


def changed(config: Any, **changes: Any) -> Any:
    """`dataclasses.replace` that also reaches nested settings, as in `network__blocks=3`."""
    direct = {name: value for name, value in changes.items() if "__" not in name}
    nested: dict[str, dict[str, Any]] = {}
    for path in changes.keys() - direct.keys():
        name, _, rest = path.partition("__")
        nested.setdefault(name, {})[rest] = changes[path]
    inner = {name: changed(direct.get(name, getattr(config, name)), **rest) for name, rest in nested.items()}
    return dataclasses.replace(config, **direct | inner)
