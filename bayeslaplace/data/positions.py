"""Bringing positions to one convention: lon from -180 to 180 and lat, or planar x and y in km."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd
import pyproj

from ..messages import listed, warn
from .units import plain_unit

type Crs = str | int | pyproj.CRS

EARTH_RADIUS_KM = 6371.0
_POLAR_SQUEEZE = 0.99330562  # (b/a)² of WGS84
_WIDEST_MARGIN = 20  # degrees
_METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048}


def position_names(names: Iterable[Hashable]) -> list[str]:
    """The pair of names under which positions are held, if there is one."""
    return next((pair for pair in (["lon", "lat"], ["x", "y"]) if set(pair) <= set(names)), [])


def metres_per_unit(unit: str | None) -> float | None:
    """None for anything but a known unit of length."""
    return _METRES.get(plain_unit(unit or ""))


def standard_positions(
    places: pd.DataFrame, name: str, crs: Crs | None, unit: str | None
) -> pd.DataFrame:
    """`places` with checked coordinates. `unit` is that of x and y, if the file states one."""
    metres = metres_per_unit(unit)
    if {"lon", "lat"} <= set(places):
        impossible = (places["lat"].abs() > 90) | (places["lon"].abs() > 360)
        if impossible.any():
            lon, lat = places.loc[impossible, ["lon", "lat"]].iloc[0]
            raise ValueError(
                f"{name}: lon {lon:g}, lat {lat:g} is not on the Earth (at "
                f"{listed(places.index[impossible])}). Check whether latitude and longitude are "
                "swapped. Projected coordinates go in columns x and y, with crs=. Write packed "
                "degrees, minutes and seconds as 402441N or 40°24′41″N."
            )
        return places.assign(lon=wrap_longitude(places["lon"].to_numpy()))
    if not {"x", "y"} <= set(places):
        return places
    x, y = places["x"].to_numpy(), places["y"].to_numpy()
    if crs is not None:
        lon, lat = to_degrees(x, y, crs, metres)
        _warn_of_strays(name, places.index, lon, lat, pyproj.CRS.from_user_input(crs))
        return places.drop(columns=["x", "y"]).assign(lon=lon, lat=lat)
    return places if metres is None else places.assign(x=x * metres / 1000, y=y * metres / 1000)


def to_degrees(
    x: np.ndarray, y: np.ndarray, crs: Crs, metres: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude of points given in the units of `crs`, or in units of `metres`."""
    try:
        system = pyproj.CRS.from_user_input(crs)
        transformer = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise ValueError(
            f"{crs!r} is not a known CRS. Give one such as crs='EPSG:28992'."
        ) from error
    factor = (
        metres / system.axis_info[0].unit_conversion_factor if metres and system.is_projected else 1
    )
    lon, lat = (np.asarray(axis) for axis in transformer.transform(x * factor, y * factor))
    is_known = np.isfinite(x) & np.isfinite(y)
    is_near = _is_near(system, lon[is_known], lat[is_known], min)
    if not (np.abs(lat[is_known]) <= 90).all() or (is_known.any() and not is_near.any()):
        raise ValueError(
            f"x and y fall outside the region of {system.name}. Check the CRS, that they are in "
            f"its unit ({system.axis_info[0].unit_name}), and that they are not swapped."
        )
    return wrap_longitude(np.where(is_known, lon, np.nan)), np.where(is_known, lat, np.nan)


def wrap_longitude(lon: np.ndarray) -> np.ndarray:
    """Longitudes from -180 to 180. Those already there keep every digit."""
    return np.where(np.abs(lon) > 180, np.round((lon + 180) % 360 - 180, 10), lon)


def unit_vectors(degrees: np.ndarray) -> np.ndarray:
    """Rows of (lon, lat) as directions from the Earth's centre."""
    lon, lat = np.radians(degrees).T
    lat = np.arctan2(_POLAR_SQUEEZE * np.sin(lat), np.cos(lat))
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def vector_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude at which vectors point."""
    x, y, z = vectors.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, _POLAR_SQUEEZE * np.hypot(x, y)))


def _warn_of_strays(
    name: str, labels: pd.Index, lon: np.ndarray, lat: np.ndarray, system: pyproj.CRS
) -> None:
    if (is_far := np.isfinite(lat) & ~_is_near(system, lon, lat, max)).any():
        warn(
            f"{name}: {listed(labels[is_far])} lies far outside the region of {system.name}, at "
            f"lon {lon[is_far][0]:.2f}, lat {lat[is_far][0]:.2f}. Check its x and y."
        )


def _is_near(system: pyproj.CRS, lon: np.ndarray, lat: np.ndarray, side: Callable) -> np.ndarray:
    """Within half a `side` of the system's area, since countries stretch one zone over several."""
    if (area := system.area_of_use) is None:
        return np.ones(lon.size, bool)
    width = (area.east - area.west) % 360 or 360
    margin = min(side(width, area.north - area.south) / 2, _WIDEST_MARGIN)
    along = (lon - area.west + margin) % 360 <= width + 2 * margin
    return along & (lat >= area.south - margin) & (lat <= area.north + margin)
