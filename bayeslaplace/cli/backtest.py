"""Test a saved fit's return levels in years that the model was not fitted to."""

import argparse

from . import arguments
from .arguments import count, supplied
from .console import say, show_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file written by the fit command")
    parser.add_argument("--folds", type=count, metavar="N", help="groups of years (default 2)")
    arguments.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    table = arguments.load_fit(args).backtest(**supplied(args, "folds", "seed", "progressbar"))
    say("Days above each level in held-out years, with the model's 95% range")
    verdicts = table["passed"].map({True: "yes", False: "NO"}).fillna("")
    show_table(table.assign(passed=verdicts), na_rep="")
