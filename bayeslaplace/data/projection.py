"""From a table's coordinates to a plane in km, in which north is up."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj

from ..messages import listed

GEOGRAPHIC, PLANAR = ("lon", "lat"), ("x", "y")


@dataclass(frozen=True)
class Plane:
    """An azimuthal equidistant projection about ``centre``, or the user's own x and y.

    Distances and bearings from the centre are exact, wherever on Earth it lies.
    """

    centre: tuple[float, float] | None

    @classmethod
    def around(cls, stations: pd.DataFrame) -> "Plane":
        if not set(GEOGRAPHIC) <= set(stations):
            if set(PLANAR) <= set(stations):
                return cls(None)
            raise ValueError(
                "The stations have no coordinates. Give them lon and lat in degrees, or x and y "
                "in km, as coordinates on 'site': bl.read_stations(..., stations=FILE) does so."
            )
        lon, lat = np.radians(_coordinates(stations, GEOGRAPHIC)).T
        # The mean of unit vectors, since the mean of longitudes fails at the date line.
        x, y, z = np.mean([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1)
        return cls(
            (float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y)))))
        )

    @property
    def columns(self) -> tuple[str, str]:
        return PLANAR if self.centre is None else GEOGRAPHIC

    def places(self, sites: pd.DataFrame) -> np.ndarray:
        """(east, north) in km, one row per site."""
        return self.project(_coordinates(sites, self.columns))

    def project(self, coordinates: np.ndarray) -> np.ndarray:
        if self.centre is None:
            return coordinates
        lon, lat = self.centre
        projection = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="WGS84", units="km")
        return np.column_stack(projection(coordinates[:, 0].tolist(), coordinates[:, 1].tolist()))


def _coordinates(sites: pd.DataFrame, columns: tuple[str, str]) -> np.ndarray:
    table = sites.reindex(columns=list(columns)).apply(pd.to_numeric, errors="coerce")
    values = table.to_numpy(float, copy=True)
    lacking = ~np.isfinite(values).all(axis=1)
    if lacking.any():
        raise ValueError(
            f"These sites have no coordinates: {listed(sites.index[lacking])}. "
            f"Give each a number for {columns[0]} and {columns[1]}, or leave them out."
        )
    off_earth = (np.abs(values) > [360, 90]).any(axis=1)
    if columns == GEOGRAPHIC and off_earth.any():
        raise ValueError(
            f"These sites have a lon or lat outside the globe: {listed(sites.index[off_earth])}. "
            "Check for swapped columns; planar coordinates in km are named x and y."
        )
    return values
