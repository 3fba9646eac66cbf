"""Points and polygons from a GIS: as sites, and as the regions that sites lie in."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ..messages import listed, require_extra
from .geojson import read_features, read_shapes
from .points import is_geo_table, point_positions
from .rasters import Raster, is_raster
from .read import names
from .records import site_coordinates


def as_sites(places: Any) -> Any:
    """A grid's cells or a GeoDataFrame's points, on ``site``. Anything else stays as it is."""
    if is_raster(places):
        return Raster(places).sites()
    return point_sites(places) if is_geo_table(places) else places


def point_sites(points: pd.DataFrame | pd.Series) -> xr.Dataset:
    """The rows of a GeoDataFrame as sites, labelled by its index, with its columns."""
    table = pd.DataFrame(points).select_dtypes(exclude="geometry")
    table = table.assign(**{names.key(str(name)): table[name] for name in table})
    table = table.drop(columns=["lon", "lat", "x", "y", "site", "time"], errors="ignore")
    return xr.Dataset(coords=site_coordinates(table.assign(**point_positions(points))))


def read_regions(source: Any, is_planar: bool) -> pd.Series:
    """Polygons by name: in degrees, or as they are given if the stations are planar."""
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith((".gpkg", ".shp")):
        table = require_extra("geopandas", "geo").read_file(source)
        source = table.set_axis(_labels(table.drop(columns="geometry").to_dict("records")))
    if is_geo_table(source):
        if (source.crs is None) != is_planar:
            raise ValueError(
                "The polygons and the stations must both have a coordinate system, or both be in "
                "planar km. Use .set_crs(), or give the stations lon and lat."
            )
        shapes = source.geometry if is_planar else source.geometry.to_crs(4326)
        regions = pd.Series(np.asarray(shapes), source.index)
    elif isinstance(source, Mapping) and all(
        isinstance(shape, shapely.Geometry) for shape in source.values()
    ):
        regions = pd.Series(np.array(list(source.values()), object), list(source))
    elif is_planar:
        raise ValueError(
            "The stations have planar x and y, so give by= as a dict of shapely polygons in km."
        )
    else:
        features, crs = read_features(source)
        shapes = [
            shapely.GeometryCollection(list(read_shapes(feature, crs))) for feature in features
        ]
        labels = _labels([feature.get("properties") or {} for feature in features])
        regions = pd.Series([shapely.union_all(shapely.make_valid(s)) for s in shapes], labels)
    regions.index = regions.index.map(str)
    if regions.empty or regions.index.has_duplicates:
        raise ValueError("by= needs one or more polygons, each with a name of its own.")
    if (is_flat := ~(shapely.area(regions.to_numpy()) > 0)).any():
        raise ValueError(
            f"by= takes polygons, and these are not: {listed(regions.index[is_flat])}."
        )
    return regions


def _labels(properties: list[dict]) -> list[str]:
    """The property ``name``, or else the first text that tells all apart, or else numbers."""
    keys = sorted(properties[0] if properties else (), key=lambda key: str(key).lower() != "name")
    for key in keys:
        values = [row.get(key) for row in properties]
        if all(isinstance(value, str) for value in values) and len(set(values)) == len(values):
            return values  # type: ignore[return-value]
    return [str(number) for number in range(len(properties))]
