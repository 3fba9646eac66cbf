"""Analyse a simulated island, and compare its design levels with the truth."""

import argparse
from pathlib import Path
from typing import Any

import bayeslaplace as bl

from . import analyse, arguments, report
from .console import say
from .fit import add_sampling, sample
from .summaries import describe_records, interval, show

_TITLE = "Design gusts on a simulated island"
_INPUTS = "gusts.csv", "stations.csv", "outline.geojson"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampling(parser)
    add = parser.add_argument
    add("--out", metavar="FOLDER", help="for the records and all results; or only a .html report")
    add("--overwrite", action="store_true", help="replace the files of an earlier run")
    arguments.add_seed(parser, default=1)


def run(args: argparse.Namespace) -> None:
    is_folder = args.out and not args.out.lower().endswith((".html", ".htm"))
    if is_folder:
        analyse.check_folder(args)
    else:
        report.check_report_path(args)
    island = bl.simulated_island(seed=args.seed)
    if is_folder:
        _write_inputs(island, Path(args.out) / "simulated", args.overwrite)
    say("A SIMULATED network of daily gusts: none of these numbers are measurements.")
    describe_records(island.records)
    say("Fitting the recommended model. The first run also compiles code.")
    fit = sample(bl.Model.recommended(island.records, covariates="dist_sea_km"), args)

    say("\nThe gust in m/s with a chance of 1 in 50 a year: its 90% interval, and the truth")
    levels = interval(fit.return_levels(50, per="year"))
    show(levels.assign(truth=island.levels.sel(period=[50])))
    if not args.out:
        return
    say()
    grid = analyse.raster_over(island.outline)
    grid["dist_sea_km"] = bl.distance_to_coast(grid, island.outline)
    points = analyse.points_over(island.outline)
    points.coords["dist_sea_km"] = bl.distance_to_coast(points, island.outline)
    options = {
        "over": points,
        "outline": island.outline,
        "periods": analyse.PERIODS,
        "title": _TITLE,
    }
    if is_folder:
        analyse.write_folder(fit, grid, args, **options)
    else:
        report.write(fit, args, at=grid, per="year", **options)


def _write_inputs(island: Any, folder: Path, overwrite: bool) -> None:
    """The files from which ``analyse`` would start, to try it on and to copy the layout of."""
    import shapely

    from ..data.atomic import atomic_path, check_output

    folder.mkdir(parents=True, exist_ok=True)
    gusts, stations, outline = (check_output(folder / n, overwrite=overwrite) for n in _INPUTS)
    table = island.records.to_pandas().rename_axis(index="date").astype("Int64")
    bl.write_results(table, gusts, overwrite=overwrite)
    sites = island.records.coords.to_dataset().drop_vars("time")
    bl.write_results(sites, stations, overwrite=overwrite)
    with atomic_path(outline, overwrite=overwrite) as draft:
        draft.write_text(shapely.to_geojson(island.outline))
