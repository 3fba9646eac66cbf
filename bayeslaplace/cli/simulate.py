"""Simulate fields: freely, given a day's records, or given one station."""

import argparse
import re
from typing import TYPE_CHECKING, Any

import bayeslaplace as bl

from ..messages import listed
from . import arguments
from .arguments import count, number, supplied
from .console import say
from .summaries import in_units

if TYPE_CHECKING:
    import xarray as xr


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_sites(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--day", type=day, metavar="YYYY-MM-DD", help="given that day's records")
    add("--site", help="given this station, or point of --at, with --value or --period")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--value", type=number, help="the site's value, in the data's units")
    add("--period", type=number, metavar="YEARS", help="put the site at this return level")
    arguments.add_per(parser)
    arguments.add_when(parser)
    parser.add_argument("--draws", type=count, metavar="N", help="the number of fields")
    parser.add_argument(
        "--days", type=count, metavar="N", help="in a row, for a fit with --lasting"
    )
    arguments.add_output(parser, "write the fields to .nc, .csv, .gpkg or .tif", required=True)
    arguments.add_seed(parser)


def day(text: str) -> str:
    """Kept as text, since 30 February exists in a model's calendar."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        raise argparse.ArgumentTypeError(f"{text} is not a day such as 2007-01-18")
    return text


def run(args: argparse.Namespace) -> None:
    if (args.site is None) != (args.value is None and args.period is None):
        raise ValueError("--site goes with one of --value and --period.")
    if args.per and args.period is None:
        raise ValueError("--per goes with --period.")
    arguments.check_out(args)
    sites = arguments.read_sites(args)
    fit = arguments.load_fit(args)
    fields = fit.simulate(
        at=sites,
        given=_condition(fit, sites, args),
        **supplied(args, "days", "when", "draws", "seed", "progressbar"),
    )
    field_dims = fields.dims[1:]
    peaks = fields.max(field_dims) if fit.extremes == "high" else fields.min(field_dims)
    low, middle, high = peaks.quantile([0.05, 0.5, 0.95]).values
    say(
        f"{fields.sizes['sample']:,} simulated fields at {fields.sizes['site']:,} sites"
        f"{in_units(fields)}. Their peak has median {middle:.4g}, and 90% lie between {low:.4g} "
        f"and {high:.4g}."
    )
    if arguments.wants_map(args) and args.at:
        from ..data.rasters import Raster, is_raster

        if is_raster(grid := arguments.read_sites(args, as_map=True)):
            fields = Raster(grid).restored(fields)
    arguments.write_out(fields, args)


def _condition(fit: "bl.Fit", sites: "xr.Dataset | None", args: argparse.Namespace) -> Any:
    if args.day is not None:
        days = [str(time)[:10] for time in fit.data["time"].values]
        if args.day not in days:
            raise ValueError(
                f"The fit has no records on {args.day}. They run from {days[0]} to {days[-1]}."
            )
        return fit.data.isel(time=days.index(args.day))
    if args.site is None:
        return None
    known = [places for places in (fit.data, sites) if places is not None]
    table = next((places for places in known if args.site in places["site"].values), None)
    if table is None:
        raise ValueError(
            f"There is no site {args.site}. The stations are {listed(fit.data['site'].values)}."
        )
    if args.period is None:
        return {args.site: args.value}
    site = table.sel(site=[args.site])
    options = supplied(args, "per", "when")
    return fit.return_levels([args.period], at=site, **options).isel(period=0)
