"""Altitudes: those of the stations, and those that a terrain model gives to other sites."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import NDArray

from ..messages import require_extra
from .positions import wrap_longitude
from .read.names import is_altitude

_LOWEST_M, _HIGHEST_M = -450, 9000  # beyond these, a number is a code for a missing one


def altitudes_of(sites: pd.DataFrame) -> pd.Series | None:
    """The column that holds them, under its own name, with NaN where one is unknown."""
    name = next((name for name in sites if is_altitude(str(name))), None)
    if name is None:
        return None
    altitudes = pd.to_numeric(sites[name], errors="coerce")
    return altitudes.where(altitudes.between(_LOWEST_M, _HIGHEST_M))


def terrain_at(sites: pd.DataFrame, path: str | os.PathLike[str]) -> NDArray[np.float64]:
    """The height of the GeoTIFF's pixel under each site, and NaN where it has none."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if "lon" not in sites:
        raise ValueError("A terrain model can be read only at sites with lon and lat.")
    with require_extra("rasterio", "geo").open(Path(path), driver="GTiff") as terrain:
        if terrain.crs is None or terrain.count != 1:
            raise ValueError(
                f"{path} is no terrain model, which has one band of heights and a coordinate "
                "system. Export it from your GIS with both."
            )
        to_terrain = pyproj.Transformer.from_crs(4326, terrain.crs.to_wkt(), always_xy=True)
        x, y = to_terrain.transform(wrap_longitude(sites["lon"].to_numpy()), sites["lat"])
        if terrain.crs.is_geographic:  # its longitudes may run from 0 to 360
            x = terrain.bounds.left + (x - terrain.bounds.left) % 360
        pixels = np.ma.concatenate(list(terrain.sample(zip(x, y, strict=True), masked=True)))
        heights = (
            np.ma.filled(pixels.astype(float), np.nan) * terrain.scales[0] + terrain.offsets[0]
        )
    is_code = np.isin(heights, [-9999, -32767, -32768]) | (np.abs(heights) > 1e5)
    return np.where(is_code, np.nan, heights)
