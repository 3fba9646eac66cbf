"""Coordinates that are swapped, or in the wrong unit."""

from collections.abc import Iterator

import numpy as np

from ..positions import EARTH_RADIUS_KM, unit_vectors
from .network import Network, Suspect

_HALF_WAY_ROUND_KM = 20_040


def swapped_coordinates(network: Network) -> Iterator[Suspect]:
    """Stations far from the rest, which swapping latitude and longitude would bring home."""
    degrees = network.coordinates("lon", "lat")
    if degrees is None or np.isfinite(degrees).all(axis=1).sum() < 3:
        return
    points = unit_vectors(degrees)
    centre = np.nanmedian(points, axis=0)
    away = np.linalg.norm(points - centre, axis=1)
    swapped = np.linalg.norm(unit_vectors(degrees[:, ::-1]) - centre, axis=1)
    odd = (away > max(100 / EARTH_RADIUS_KM, 5 * np.nanmedian(away))) & (swapped < away / 4)
    for column in np.flatnonzero(odd):
        site, (lon, lat) = network.sites[column], degrees[column]
        yield Suspect(
            "swapped coordinates",
            site,
            f"Station {site} at lon {lon:g}, lat {lat:g} lies far from the others, but among "
            "them if latitude and longitude are swapped. Check its coordinates.",
        )


def metres_as_km(network: Network) -> Iterator[Suspect]:
    """Lengths in km that would not fit on the Earth, or on a flat map of part of it."""
    planar = network.coordinates("x", "y") if network.coordinates("lon", "lat") is None else None
    if planar is not None and np.isfinite(planar).all():
        span = np.ptp(planar, axis=0).max()
        if span > _HALF_WAY_ROUND_KM / 4 or np.abs(planar).max() > 2 * _HALF_WAY_ROUND_KM:
            yield Suspect(
                "metres as km",
                None,
                f"x and y are taken as km, so the network spans {span:,.0f} km. If they are "
                "metres, divide them by 1,000, or read them with their crs.",
                value=span,
            )
    for name, coordinate in network.data.coords.items():
        if str(name).endswith("_km") and coordinate.dtype.kind in "fiu":
            longest = float(np.abs(coordinate).max())
            if longest > _HALF_WAY_ROUND_KM / 4:
                yield Suspect(
                    "metres as km",
                    None,
                    f"{name} reaches {longest:,.0f} km. If it is in metres, divide it by 1,000.",
                    value=longest,
                )
