"""Write a stored catalogue as a hazard file for CLIMADA."""

import argparse

import bayeslaplace as bl

from . import arguments
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_catalogue(parser)
    parser.add_argument(
        "--hazard-type", metavar="CODE", help="that of your impact functions (default WS)"
    )
    arguments.add_output(parser, "such as hazard.hdf5", required=True)
    arguments.add_progress(parser)


def run(args: argparse.Namespace) -> None:
    options = arguments.supplied(args, "hazard_type", "overwrite")
    bl.write_climada(arguments.open_catalogue(args), args.out, **options)
    say(f"Wrote {args.out}")
