"""From station files to a report, tables of design levels and maps, in one step."""

import argparse
import importlib.util
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayeslaplace as bl

from ..messages import recorded, silenced, warn
from . import arguments
from .altitude import default_altitude, with_terrain
from .arguments import number, supplied
from .console import say
from .fit import add_sampling, sample
from .summaries import describe_records, interval
from .today import choose_climate

if TYPE_CHECKING:
    import xarray as xr

PERIODS = [10, 50, 100]
_FILES = (
    "report.html",
    "fit.nc",
    "levels.csv",
    "discounted.csv",
    "suspects.csv",
    "checks.csv",
    "backtest.csv",
)
_MAPS = "map.tif", "map.nc", "map.csv"
_CELLS, _MAP_DRAWS = 2500, 500
_MOST_AREAL_POINTS = 25_000  # which take about a minute


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_records(parser)
    add = parser.add_argument
    add("--out", metavar="FOLDER", required=True, help="where to write the results")
    add("--overwrite", action="store_true", help="replace the results of an earlier run")
    add(
        "--periods",
        nargs="+",
        type=number,
        default=PERIODS,
        metavar="YEARS",
        help="(default 10 50 100)",
    )
    add("--extremes", choices=["high", "low"], help="low is for cold and drought (default high)")
    add("--covariates", metavar="FORMULA", help='such as "alt_m + lat" (default: the altitude)')
    add("--title", default="Design levels", help="the report's heading")
    add("--source", metavar="TEXT", help="who measured the records, for the report's credits")
    arguments.add_selection(parser)
    add = parser.add_argument_group("maps").add_argument
    add("--outline", metavar="FILE", help="GeoJSON polygons: adds maps of what lies inside")
    add("--spacing-km", type=number, metavar="KM", help="of the map (default: some 2,500 cells)")
    add("--map-crs", metavar="CRS", help="of the map, such as EPSG:28992 (default: equal-area)")
    add("--coastline", metavar="FILE", help="adds dist_sea_km to the default covariates")
    add("--terrain", metavar="FILE", help="a GeoTIFF of heights in metres: the map's altitudes")
    add("--at", metavar="FILE", help="your own grid, with the covariates, in place of that map")
    add_sampling(parser)
    arguments.add_seed(parser, default=1)


def run(args: argparse.Namespace) -> None:
    check_folder(args)
    if (args.spacing_km is not None or args.map_crs) and (args.at or not args.outline):
        raise ValueError("--spacing-km and --map-crs go with --outline, and without --at.")
    if args.terrain and not (args.at or args.outline):
        raise ValueError("--terrain gives a map its altitudes, so it goes with --outline or --at.")
    with recorded() as remarks:
        records = arguments.selected(arguments.read_records(args), args)
        records = arguments.with_coastline(records, args)
        grid = arguments.read_sites(args, as_map=True)
        if grid is None and args.outline:
            grid = raster_over(args.outline, args.spacing_km, args.map_crs)
        grid = None if grid is None else arguments.with_coastline(grid, args)
    with recorded() as of_altitude:
        if args.terrain:
            grid = with_terrain(grid, args.terrain, records)
        covariates = args.covariates or _default_covariates(records, grid, args)
    notes = [
        *arguments.left_out(args),
        *of_altitude,
        *(f"From reading the files: {remark}" for remark in remarks),
    ]
    if args.source:
        records = records.assign_attrs(source=args.source)
    describe_records(records)
    say(f"Covariates: {covariates or 'none'}.")
    model = bl.Model.recommended(records, covariates, **supplied(args, "extremes", "repair"))
    _refuse_before_fitting(model, grid, covariates, args)
    options = {"outline": args.outline, "periods": args.periods, "title": args.title}
    if args.outline and not args.at and args.spacing_km is None:
        options["over"] = _areal_points(records, args)
    Path(args.out).mkdir(parents=True, exist_ok=True)
    say("Fitting the recommended model. The first run also compiles code.")
    fit, medians, of_trend = choose_climate(sample(model, args), records, covariates, args)
    write_folder(fit, grid, args, medians, **options, notes=notes + of_trend)


def _default_covariates(records: "xr.DataArray", grid: Any, args: argparse.Namespace) -> str | None:
    names = [args.coastline and "dist_sea_km", default_altitude(records, grid)]
    return " + ".join(filter(None, names)) or None


def _areal_points(records: "xr.DataArray", args: argparse.Namespace) -> "xr.Dataset":
    points = arguments.with_coastline(points_over(args.outline), args)
    with silenced():  # the map has spoken of the terrain's holes
        return with_terrain(points, args.terrain, records) if args.terrain else points


def raster_over(outline: Any, spacing_km: float | None = None, crs: Any = None) -> "xr.Dataset":
    """By default the spacing is a round number that gives some 2,500 cells."""
    from ..data.grid import area_km2

    if spacing_km is None:
        exact = math.sqrt(area_km2(outline) / _CELLS)
        spacing_km = round(exact, -math.floor(math.log10(exact)))
    return bl.make_raster(outline, spacing_km, crs=crs)


