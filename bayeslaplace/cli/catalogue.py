"""Simulate every storm of many years, into a Zarr store. Run it again to resume."""

import argparse

import bayeslaplace as bl

from . import arguments
from .arguments import count, number, supplied
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_sites(parser)
    add = parser.add_argument
    add("--years", type=count, metavar="N", required=True, help="the length of the catalogue")
    add(
        "--above",
        metavar="LEVEL",
        help="the level that makes a storm, or a column of the sites that holds each one's level "
        "(default: the thresholds)",
    )
    add("--per", choices=["storm", "day"], help="what an event is (default storm)")
    arguments.add_when(parser)
    add("--draws", type=count, metavar="N", help="of the posterior (default: all)")
    add("--out", metavar="FOLDER", required=True, help="such as storms.zarr")
    arguments.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    sites, fit = arguments.read_sites(args), arguments.load_fit(args)
    options = supplied(args, "above", "per", "when", "draws", "seed")
    columns = (fit.data if sites is None else sites).coords
    if args.above in columns:
        options["above"] = columns[args.above]
    elif args.above is not None:
        try:
            options["above"] = number(args.above)
        except (ValueError, argparse.ArgumentTypeError):
            raise ValueError(
                f"--above is a number or a column of the sites; got {args.above}."
            ) from None
    storms = fit.catalogue(args.years, sites, **options)
    bl.write_catalogue(storms, args.out)
    say(f"Wrote {args.years:,} simulated years at {storms.sizes['site']:,} sites to {args.out}")
