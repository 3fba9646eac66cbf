"""Download daily records, with station coordinates, from KNMI."""

import argparse

import bayeslaplace as bl

from . import arguments
from .summaries import describe_records


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--start", required=True, metavar="YYYY-MM-DD", help="the first day")
    add("--end", required=True, metavar="YYYY-MM-DD", help="the last day")
    add("--stations", nargs="+", metavar="NUMBER", help="KNMI's station numbers (default all)")
    add("--variable", metavar="NAME", help="KNMI's name for it (default FXX, the gust)")
    arguments.add_output(parser, "write the records to .nc or .csv", required=True)
    add("--cache", metavar="FOLDER", help="where downloads are kept (default: your user cache)")
    add("--no-cache", dest="cache", action="store_const", const=False, help="download afresh")
    add("--timeout", type=arguments.number, metavar="SECONDS", help="per request (default 60)")
    add("--retries", type=int, metavar="N", help="after a failed request (default 3)")
    add("--url", help="another address that speaks the same protocol")
    arguments.add_progress(parser)


def run(args: argparse.Namespace) -> None:
    arguments.check_out(args)
    options = ("stations", "variable", "cache", "timeout", "retries", "url", "progressbar")
    records = bl.fetch_knmi(args.start, args.end, **arguments.supplied(args, *options))
    describe_records(records)
    arguments.write_out(records, args)
