"""How much of a station's own, local part the places beside it share."""

import functools

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_REACH = 3.5  # in smallest scales; beyond it the share is under 1e-5


def closeness(stations: np.ndarray, places: np.ndarray, smallest_km: float) -> sparse.coo_array:
    """On (station, place): exp(−(distance/``smallest_km``)²) beside a lone station.

    Close stations divide that between them, so that a place tends to whichever it nears. Kriging
    would carry the slope between two such stations far beyond them.
    """
    if not smallest_km:
        return sparse.coo_array((len(stations), len(places)))
    as_bytes = (np.ascontiguousarray(each, float).tobytes() for each in (stations, places))
    return _closeness(*as_bytes, smallest_km)


@functools.lru_cache(maxsize=4)  # one posterior draw after another asks for the same
def _closeness(raw_stations: bytes, raw_places: bytes, smallest_km: float) -> sparse.coo_array:
    stations, places = (np.frombuffer(raw).reshape(-1, 2) for raw in (raw_stations, raw_places))
    reach = _REACH * smallest_km
    near = KDTree(stations).sparse_distance_matrix(KDTree(places), reach, output_type="ndarray")
    station, place, squares = near["i"], near["j"], (near["v"] / smallest_km) ** 2
    odds = 1 / np.expm1(np.maximum(squares, 1e-30))
    shares = np.exp(-squares) * odds / np.bincount(place, odds)[place]
    return sparse.coo_array((shares, (station, place)), (len(stations), len(places)))
