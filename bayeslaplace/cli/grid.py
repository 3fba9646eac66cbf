"""Make a prediction grid inside a GeoJSON outline."""

import argparse

import bayeslaplace as bl

from . import arguments
from .altitude import with_terrain
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("outline", metavar="OUTLINE", help="a GeoJSON file of polygons")
    parser.add_argument(
        "--spacing-km",
        type=arguments.number,
        metavar="KM",
        help="(default 2, or less in a small area)",
    )
    arguments.add_coastline(parser)
    parser.add_argument("--terrain", metavar="FILE", help="a GeoTIFF of heights: adds alt_m")
    parser.add_argument("--crs", help="of projected files and of a .tif, such as EPSG:28992")
    arguments.add_output(parser, "write the grid to .csv, .nc, .gpkg or .tif", required=True)


def run(args: argparse.Namespace) -> None:
    from ..data.grid import area_km2, settled_spacing_km

    arguments.check_out(args)
    make = bl.make_raster if arguments.wants_map(args) else bl.make_grid
    spacing_km = args.spacing_km
    if spacing_km is None:
        spacing_km = settled_spacing_km(area_km2(args.outline, args.crs))
    grid = make(args.outline, spacing_km, crs=args.crs)
    if args.terrain:
        grid = with_terrain(grid, args.terrain)
    count = int(grid["mask"].sum()) if "mask" in grid else grid.sizes["site"]
    say(f"{count:,} points, {spacing_km:g} km apart.")
    arguments.write_out(arguments.with_coastline(grid, args), args)
