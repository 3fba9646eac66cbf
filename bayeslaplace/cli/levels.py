"""Return levels, or return periods, at sites or over an area."""

import argparse
from typing import TYPE_CHECKING

from . import arguments
from .arguments import count, number, share, supplied
from .console import say
from .summaries import in_units, interval, show

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_sites(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add(
        "--periods",
        nargs="+",
        type=number,
        default=[10, 100],
        metavar="YEARS",
        help="find these periods' levels (default 10 100)",
    )
    add("--levels", nargs="+", type=number, metavar="VALUE", help="find these levels' periods")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--areal", action="store_true", help="for an exceedance anywhere among the sites")
    add(
        "--predictive",
        action="store_true",
        help="the one level passed once a period, averaged over the posterior",
    )
    arguments.add_per(parser)
    arguments.add_when(parser)
    parser.add_argument(
        "--interval", type=share, default=0.9, metavar="P", help="its probability (default 0.9)"
    )
    parser.add_argument(
        "--of", choices=("max", "mean"), help="with --areal: anywhere (default), or the sites' mean"
    )
    parser.add_argument("--by", metavar="FILE", help="polygons, each of which gets an areal result")
    parser.add_argument(
        "--draws", type=count, metavar="N", help="posterior draws to use, with --areal"
    )
    arguments.add_output(parser, "write the table to .csv, .nc, .gpkg or .tif", required=False)
    arguments.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    if args.predictive and args.levels:
        raise ValueError("--predictive gives levels, so it takes --periods and not --levels.")
    if args.draws and not args.areal:
        raise ValueError("--draws goes with --areal. Levels at sites use every posterior draw.")
    if (args.by or args.of) and not args.areal:
        raise ValueError(f"{'--by' if args.by else '--of'} goes with --areal.")
    arguments.check_out(args)
    sites = arguments.read_sites(args, as_map=arguments.wants_map(args))
    fit = arguments.load_fit(args)

    numbers, quantity = (args.levels, "periods") if args.levels else (args.periods, "levels")
    options = supplied(args, "per", "when", "seed")
    if args.predictive:
        levels = fit.predictive_return_levels(numbers, at=sites, **options)
        title = f"Predictive return levels{_terms(levels)}"
        result = levels.to_dataset(name="level")
    else:
        if args.areal:
            areal = fit.areal_return_periods if args.levels else fit.areal_return_levels
            draws = areal(
                numbers, over=sites, **options, **supplied(args, "of", "by", "draws", "progressbar")
            )
        else:
            at_sites = fit.return_periods if args.levels else fit.return_levels
            draws = at_sites(numbers, at=sites, **options)
        kind = "Areal return" if args.areal else "Return"
        title = f"{kind} {quantity}{_terms(draws)}: median and {100 * args.interval:g}% interval"
        result = interval(draws, args.interval)

    say(title)
    if args.out:
        arguments.write_out(result.assign_attrs(title=title), args)
    else:
        show(result)


def _terms(result: "xr.DataArray") -> str:
    climate = f", for {result['climate'].item()}" if "climate" in result.coords else ""
    where = f", {result['of'].attrs['long_name']}" if "of" in result.coords else ""
    return f" per {result['per'].item()}{where}{climate}{in_units(result)}"
