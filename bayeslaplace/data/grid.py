"""A prediction grid inside an outline."""

from typing import Any

import numpy as np
import pyproj
import shapely
import xarray as xr

from ..messages import warn
from . import limits
from .geojson import read_shapes
from .positions import unit_vectors, vector_degrees

_MOST_CANDIDATES = 20_000_000
_EVEN_WITHIN_KM = 3_000  # here an equal-area map stretches distances by 3%


def make_grid(outline: Any, spacing_km: float, *, crs: Any = None) -> xr.Dataset:
    """Points evenly spaced inside an outline, each standing for the same area.

    Parameters
    ----------
    outline : path, GeoJSON mapping or shapely geometry
        One or more polygons. Their holes are left out.
    spacing_km : float
        The distance between neighbouring points.
    crs : optional
        The outline's coordinate system, if it is not longitude and latitude.

    Returns
    -------
    Dataset
        On dim `site`, with coordinates `lon` and `lat`, as from `read_sites`.
    """
    if not 0 < spacing_km < np.inf:
        raise ValueError(f"spacing_km must be a positive number of km, not {spacing_km}.")
    polygons = _polygons(outline, crs)
    centres = unit_vectors(shapely.get_coordinates(shapely.centroid(polygons)))
    lon, lat = vector_degrees(shapely.area(polygons) @ centres)
    plane = pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat, ellps="WGS84", units="km")

    # Edges are straight in degrees, so they need more vertices to bend on the map.
    flat = shapely.transform(
        shapely.segmentize(polygons, 0.1), lambda xy: np.column_stack(plane(xy[:, 0], xy[:, 1]))
    )
    x, y = spacing_km * _cells_inside(flat, spacing_km).T
    if x.size == 0:
        raise ValueError(
            f"No point falls inside the outline at {spacing_km:g} km. Use a finer spacing."
        )
    limits.check_grid(x.size)
    if np.hypot(x, y).max() > _EVEN_WITHIN_KM:
        warn(
            f"The outline reaches {np.hypot(x, y).max():,.0f} km from its centre, so the spacing "
            "is uneven at its edges. If it includes overseas parts, you may want them out."
        )
    lons, lats = plane(x, y, inverse=True)
    labels = [f"g{number:0{len(str(x.size - 1))}}" for number in range(x.size)]
    return xr.Dataset(
        coords={"site": labels, "lon": ("site", lons.round(7)), "lat": ("site", lats.round(7))}
    )


def _polygons(outline: Any, crs: Any) -> np.ndarray:
    shapes = read_shapes(outline, crs)
    polygons = [_unwrapped(shape) for shape in shapes if isinstance(shape, shapely.Polygon)]
    polygons = [polygon for polygon in polygons if polygon.area > 0]
    if not polygons:
        raise ValueError("The outline holds no polygon. Lines and points enclose no area.")
    return np.array(polygons)


def _unwrapped(polygon: shapely.Polygon) -> shapely.Geometry:
    """The polygon without the jump from 179° to -179° that would wrap it round the world."""
    jumps = np.abs(np.diff(shapely.get_coordinates(polygon.exterior)[:, 0]))
    if ((jumps > 180) & (jumps < 360)).any():
        start = polygon.exterior.coords[0][0]
        polygon = shapely.transform(
            polygon, lambda xy: xy - np.outer(np.rint((xy[:, 0] - start) / 360), [360, 0])
        )
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _cells_inside(polygons: np.ndarray, spacing: float) -> np.ndarray:
    """The whole-number (column, row) of each lattice point inside any polygon, south to north."""
    boxes = shapely.bounds(polygons) / spacing
    candidates = np.prod(boxes[:, 2:] - boxes[:, :2] + 1, axis=1).sum()
    if not candidates <= _MOST_CANDIDATES:
        raise ValueError(
            f"A spacing of {spacing:g} km is too fine for an outline this large: at most "
            f"{limits.MAX_GRID_POINTS:,} points are supported. Use a wider spacing."
        )
    limits.check_grid(int(shapely.area(polygons).max() / spacing**2))
    cells = [np.empty((0, 2))]
    for polygon, (west, south, east, north) in zip(polygons, boxes, strict=True):
        columns, rows = np.arange(np.ceil(west), east), np.arange(np.ceil(south), north)
        # Points on an edge count, or none would lie where two parts meet at the date line.
        padded = polygon.buffer(1e-6, quad_segs=1)
        row, column = np.nonzero(
            shapely.intersects_xy(padded, spacing * columns, spacing * rows[:, None])
        )
        cells.append(np.column_stack([rows[row], columns[column]]))
    return np.unique(np.concatenate(cells) + 0.0, axis=0)[:, ::-1]
