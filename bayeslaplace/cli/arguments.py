"""Arguments that several commands share, and what they stand for."""

import argparse
import math
import os
import re
import sys
from typing import TYPE_CHECKING, Any

import bayeslaplace as bl

from ..messages import listed, require_extra, warn
from .console import say

if TYPE_CHECKING:
    import xarray as xr

_INPUT_FILES = ("fit", "at", "stations", "outline", "coastline", "terrain", "by")
_FORMAT = ("crs", "mask", "decimal", "encoding", "sheet", "columns")
_RECORDS = (
    "variable",
    "units",
    "missing",
    "daily",
    "daily_max",
    "min_coverage",
    "dayfirst",
    "date_format",
    "calm",
    "timezone",
    "stamps",
)


def count(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text} is not a positive whole number")
    return int(text)


def seed(text: str) -> int:
    return 0 if text == "0" else count(text)


def number(text: str) -> float:
    if not math.isfinite(float(text)):
        raise argparse.ArgumentTypeError(f"{text} is not a finite number")
    return float(text)


def share(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not between 0 and 1")
    return float(text)


def renaming(text: str) -> tuple[str, str]:
    """OLD=NEW, or just a name for a column that has none."""
    old, sign, new = text.rpartition("=")
    if (sign and not old) or not new:
        raise argparse.ArgumentTypeError(f"{text} is not of the form OLD=NEW")
    return old, new


def setting(text: str) -> tuple[str, list[float] | list[str]]:
    """NAME=VALUE, or several values with commas, or whole numbers FIRST:LAST."""
    name, sign, value = text.partition("=")
    if not (name and sign and all(value.split(","))):
        raise argparse.ArgumentTypeError(f"{text} is not of the form NAME=VALUE, such as year=2050")
    if span := re.fullmatch(r"(-?\d+):(-?\d+)", value):
        first, last = map(int, span.groups())
        if not 0 <= last - first < 1000:
            raise argparse.ArgumentTypeError(f"{text} must rise, by less than 1,000")
        return name, list(map(float, range(first, last + 1)))
    try:
        return name, [number(part) for part in value.split(",")]
    except ValueError:
        return name, value.split(",")


def record(text: str) -> tuple[str, str]:
    site, _, day = text.rpartition(":")
    if not (site and re.fullmatch(r"\d{4}-\d\d-\d\d", day)):
        raise argparse.ArgumentTypeError(f"{text} is not of the form 315:2013-02-05")
    return site, day


def supplied(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The named options that the user typed, so that defaults live in the library alone."""
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if pairs := options.get("columns"):
        if len({bool(old) for old, _ in pairs}) > 1:
            raise ValueError("--columns takes either OLD=NEW pairs or the names of all columns.")
        options["columns"] = dict(pairs) if pairs[0][0] else [new for _, new in pairs]
    if pairs := options.get("when"):
        options["when"] = dict(pairs)
        if len(options["when"]) < len(pairs):
            raise ValueError("--when names a covariate twice. Give its values with commas.")
    return options


def add_records(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="tables, NetCDF or services' files")
    parser.add_argument("--stations", metavar="FILE", help="positions and covariates by station")
    add = parser.add_argument_group("reading the records (seldom needed)").add_argument
    add("--variable", metavar="NAME", help="the column or variable to read")
    add("--units", help="the records' unit, if the file states none")
    add("--missing", nargs="*", metavar="CODE", help="every code for a missing value")
    add(
        "--calm", nargs="+", metavar="MARK", help='marks of a calm day, such as M, or "" for blanks'
    )
    add("--daily", choices=["max", "sum", "min", "mean"], help="reduce sub-daily records to days")
    add("--daily-max", action="store_true", help="short for --daily max")
    add("--min-coverage", type=number, metavar="SHARE", help="of a day (default 0.8; sums, 1)")
    add(
        "--day-first", dest="dayfirst", action="store_const", const=True, help="01/02 is 1 February"
    )
    add(
        "--month-first",
        dest="dayfirst",
        action="store_const",
        const=False,
        help="01/02 is 2 January",
    )
    add("--date-format", metavar="LAYOUT", help="such as %%d/%%m/%%y")
    add("--timezone", metavar="ZONE", help="whose days are wanted, such as Europe/London")
    add("--stamps", choices=["start", "end"], help="end: a record at midnight closes the day")
    _add_format(add)


def add_selection(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--months",
        nargs="+",
        type=int,
        choices=range(1, 13),
        metavar="M",
        help="use only these months, such as 10 11 12 1 2 3",
    )
    parser.add_argument("--exclude", nargs="+", metavar="STATION", help="leave these stations out")
    parser.add_argument(
        "--complete-days", action="store_true", help="use only days with a value at every station"
    )
    parser.add_argument(
        "--drop", nargs="+", type=record, metavar="STATION:DATE", help="leave these records out"
    )
    parser.add_argument(
        "--no-repair",
        dest="repair",
        action="store_const",
        const=False,
        help="fit the records as they are, even those that look damaged",
    )


def wants_map(args: argparse.Namespace) -> bool:
    return str(args.out).lower().endswith((".tif", ".tiff"))


def add_sites(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a file written by the fit command")
    parser.add_argument(
        "--at", "--over", metavar="FILE", help="sites or a grid (default: the stations)"
    )
    _add_format(parser.add_argument_group("reading the sites (seldom needed)").add_argument)


def _add_format(add: Any) -> None:
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="the code page, such as cp1250")
    add("--sheet", help="the sheet of a workbook")
    add(
        "--columns",
        nargs="+",
        type=renaming,
        metavar="OLD=NEW",
        help="new names for columns; without a header, all the names in order",
    )
    add("--crs", help="the coordinate system of x and y, such as EPSG:28992")
    add("--mask", metavar="NAME", help="a NetCDF mask: cells under 0.5 are left out")


def add_per(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--per",
        choices=["day", "storm", "year"],
        help="what a period counts (default storm); year: a chance of 1/period in any one year",
    )


def add_when(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--when",
        nargs="+",
        action="extend",
        type=setting,
        metavar="NAME=VALUE",
        help="time covariates, such as year=2050, or year=2030:2079 to average over those",
    )


def add_output(parser: argparse.ArgumentParser, what: str, *, required: bool) -> None:
    parser.add_argument("--out", metavar="FILE", required=required, help=what)
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def add_seed(parser: argparse.ArgumentParser, default: int | None = None) -> None:
    parser.add_argument("--seed", type=seed, default=default, help="makes the result repeatable")
    add_progress(parser)


def add_progress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-progress",
        dest="progressbar",
        action="store_false",
        default=sys.stderr.isatty(),
        help="show no progress bars (they appear only on a terminal)",
    )


def add_coastline(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--coastline", metavar="FILE", help="adds the covariate dist_sea_km")


def read_records(args: argparse.Namespace) -> "xr.DataArray":
    return bl.read_stations(args.data, args.stations, **supplied(args, *_RECORDS, *_FORMAT))


def selected(records: "xr.DataArray", args: argparse.Namespace) -> "xr.DataArray":
    if unknown := set(args.exclude or ()) - set(records["site"].values):
        raise ValueError(
            f"--exclude names {listed(sorted(unknown))}, but the stations are "
            f"{listed(records['site'].values)}."
        )
    days = [str(time)[:10] for time in records["time"].values] if args.drop else []
    for site, day in args.drop or ():
        if site not in records["site"].values or day not in days:
            raise ValueError(f"--drop names {site}:{day}, but there is no such station or day.")
        is_day = records["time"] == records["time"][days.index(day)].data
        records = records.where(~((records["site"] == site) & is_day))
    records = records.drop_sel(site=args.exclude or [])
    if args.months:
        records = records.isel(time=records["time"].dt.month.isin(args.months))
    if args.complete_days:
        records = records.dropna("time")
    if records.size == 0:
        raise ValueError("No records are left. Loosen --months, --exclude or --complete-days.")
    return records


def left_out(args: argparse.Namespace) -> list[str]:
    """What ``selected`` took out of the records, for a reader of the results."""
    parts = [f"station {site}" for site in args.exclude or ()]
    parts += [f"the record of {day} at {site}" for site, day in args.drop or ()]
    if args.months:
        parts.append(f"all months but {listed(args.months, 12)}")
    if args.complete_days:
        parts.append("days with a gap at any station")
    return [f"Left out on request: {'; '.join(parts)}."] if parts else []


def read_sites(args: argparse.Namespace, *, as_map: bool = False) -> Any:
    """A GeoTIFF stays a grid of rows and columns only if the result is wanted as a map."""
    from ..data import gis
    from ..data.features import as_sites

    if args.at is None:
        return None
    if not args.at.lower().endswith(gis.GEOTIFF + gis.GEOPACKAGE):
        return bl.read_sites(args.at, **supplied(args, *_FORMAT))
    opened = gis.open_map(args.at)
    return opened if as_map else as_sites(opened)


def load_fit(args: argparse.Namespace) -> "bl.Fit":
    """The saved fit. Its warnings bear on every number that comes from it, so they are repeated."""
    fit = bl.load(args.fit)
    for note in fit.warnings:
        warn(f"From the fit: {note}")
    return fit


def add_catalogue(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("storms", metavar="STORMS", help="a store from the catalogue command")


def open_catalogue(args: argparse.Namespace) -> "xr.Dataset":
    import xarray as xr

    require_extra("zarr", "dask")
    if not os.path.isdir(args.storms):
        raise ValueError(f"{args.storms} is not a folder that the catalogue command wrote.")
    return xr.open_zarr(os.path.abspath(args.storms), consolidated=False)


def with_coastline(sites: Any, args: argparse.Namespace) -> Any:
    if args.coastline is None:
        return sites
    km = bl.distance_to_coast(sites, args.coastline, crs=args.crs)
    if not hasattr(sites, "coords"):
        return sites.assign(dist_sea_km=km.to_numpy())
    if "site" in km.dims:
        return sites.assign_coords(dist_sea_km=km)
    return sites.assign(dist_sea_km=km)


def check_out(args: argparse.Namespace, *, is_fit: bool = False) -> None:
    """Refuse a bad output path before any slow work, and one that is also an input."""
    from ..data.atomic import check_output
    from ..data.write import check_result_path

    if args.out is None:
        return
    inputs = [vars(args).get(name) for name in _INPUT_FILES]
    inputs += vars(args).get("data", ())
    for path in filter(None, inputs):
        if os.path.exists(path) and os.path.exists(args.out) and os.path.samefile(path, args.out):
            raise ValueError(f"{args.out} is also an input. Choose another name for --out.")
    check_path = check_output if is_fit else check_result_path
    check_path(args.out, overwrite=args.overwrite)


def write_out(result: Any, args: argparse.Namespace) -> None:
    bl.write_results(result, args.out, overwrite=args.overwrite)
    say(f"Wrote {args.out}")