def points_over(outline: Any) -> "xr.Dataset":
    """For areal levels: a grid on which they have settled, unless the area is too large."""
    from ..data.grid import area_km2, settled_spacing_km

    area = area_km2(outline)
    return bl.make_grid(
        outline, max(settled_spacing_km(area), math.sqrt(area / _MOST_AREAL_POINTS))
    )


def check_folder(args: argparse.Namespace) -> None:
    folder = Path(args.out)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. --out takes a folder.")
    if folder.is_dir():
        for name in (*_FILES, *_MAPS):
            for_file = argparse.Namespace(**vars(args) | {"out": folder / name})
            arguments.check_out(for_file, is_fit=True)


def _refuse_before_fitting(
    model: "bl.Model", grid: Any, covariates: str | None, args: argparse.Namespace
) -> None:
    from ..data.features import as_sites
    from ..data.read.names import is_altitude
    from ..data.records import site_table

    if min(args.periods) <= 1:
        raise ValueError("--periods must exceed 1: a T-year level has a chance of 1/T a year.")
    if grid is None:
        return
    if model.data.sizes["site"] < 2:
        raise ValueError("One station makes no map. Leave out --outline and --at.")
    stations = site_table(model.data)
    points = site_table(as_sites(grid))
    if (args.outline or "lon" in points) and "lon" not in stations:
        raise ValueError("The map is in degrees, so the stations need lon and lat, or --crs.")
    words = re.findall(r"\w+", covariates or "")
    if args.terrain and not any(is_altitude(word) for word in words):
        raise ValueError(
            "--terrain would change nothing, as altitude is no covariate of this fit. Name the "
            "stations' altitude in --covariates, or leave out --terrain."
        )
    if lacking := [name for name in stations if name in words and name not in points]:
        raise ValueError(
            f"The map needs {', '.join(lacking)} at every cell. Give a grid that has it with --at, "
            "or use --terrain for altitude or --coastline for dist_sea_km, or leave out "
            "--covariates."
        )


def write_folder(
    fit: "bl.Fit", grid: Any, args: argparse.Namespace, beside: dict | None = None, **report: Any
) -> None:
    """The files of an analysis. Each is written as soon as it is known, the fit first.

    ``beside`` holds further columns for the table of levels.
    """
    folder = Path(args.out)
    periods = sorted(set(report["periods"]))
    written = {"fit.nc", "report.html"}
    seed, progress = supplied(args, "seed"), supplied(args, "progressbar")

    def write(name: str, result: Any) -> None:
        bl.write_results(result, folder / name, overwrite=args.overwrite)
        written.add(name)

    fit.save(folder / "fit.nc", overwrite=args.overwrite)
    suspects = bl.screen(fit.data, extremes=fit.extremes).suspects
    write("discounted.csv", fit.discounted)
    write("suspects.csv", suspects)
    if suspects["moves_fit"].any():
        note = "Screening found suspect records, which are still in the fit."
        report["notes"] = [*report.get("notes", ()), note]
        say(f"{note} Leave faults out with --drop STATION:DATE or --exclude STATION.")
    write("levels.csv", _table(fit.return_levels(periods, per="year", **seed), beside))
    say("Checking the fit against the records")
    write("checks.csv", fit.check(**seed, **progress))
    say("Testing the levels in held-out years")
    try:
        write("backtest.csv", fit.backtest(**seed, **progress))
    except ValueError as error:
        warn(f"No backtest could be run. {error}")
    if grid is not None:
        say("Mapping the levels")
        levels = fit.return_levels(periods, grid, per="year", draws=_MAP_DRAWS, **seed)
        if "site" in levels.dims:
            write("map.csv", _table(levels))
        else:
            write(_map_name(), interval(levels))
    say("Drawing the report")
    path = folder / "report.html"
    fit.report(path, at=grid, per="year", overwrite=args.overwrite, **report, **seed, **progress)
    for name in (*_FILES, *_MAPS):
        if name not in written and (folder / name).exists():
            warn(f"{folder / name} is left from an earlier run, and does not belong to this one.")
    say(f"Wrote {', '.join(sorted(written))} to {folder}. Open {path} first.")


def _table(levels: "xr.DataArray", beside: dict | None = None) -> "xr.Dataset":
    table = interval(levels).assign(beside or {})
    return table.transpose("site", "period").round(_decimals(levels))


def _decimals(levels: "xr.DataArray") -> int:
    """Enough to show a hundredth of the narrowest interval."""
    spread = float(levels.std("sample").min())
    return 2 - math.floor(math.log10(spread)) if 0 < spread < math.inf else 6


def _map_name() -> str:
    if importlib.util.find_spec("rioxarray"):
        return "map.tif"
    warn('The map is written as NetCDF. For a GeoTIFF, install the extra: pip install ".[geo]"')
    return "map.nc"
