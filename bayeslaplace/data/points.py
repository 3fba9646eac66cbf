"""GeoDataFrames of points as plain tables, without importing GeoPandas."""

import numpy as np
import pandas as pd
import shapely

from ..messages import listed
from .positions import to_degrees


def is_geo_table(source: object) -> bool:
    """Whether this is a GeoDataFrame or a GeoSeries."""
    return isinstance(source, pd.DataFrame | pd.Series) and hasattr(type(source), "geom_type")


def point_positions(points: pd.DataFrame | pd.Series) -> dict[str, np.ndarray]:
    """`lon` and `lat`, or planar `x` and `y` if the points have no coordinate system."""
    shapes = np.asarray(points.geometry)
    is_point = shapely.get_type_id(shapes) == shapely.GeometryType.POINT
    if (is_other := ~is_point | shapely.is_empty(shapes)).any():
        raise ValueError(
            f"Sites must be points, and these rows are not: {listed(points.index[is_other])}. For "
            "an areal level per polygon, give a grid as over= and the polygons as by=."
        )
    x, y = shapely.get_coordinates(shapes).T
    if points.crs is None:
        return {"x": x, "y": y}
    lon, lat = to_degrees(x, y, points.crs)
    return {"lon": lon, "lat": lat}
