"""Make a prediction grid inside a GeoJSON outline."""

import argparse

import bayeslaplace as bl

from . import arguments
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("outline", metavar="OUTLINE", help="a GeoJSON file of polygons")
    parser.add_argument("--spacing-km", type=arguments.number, required=True, metavar="KM")
    arguments.add_coastline(parser)
    parser.add_argument("--crs", help="of projected files, such as EPSG:28992")
    arguments.add_output(parser, "write the grid to .csv or .nc", required=True)


def run(args: argparse.Namespace) -> None:
    arguments.check_out(args)
    grid = bl.make_grid(args.outline, args.spacing_km, crs=args.crs)
    say(f"{grid.sizes['site']:,} points, {args.spacing_km:g} km apart.")
    arguments.write_out(arguments.with_coastline(grid, args), args)
