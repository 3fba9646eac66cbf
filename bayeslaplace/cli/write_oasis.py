"""Write a stored catalogue as the CSV files of an Oasis model."""

import argparse

import bayeslaplace as bl

from . import arguments
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_catalogue(parser)
    add = parser.add_argument
    add(
        "--bins",
        nargs="+",
        type=arguments.number,
        metavar="EDGE",
        required=True,
        help="the rising edges of the intensity bins",
    )
    add("--out", metavar="FOLDER", required=True, help="for the five files")
    add("--overwrite", action="store_true", help="replace those files if they exist")
    arguments.add_progress(parser)


def run(args: argparse.Namespace) -> None:
    storms = arguments.open_catalogue(args)
    bl.write_oasis(storms, args.out, bins=args.bins, overwrite=args.overwrite)
    say(f"Wrote {args.out}: {storms.sizes['year']:,} periods, {len(args.bins) - 1} intensity bins")
