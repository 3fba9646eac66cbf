"""Report each station's coverage and rounding, and suspect records."""

import argparse

import bayeslaplace as bl

from . import arguments
from .console import say
from .summaries import describe_records


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_records(parser)
    parser.add_argument("--extremes", choices=["high", "low"], help="where to look for spikes")
    arguments.add_output(parser, "also write the suspects to .csv or .nc", required=False)


def run(args: argparse.Namespace) -> None:
    arguments.check_out(args)
    records = arguments.read_records(args)
    describe_records(records)
    report = bl.screen(records, **arguments.supplied(args, "extremes"))
    say(report)
    if len(report.suspects):
        say("Nothing was removed. To leave out a record, give analyse or fit --drop STATION:DATE.")
    if args.out:
        arguments.write_out(report.suspects, args)
