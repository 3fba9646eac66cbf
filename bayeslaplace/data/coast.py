"""Distance to a coastline, as a covariate."""

from typing import cast

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree

from .features import as_sites
from .geojson import Outline, is_geojson, read_shapes
from .positions import EARTH_RADIUS_KM, Crs, unit_vectors, vector_degrees
from .rasters import Raster, is_raster
from .read.formats import Readable
from .read.options import Options
from .read.sites import open_vertices

_PIECE_KM = 1.0
_PIECES_TRIED = 8


def distance_to_coast(
    sites: xr.DataArray | xr.Dataset, coastline: Outline | pd.DataFrame, *, crs: Crs | None = None
) -> xr.DataArray:
    """Each site's distance in km to the nearest point of a coastline, on either side of it.

    Use the same coastline for stations and grid, so that the covariate means the same on both::

        gusts = gusts.assign_coords(dist_sea_km=bl.distance_to_coast(gusts, "coast.geojson"))
        grid = grid.assign_coords(dist_sea_km=bl.distance_to_coast(grid, "coast.geojson"))

    Parameters
    ----------
    sites : DataArray or Dataset
        Anything with `lon` and `lat`, or planar `x` and `y`, on dim `site`; a grid of rows and
        columns; or a GeoDataFrame of points.
    coastline : path, DataFrame, GeoJSON mapping or shapely geometry
        Lines, or a table of the vertices of one line in order. A polygon stands for its whole
        boundary, land borders included.
    crs : optional
        The coastline's coordinate system, if it is not longitude and latitude.

    Examples
    --------
    >>> grid["dist_sea_km"] = bl.distance_to_coast(grid, outline)
    """
    if is_raster(sites):
        raster = Raster(sites)
        on_grid = raster.restored(distance_to_coast(raster.sites(), coastline, crs=crs))
        return on_grid.reset_coords(drop=True)
    sites = as_sites(sites)
    if is_geojson(coastline):
        axes, lines = ["lon", "lat"], _lines(read_shapes(coastline, crs))
    else:
        vertices = open_vertices(cast(Readable, coastline), Options(crs=crs))
        axes, lines = list(vertices), [vertices.to_numpy()]
    if not any(len(line) > 1 for line in lines):
        raise ValueError("The coastline holds no line. It needs at least two points, joined.")
    if not set(axes) <= set(getattr(sites, "coords", ())):
        raise ValueError(f"The coastline is in {' and '.join(axes)}, so the sites need these too.")
    points = np.column_stack([sites[axis].values for axis in axes]).astype(float)
    if not np.isfinite(points).all():
        raise ValueError(f"Some sites have no {' or '.join(axes)}. Fill them in.")
    if axes == ["x", "y"]:
        km = shapely.distance(shapely.points(points), shapely.LineString(lines[0]))
    else:
        km = _geodesic_km(points, lines)
    return xr.DataArray(km, {"site": sites["site"].values}, "site", "dist_sea_km", {"units": "km"})


def _lines(shapes: np.ndarray) -> list[np.ndarray]:
    lines = [shape for shape in shapes if isinstance(shape, shapely.LineString)]
    return [shapely.get_coordinates(line) for line in (*lines, *shapely.get_rings(shapes))]


def _geodesic_km(points: np.ndarray, lines: list[np.ndarray]) -> np.ndarray:
    """Find the nearest point with vectors, which know no date line; measure on the ellipsoid."""
    start, step = _pieces(lines)
    here = unit_vectors(points)
    tried = range(1, min(_PIECES_TRIED, len(start)) + 1)
    near = KDTree(start + step / 2).query(here, k=list(tried))[1]
    start, step = start[near], step[near]
    offset = here[:, None] - start
    along = np.sum(offset * step, axis=-1) / np.maximum(np.sum(step**2, axis=-1), 1e-30)
    feet = start + along.clip(0, 1)[..., None] * step
    best = np.linalg.norm(feet - here[:, None], axis=-1).argmin(axis=1)
    lon, lat = vector_degrees(feet[np.arange(len(here)), best])
    metres = pyproj.Geod(ellps="WGS84").inv(points[:, 0], points[:, 1], lon, lat)[2]
    return np.round(np.asarray(metres) / 1000, 6)


def _pieces(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The lines cut along great circles into short chords: where each starts, and its step."""
    first = np.concatenate([line[:-1] for line in lines])
    last = np.concatenate([line[1:] for line in lines])
    seam = (np.abs(first[:, 0]) == 180) & (np.abs(last[:, 0]) == 180)  # where GeoJSON cuts land
    keep = ~seam | seam.all()
    first, last = unit_vectors(first[keep]), unit_vectors(last[keep])
    km = EARTH_RADIUS_KM * np.linalg.norm(last - first, axis=1)
    counts = 1 + (km / max(_PIECE_KM, km.sum() / 2e6)).astype(int)
    owner = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]

    def at(place: np.ndarray) -> np.ndarray:
        chord = first[owner] + (place / counts[owner])[:, None] * (last - first)[owner]
        return chord / np.linalg.norm(chord, axis=1, keepdims=True)

    start = at(place)
    return start, at(place + 1) - start
