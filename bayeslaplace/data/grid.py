"""A prediction grid inside an outline: as a list of points, or in rows and columns."""

from collections.abc import Callable

import numpy as np
import pyproj
import shapely
import xarray as xr

from ..messages import warn
from . import limits
from .geojson import Outline, read_shapes
from .positions import Crs, unit_vectors, vector_degrees
from .rasters import with_system

SMALLEST_SCALE_KM = 3.0  # from close pairs of real stations: see docs/evidence.md
_FEWEST_POINTS = 100
_MOST_CANDIDATES = 20_000_000
_EVEN_WITHIN_KM = 3_000  # here an equal-area map stretches distances by 3%


def settled_spacing_km(
    area_km2: float = np.inf, smallest_scale_km: float = SMALLEST_SCALE_KM
) -> float:
    """On a finer grid than this, the level anywhere in an area rises by under about 2%."""
    return min(2 / 3 * smallest_scale_km, (area_km2 / _FEWEST_POINTS) ** 0.5)


def make_grid(
    outline: Outline, spacing_km: float | None = None, *, crs: Crs | None = None
) -> xr.Dataset:
    """Points evenly spaced inside an outline, each standing for the same area.

    Parameters
    ----------
    outline : path, GeoJSON mapping or shapely geometry
        One or more polygons. Their holes are left out.
    spacing_km : float, optional
        The distance between neighbouring points. By default 2 km, or less in a small area. Areal
        levels have settled on that grid, under the default ``smallest_scale_km``.
    crs : optional
        The outline's coordinate system, if it is not longitude and latitude.

    Returns
    -------
    Dataset
        On dim `site`, with coordinates `lon` and `lat`, as from `read_sites`.

    Examples
    --------
    >>> points = bl.make_grid(outline, spacing_km=20)
    """
    polygons = _polygons(outline, crs)
    spacing_km = settled_spacing_km(_area_km2(polygons)) if spacing_km is None else spacing_km
    lon, lat = _centre(polygons)
    plane = pyproj.Proj(proj="laea", lon_0=lon, lat_0=lat, ellps="WGS84", units="km")
    x, y = spacing_km * _cells_inside(_projected(polygons, plane), spacing_km).T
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


def make_raster(outline: Outline, spacing_km: float, *, crs: Crs | None = None) -> xr.Dataset:
    """A grid of square cells over an outline. Results on it can be written as a GeoTIFF.

    Parameters
    ----------
    outline : path, GeoJSON mapping, GeoDataFrame or shapely geometry
        One or more polygons.
    spacing_km : float
        The side of a cell.
    crs : optional
        A projected system for the grid, such as ``"EPSG:28992"``. An outline that is not in
        degrees is taken to be in it too. By default, an equal-area map about the outline.

    Returns
    -------
    Dataset
        On (y, x), with a `mask` that is true where a cell's centre is inside the outline. Add
        covariates to it as further variables.

    Examples
    --------
    >>> raster = bl.make_raster(outline, spacing_km=20)
    >>> raster["dist_sea_km"] = bl.distance_to_coast(raster, outline)
    """
    lon, lat = np.round(_centre(polygons := _polygons(outline, crs)), 2)
    try:
        system = pyproj.CRS(crs or f"+proj=laea +lon_0={lon} +lat_0={lat} +datum=WGS84")
    except pyproj.exceptions.CRSError as error:
        raise ValueError(f"{crs!r} is not a known CRS. Give one such as 'EPSG:28992'.") from error
    if not system.is_projected:
        raise ValueError(f"Cells in km need a projected crs=, and {system.name} is not one.")
    forward = pyproj.Transformer.from_crs(4326, system, always_xy=True).transform
    km = system.axis_info[0].unit_conversion_factor / 1000
    # The cells' edges, not their centres, lie at whole multiples of the spacing, as in a GIS.
    flat = _projected(polygons, lambda *degrees: km * np.array(forward(*degrees)) - spacing_km / 2)
    cells = _cells_inside(flat, spacing_km).astype(int)
    (west, south), (east, north) = cells.min(axis=0), cells.max(axis=0)
    if (east - west + 1) * (north - south + 1) > _MOST_CANDIDATES:
        raise ValueError("The outline's parts lie too far apart for one raster. Take one part.")
    mask = np.zeros((north - south + 1, east - west + 1), bool)
    mask[north - cells[:, 1], cells[:, 0] - west] = True
    indices = {"y": np.arange(north, south - 1, -1), "x": np.arange(west, east + 1)}
    coords = {axis: (index + 0.5) * spacing_km / km for axis, index in indices.items()}
    return with_system(xr.Dataset({"mask": (("y", "x"), mask)}, coords), system)


def area_km2(outline: Outline, crs: Crs | None = None) -> float:
    """The area inside an outline."""
    return _area_km2(_polygons(outline, crs))


def _area_km2(polygons: np.ndarray) -> float:
    geod, oriented = pyproj.Geod(ellps="WGS84"), shapely.orient_polygons(polygons)
    return sum(geod.geometry_area_perimeter(polygon)[0] for polygon in oriented) / 1e6


def _centre(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centres = unit_vectors(shapely.get_coordinates(shapely.centroid(polygons)))
    return vector_degrees(shapely.area(polygons) @ centres)


def _projected(polygons: np.ndarray, plane: Callable) -> np.ndarray:
    # Edges are straight in degrees, so they need more vertices to bend on the map.
    return shapely.transform(
        shapely.segmentize(polygons, 0.1), lambda xy: np.column_stack(plane(xy[:, 0], xy[:, 1]))
    )


def _polygons(outline: Outline, crs: Crs | None) -> np.ndarray:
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
    if not 0 < spacing < np.inf:
        raise ValueError(f"spacing_km must be a positive number of km, not {spacing}.")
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
    inside = np.unique(np.concatenate(cells) + 0.0, axis=0)[:, ::-1]
    if not len(inside):
        raise ValueError(
            f"No point falls inside the outline at {spacing:g} km. Use a finer spacing."
        )
    limits.check_grid(len(inside))
    return inside
