"""The command line, a thin shell over the API.

A command is a module with `add_arguments(parser)` and `run(args)`, and its docstring is its help.
It reaches the library through the lazy `bl.` names, so that `--help` answers at once.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from .. import __version__
from ..messages.waiting import step
from . import (
    analyse,
    backtest,
    catalogue,
    demo,
    fetch_knmi,
    fit,
    grid,
    levels,
    report,
    screen,
    simulate,
    write_climada,
    write_oasis,
)
from .console import Parser, complain, plain_warnings

COMMANDS = (
    analyse,
    demo,
    screen,
    fit,
    levels,
    simulate,
    catalogue,
    write_climada,
    write_oasis,
    backtest,
    report,
    grid,
    fetch_knmi,
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    args = build_parser().parse_args(argv)
    try:
        quiet = nullcontext() if vars(args).get("progressbar", True) else step("", shown=False)
        with plain_warnings(args.parser), quiet:
            args.run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        complain("interrupted", args.parser)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if args.traceback:
            raise
        complain(f"error: {_explanation(error)}", args.parser)
        return 1
    return 0


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="bayeslaplace",
        description="Bayesian spatial extremes, from station records to return levels and storms.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMANDS:
        name = module.__name__.rpartition(".")[2].replace("_", "-")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
        command.set_defaults(run=module.run, parser=command)
    return parser


def _explanation(error: Exception) -> str:
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer draws, points or stations."
    return (
        f"{type(error).__name__}: {error}. This may be a bug in bayeslaplace: "
        "run again with --traceback, and report it."
    )
