"""The `cubejax` command. JAX is imported only once there is a cube to solve, so help and errors come at once."""

import argparse
import itertools
import json
import os
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import TYPE_CHECKING, NoReturn, TypeVar

from cubejax import __version__
from cubejax.errors import InputError, RunError, exit_on_error, require
from cubejax.text.arguments import lost_apostrophes, split_cubes
from cubejax.text.characters import printable, tidy
from cubejax.text.files import Row, read_file
from cubejax.text.moves import random_scramble

if TYPE_CHECKING:
    from cubejax.solver import Asked, Solution, Solver

Item = TypeVar("Item")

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
    parser = _Parser("cubejax", description="Solve, draw and scramble 2x2x2 and 3x3x3 Rubik's Cubes.")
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
    add("--file", action="append", default=[], metavar="PATH", help="a list, CSV or JSON of cubes; - is standard input")
    add("--json", action="store_true", help="print one line of JSON for each cube")
    _add_solver_flags(solve, "solver")

    show = command("show", _show, "draw a cube, or animate its solution")
    _add_cube_flags(show)
    show.add_argument("--out", metavar="FILE", help="a .svg or .png of the cube, or a .gif of its solution")
    show.add_argument("--numbers", action="store_true", help="give each sticker's place in a sticker string")
    _add_solver_flags(show, "solver, for a .gif")

    add = command("scramble", _scramble, "print random scrambles").add_argument
    add("--size", type=int, choices=(2, 3), default=3, help="default: 3")
    add("--count", type=int, default=1, metavar="N", help="how many (default: 1)")
    add("--seed", type=int, metavar="N", help="the same seed gives the same scrambles (default: fresh ones)")

    # Only a command's own parser lets flags stand between cubes.
    if argv and argv[0] in commands.choices:
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _add_cube_flags(parser: _Parser) -> None:
    add = parser.add_argument
    add("cubes", nargs="*", metavar="CUBE", help=_CUBE_HELP)
    add("--size", type=int, choices=(2, 3), help="default: the checkpoint's, else the stickers', else 3")
    add("--read-as", choices=("moves", "stickers"), help="for text that could be either")


def _add_solver_flags(parser: _Parser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    methods = "exact, greedy, hill-climb, beam, astar, mcts, vanilla-mcts, hugo or hugo-paper"
    add("--method", metavar="NAME", help=f"{methods} (default: beam, or exact for a 2x2x2 with no checkpoint)")
    add("--checkpoint", metavar="NAME|DIR", help="a shipped guide or a run's folder (default: the shipped network)")
    add("--width", type=int, metavar="N", help="the beam's width (default: chosen to use the time)")
    add("--seconds", type=float, metavar="S", help="the budget for each cube, compilation aside")
    add("--metric", choices=("qtm", "htm"), default="qtm", help="what the exact table minimises (default: qtm)")
    add("--to", metavar="CUBE", help="a pattern to reach in place of the solved cube: a scramble or stickers")
    add("--seed", type=int, default=0, metavar="N", help="for the methods that draw random numbers (default: 0)")
    add("--device", choices=("auto", "cpu", "gpu"), default="auto", help="auto uses every GPU, or else the CPU")


class _Session:
    """Starts JAX and the solver when they are first needed, and prints on the first host only."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.size, self.leads = args, args.size, True
        self._solver: Solver | None = None
        # A checkpoint settles the size. A program that has JAX loaded already may be one host of several.
        if args.checkpoint is not None or "jax" in sys.modules:
            self.size = self.solver().size

    def solver(self) -> "Solver":
        if self._solver is None:
            import jax

            from cubejax.run.startup import start
            from cubejax.solver import Solver

            start(self.args.device)
            self.leads = jax.process_index() == 0
            names = ("size", "checkpoint", "method", "width", "seconds", "metric", "seed", "to")
            self._solver = Solver(**{name: getattr(self.args, name) for name in names})
        return self._solver

    def say(self, text: str) -> None:
        if self.leads:
            _print(text)

    def note(self, text: str) -> None:
        if self.leads:
            print(text, file=sys.stderr, flush=True)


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
    typed = [Row(0, text) for text in _typed_cubes(args.cubes)]

    def rows() -> Iterator[Row]:
        return itertools.chain(typed, *(read_file(path, args.read_as) for path in args.file))

    # Counting also finds a damaged file before any time is spent. A pipe can be read only once.
    total = sum(1 for _ in rows()) if all(path != "-" and os.path.isfile(path) for path in args.file) else None
    session = _Session(args)
    piped_batch = total != 1 and not sys.stdout.isatty()  # In a terminal the answers themselves show the progress.
    solved = unsolved = bad = qtm = 0
    with ExitStack() as stack:
        report = None
        # Whoever writes to a pipe may be waiting for each answer, so its cubes are not held back to fill a batch.
        answers = _answers(session, rows(), batched=total is not None)
        for done, (row, answer) in enumerate(answers if piped_batch else _with_spinner(answers), 1):
            if isinstance(answer, str):
                bad += 1
                session.note(f"error: {f'cube {done}: ' if len(typed) > 1 and not row.line else ''}{answer}")
                if args.json:
                    session.say(json.dumps({"input": row.text, "error": answer}))
                continue
            solved, unsolved, qtm = solved + answer.solved, unsolved + (not answer.solved), qtm + (answer.qtm or 0)
            source = "" if total == 1 else row.locate(printable(row.text, 32))
            session.say(_as_json(answer) if args.json else _as_text(answer, source))
            if piped_batch:
                from cubejax.run.progress import progress

                report = report or stack.enter_context(progress("cubes", total, done))
                report(done, f"{solved} solved")
    if solved + unsolved and solved + unsolved + bad > 1:
        mean = f", in {qtm / solved:.2f} QTM on average" if solved else ""
        session.note(f"Solved {solved} of {solved + unsolved}{mean}" + f"; {bad} more refused" * bool(bad) + ".")
    return BAD_INPUT if bad else UNSOLVED if unsolved else SOLVED


def _answers(session: _Session, rows: Iterator[Row], batched: bool) -> Iterator[tuple[Row, "Solution | str"]]:
    """Each row with its answer, or with what is wrong with that one cube. A fault of the settings is raised."""

    def read(row: Row) -> "Asked":
        try:
            return row.read(session.size, session.args.read_as), row.text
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


def _as_text(answer: "Solution", source: str = "") -> str:
    """The moves, and everything else as a comment, so that the output can be pasted wherever moves are read."""
    if answer.solved:
        outcome = f"{answer.qtm} QTM, {answer.htm} HTM" if answer.solution else "already solved"
    else:
        phase = f" in phase {answer.details['phase']}" if "phase" in answer.details else ""
        outcome = (
            f"not solved: the budget ran out{phase}; try more --seconds"
            if answer.stop == "budget"
            else f"not solved: the search got stuck{phase}; try another --method or a wider beam"
        )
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
    for flag in ("method", "checkpoint", "width", "seconds", "to"):
        require(getattr(args, flag) is None, f"--{flag} is for animating a solution, with --out FILE.gif")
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
