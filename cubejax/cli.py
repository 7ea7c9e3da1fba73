"""The `cubejax` command. JAX is imported only once there is a cube to solve, so help and errors come at once."""

import argparse
import itertools
import json
import os
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, NoReturn, TypeVar

from cubejax import __version__
from cubejax.cube.geometry import SIZES
from cubejax.errors import InputError, RunError, exit_on_error, require
from cubejax.formats.files import Row, file_name, read_file
from cubejax.formats.states import read_row
from cubejax.formats.survey import Survey
from cubejax.notation.arguments import lost_apostrophes, split_cubes, split_states
from cubejax.notation.characters import printable, tidy
from cubejax.notation.moves import random_scramble
from cubejax.run.progress import progress
from cubejax.solving.methods import METHODS, OWN, default_method, listed

if TYPE_CHECKING:
    from cubejax.cube.puzzle import Puzzle
    from cubejax.solving.solution import Solution
    from cubejax.solving.solver import Asked, Held, Solver

Item = TypeVar("Item")

_LONG_FILE = 1000  # cubes
SOLVED, UNSOLVED, BAD_INPUT, PIPE_CLOSED = 0, 1, 2, 141

_CUBE_HELP = """a scramble such as "R U' F2", or 54 or 24 stickers, face by face in the order U R F D L B"""
_SOLVE_EXAMPLES = """\
examples:
  cubejax solve "R U R' U' F2"
  cubejax solve --size 2 --metric htm wbwg rrwo gyyr obbw royg ygbo
  cubejax solve --file times.csv --seconds 2 --json

exit status: 0 all solved, 1 a search stopped without a solution, 2 bad input"""


def main(argv: Sequence[str] | None = None) -> NoReturn:
    """Runs one command and exits with its status."""
    with exit_on_error():
        args = _parse(sys.argv[1:] if argv is None else argv)
        raise SystemExit(args.run(args))


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{printable(message)} (see {self.prog} --help)")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser("cubejax", description="Solve, draw and scramble Rubik's Cubes.")
    parser.add_argument("--version", action="version", version=f"cubejax {__version__}")
    commands = parser.add_subparsers(title="commands", required=True)

    def command(name: str, run: Callable[[argparse.Namespace], int], about: str, epilog: str = "") -> _Parser:
        layout = argparse.RawDescriptionHelpFormatter
        added = commands.add_parser(name, help=about, description=about, epilog=epilog, formatter_class=layout)
        added.set_defaults(run=run)
        return added

    solve = command("solve", _solve, "print a solution for each cube", _SOLVE_EXAMPLES)
    _add_cube_flags(solve)
    add = solve.add_argument
    add("--file", action="append", default=[], metavar="PATH", help="a list, table, JSON or .npy; - is standard input")
    add("--column", metavar="NAME|N", help="the column or key of the files that holds the cubes; N counts from 1")
    add("--puzzle", metavar="FILE", help="a puzzle that is no cube: a KPuzzle, or JSON with solved and moves")
    add("--moves", metavar="A,B,...", help="the moves of --puzzle to solve with (default: its face turns)")
    add("--json", action="store_true", help="print one line of JSON for each cube")
    _add_solver_flags(solve, "solver")

    show = command("show", _show, "draw a cube, or animate its solution")
    _add_cube_flags(show)
    show.set_defaults(puzzle=None, moves=None, file=[])
    show.add_argument("--out", metavar="FILE", help="a .svg or .png of the cube, or a .gif of its solution")
    show.add_argument("--numbers", action="store_true", help="give each sticker's place in a sticker string")
    _add_solver_flags(show, "solver, for a .gif")

    add = command("scramble", _scramble, "print random scrambles").add_argument
    add("--size", type=int, choices=SIZES.values(), default=3, help="default: 3")
    add("--count", type=int, default=1, metavar="N", help="how many (default: 1)")
    add("--seed", type=int, metavar="N", help="the same seed gives the same scrambles (default: fresh ones)")

    # Only a command's own parser lets flags stand between cubes.
    if argv and argv[0] in commands.choices:
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _add_cube_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("cubes", nargs="*", metavar="CUBE", help=_CUBE_HELP)
    add(
        "--size",
        type=int,
        choices=SIZES.values(),
        help="default: the checkpoint's, the file's or the stickers', else 3",
    )
    add("--read-as", choices=("moves", "stickers"), help="for text that could be either")


