"""Write a saved fit's report: one HTML file with levels, maps and checks."""

import argparse
from pathlib import Path
from typing import Any

import bayeslaplace as bl

from . import arguments
from .arguments import number, supplied
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_sites(parser)
    add = parser.add_argument
    add("--outline", metavar="FILE", help="GeoJSON to draw on the maps")
    add("--periods", nargs="+", type=number, metavar="YEARS", help="(default 10 100 1000)")
    arguments.add_per(parser)
    add("--title", help="the report's heading")
    add("--no-backtest", dest="backtest", action="store_false", help="saves two more fits")
    arguments.add_output(parser, "the .html file (default: named after FIT)", required=False)
    arguments.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    args.out = args.out or str(Path(args.fit).with_suffix(".html"))
    check_report_path(args)
    sites = arguments.read_sites(args)
    fit = arguments.load_fit(args)
    write(fit, args, at=sites, **supplied(args, "outline", "periods", "per", "title", "backtest"))


def check_report_path(args: argparse.Namespace) -> None:
    from ..report.destination import check_destination

    if args.out:
        arguments.check_out(args, is_fit=True)
        check_destination(args.out, args.overwrite)


def write(fit: "bl.Fit", args: argparse.Namespace, **options: Any) -> None:
    fit.report(args.out, **options, **supplied(args, "seed", "overwrite", "progressbar"))
    say(f"Wrote {args.out}")