def _add_solver_flags(parser: _Parser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    methods = listed(METHODS)
    add("--method", metavar="NAME", help=f"{methods} (default: beam, or exact for a 2x2x2 or a goal)")
    add("--checkpoint", metavar="NAME|DIR", help="a shipped guide or a run's folder (default: the shipped network)")
    add("--width", type=int, metavar="N", help="the beam's width (default: chosen to use the time)")
    add("--seconds", type=float, metavar="S", help="the budget for each cube, compilation aside")
    add("--max-moves", type=int, metavar="N", help="the longest solution to look for (default: suits the puzzle)")
    add("--metric", choices=("qtm", "htm"), help="what to minimise (default: the checkpoint's own, else qtm)")
    add("--to", metavar="CUBE", help="a pattern to reach in place of the solved cube: a scramble or stickers")
    goals = 'cross, eo, eoline, block, f2l, domino, reduced, or pieces as in "UF UR URF"'
    add("--goal", metavar="NAME", help=f"stop short of solved, at {goals}")
    add("--seed", type=int, default=0, metavar="N", help="for the methods that draw random numbers (default: 0)")
    add("--device", choices=("auto", "cpu", "gpu"), default="auto", help="auto uses every GPU, or else the CPU")


class _Session:
    """Starts JAX and the solver when they are first needed, and prints on the first host only."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.size, self.leads = args, args.size, True
        self._solver: Solver | None = None
        self.puzzle: Puzzle | None = None
        # A checkpoint settles the size. A program that has JAX loaded already may be one host of several.
        if args.checkpoint is not None or args.puzzle is not None or "jax" in sys.modules:
            self.size, self.puzzle = self.solver().size, self.solver().puzzle

    def solver(self) -> "Solver":
        if self._solver is None:
            import jax

            from cubejax.formats.puzzle_files import load_puzzle
            from cubejax.run.startup import start
            from cubejax.solving.solver import Solver

            start(_device(self.args))
            self.leads = jax.process_index() == 0
            names = ("size", "checkpoint", "method", "width", "seconds", "metric", "seed", "to", "max_moves", "goal")
            puzzle = None if self.args.puzzle is None else load_puzzle(self.args.puzzle, self.args.moves)
            self._solver = Solver(**{name: getattr(self.args, name) for name in names}, puzzle=puzzle)
        return self._solver

    def read(self, row: Row) -> "Held":
        read_as = self.args.read_as
        return row.read(self.size, read_as) if self.puzzle is None else read_row(row, self.puzzle, read_as)

    def say(self, text: str) -> None:
        if self.leads:
            _print(text)

    def note(self, text: str) -> None:
        if self.leads:
            print(text, file=sys.stderr, flush=True)


def _device(args: argparse.Namespace) -> str:
    guided = args.checkpoint is not None or args.width is not None
    gpu = METHODS.get(
        args.method or default_method(args.size == 2 or args.goal not in (None, "reduced"), guided), OWN
    ).gpu
    return (
        "cpu" if args.device == "auto" and (gpu == "never" or (gpu == "for files" and not args.file)) else args.device
    )


def _print(text: str) -> None:
    """Writes a whole line at once, so that Ctrl-C cannot leave half of one."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding) + "\n", end="", flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails to flush it again at exit
        if isinstance(error, BrokenPipeError):
            raise SystemExit(PIPE_CLOSED) from None
        raise RunError(f"cannot write to standard output: {error.strerror}") from None


def _with_spinner(answers: Iterator[Item]) -> Iterator[Item]:
    while True:
        with _spinner():
            answer = next(answers, None)
        if answer is None:
            return
        yield answer


def _spinner() -> AbstractContextManager[object]:
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status("solving (the first cube also waits for compilation)")


def _typed_cubes(words: Sequence[str]) -> list[str]:
    if lost_apostrophes(words):
        print("""note: the shell drops apostrophes unless a scramble is in quotes, as in "R U' F'\"""", file=sys.stderr)
    return split_cubes(words)


def _solve(args: argparse.Namespace) -> int:
    require(args.cubes or args.file, 'give a cube, as in cubejax solve "R U F", or --file PATH (- is standard input)')
    require(args.file or args.column is None, "--column is for a --file")
    require(args.puzzle or args.moves is None, "--moves is for a --puzzle")
    session = _Session(args)
    typed = [Row(0, text) for text in (_typed_cubes if session.puzzle is None else split_states)(args.cubes)]
    # Counting also finds a damaged file before any time is spent. A pipe can be read only once.
    counts = [_count(session, path) if path != "-" and os.path.isfile(path) else None for path in args.file]
    total = None if None in counts else len(typed) + sum(filter(None, counts))
    files = (
        _file_rows(session, path, announced=count is not None) for path, count in zip(args.file, counts, strict=True)
    )
    piped_batch = total != 1 and not sys.stdout.isatty()  # In a terminal the answers themselves show the progress.
    solved = unsolved = bad = qtm = htm = 0
    goal = None
    with progress("cubes", total, at_once=(total or 0) >= _LONG_FILE) if piped_batch else nullcontext() as report:
        if report:
            report(0)
        # Whoever writes to a pipe may be waiting for each answer, so its cubes are not held back to fill a batch.
        answers = _answers(session, itertools.chain(typed, *files), batched=total is not None)
        for done, (row, answer) in enumerate(answers if piped_batch else _with_spinner(answers), 1):
            if isinstance(answer, str):
                bad += 1
                session.note(f"error: {f'cube {done}: ' if len(typed) > 1 and not row.line else ''}{answer}")
                if args.json:
                    session.say(json.dumps({"input": row.text, "error": answer}))
                continue
            solved, unsolved, qtm = solved + answer.solved, unsolved + (not answer.solved), qtm + (answer.qtm or 0)
            htm, goal = htm + (answer.htm or 0), answer.details.get("goal")
            source = "" if total == 1 else row.locate(printable(row.text, 32))
            session.say(_as_json(answer) if args.json else _as_text(answer, source, session.puzzle is None))
            if report:
                report(done, f"{solved} {'reached' if goal else 'solved'}")
    if solved + unsolved and solved + unsolved + bad > 1:
        unit = "moves" if session.puzzle else "HTM" if goal and args.metric == "htm" else "QTM"
        mean = f", in {(htm if unit == 'HTM' else qtm) / solved:.2f} {unit} on average" if solved else ""
        did = f"Reached the goal {goal} on" if goal else "Solved"
        session.note(f"{did} {solved} of {solved + unsolved}{mean}" + f"; {bad} more refused" * bool(bad) + ".")
    return BAD_INPUT if bad else UNSOLVED if unsolved else SOLVED


def _selected(session: _Session, path: str, survey: Survey) -> Iterator[Row]:
    rows = read_file(path, session.args.read_as, session.args.column, session.puzzle)
    return survey.select(rows, session.size)


def _count(session: _Session, path: str) -> int:
    """Reads a file through, and says what it was taken for."""
    survey = Survey(file_name(path))
    with progress(f"reading {survey.name}", None, at_once=os.path.getsize(path) > _LONG_FILE * 100) as report:
        report(0)
        for _ in _selected(session, path, survey):
            if survey.cubes % 1000 == 0:
                report(survey.cubes)
    session.note(str(survey))
    return survey.cubes


def _file_rows(session: _Session, path: str, announced: bool) -> Iterator[Row]:
    survey = Survey(file_name(path))
    for row in _selected(session, path, survey):
        if not announced and survey.cubes == 1 and not (path == "-" and sys.stdin.isatty()):
            session.note(f"{survey.name}: {survey.layout}.")
        yield row
    if not announced and survey.skipped:
        session.note(str(survey))


def _answers(session: _Session, rows: Iterator[Row], batched: bool) -> Iterator[tuple[Row, "Solution | str"]]:
    """Each row with its answer, or with what is wrong with that one cube. A fault of the settings is raised."""

    def read(row: Row) -> "Asked":
        try:
            return session.read(row), row.text
        except InputError as error:
            return error

    pairs = ((row, read(row)) for row in rows)
    for row, cube in pairs:
        if isinstance(cube, InputError):  # Until there is a cube to solve, there is no need for JAX.
            yield row, str(cube)
            continue
        shown, asked = itertools.tee(itertools.chain([(row, cube)], pairs))
        answers = session.solver().stream((cube for _, cube in asked), batched)
        for answer, (row, cube) in zip(answers, shown, strict=True):
            if isinstance(answer, InputError):
                yield row, str(answer) if answer is cube else row.locate(str(answer))
            else:
                yield row, answer


def _as_json(answer: "Solution") -> str:
    fields = dict(vars(answer))
    details = fields.pop("details")
    return json.dumps(fields | details)


def _as_text(answer: "Solution", source: str = "", is_cube: bool = True) -> str:
    """The moves, and everything else as a comment, so that the output can be pasted wherever moves are read."""
    goal = answer.details.get("goal")
    if answer.solved:
        length = f"{answer.qtm} QTM, {answer.htm} HTM" if is_cube else f"{answer.qtm} moves"
        outcome = length if answer.solution else "already solved"
        if goal:
            outcome = f"reaches the goal {goal} in {length}" if answer.solution else f"already at the goal {goal}"
    else:
        phase = f" in phase {answer.details['phase']}" if "phase" in answer.details else ""
        outcome = f"the goal {goal} was not reached" if goal else "not solved"
        outcome += f": {answer.details['limit']}{phase}; {answer.details['advice']}"
    phases = ", ".join(
        f"{phase['name']} (turns {phase['turns']}, generations {phase['generations']:,})"
        for phase in answer.details.get("phases", ())
    )
    cost = f"{answer.method}, {answer.nodes:,} nodes, {answer.seconds:.2f} s"
    return f"{answer.solution or ''}  // {' | '.join(filter(None, [outcome, cost, phases, source]))}".lstrip()


def _show(args: argparse.Namespace) -> int:
    from rich.console import Console

    from cubejax.draw.cubes import animate_cube, draw_cube, picture_path, to_text

    texts = _typed_cubes(args.cubes)
    require(len(texts) == 1, f'show takes one cube, as in cubejax show "R U F", but got {len(texts)}')
    row = Row(0, texts[0])
    path = None if args.out is None else picture_path(args.out, ".svg", ".png", ".gif")
    if path and path.suffix.lower() == ".gif":
        require(not args.numbers, "--numbers is for the terminal, a .svg or a .png")
        session = _Session(args)
        require(session.puzzle is None, f"only cubes can be drawn, and the checkpoint is for the {session.puzzle}")
        position = row.read(session.size, args.read_as)
        with _spinner():
            (answer,) = session.solver().stream([(position, row.text)])
        if isinstance(answer, InputError):
            raise answer
        session.say(_as_text(answer))
        if answer.solution is None:
            session.note("There is no solution to animate, so nothing was written.")
            return UNSOLVED
        if session.leads:
            animate_cube(position, answer.solution, path)
        return SOLVED
    for flag in ("method", "checkpoint", "width", "seconds", "max_moves", "metric", "to", "goal", "seed", "device"):
        require(
            getattr(args, flag) in (None, {"seed": 0, "device": "auto"}.get(flag)),
            f"--{flag.replace('_', '-')} is for animating a solution, with --out FILE.gif",
        )
    position = row.read(args.size, args.read_as)
    if path:
        draw_cube(position, path, tidy(row.text), args.numbers)
    else:
        console = Console()
        with console.capture() as drawn:
            console.print(to_text(position, args.numbers), soft_wrap=True, end="")
        _print(drawn.get())
    return SOLVED


def _scramble(args: argparse.Namespace) -> int:
    require(args.count > 0, f"count must be at least 1, not {args.count}")
    require(args.seed is None or args.seed >= 0, f"seed must be at least 0, not {args.seed}")
    rng = random.Random(args.seed)
    for _ in range(args.count):
        _print(random_scramble(args.size, rng))
    return SOLVED
