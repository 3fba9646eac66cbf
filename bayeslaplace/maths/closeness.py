"""What places share of a local part, such as exposure, when they lie within the smallest scale."""

import functools

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

_REACH = 3.5  # in smallest scales; beyond it the share is under 1e-5
_SQUARE = (np.arange(-3, 4)[:, None] + 1j * np.arange(-3, 4)).ravel()
_WINDOW = _SQUARE[np.abs(_SQUARE) < 3.5]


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


def draw_patches(places: np.ndarray, smallest_km: float, rng: np.random.Generator) -> np.ndarray:
    """Standard normals with the correlation exp(−(distance/``smallest_km``)²)."""
    if not smallest_km:
        return rng.standard_normal(len(places))
    weights = _moving_average(np.ascontiguousarray(places / smallest_km, float).tobytes())
    return weights @ rng.standard_normal(weights.shape[1])


@functools.lru_cache(maxsize=1)
def _moving_average(raw_places: bytes) -> sparse.csr_array:
    """On (place, node of a lattice). Its spacing is half the smallest scale, which is the sd of
    the normal kernel that gives that correlation."""
    places = 2 * np.frombuffer(raw_places).view(complex)[:, None]
    nodes = places.round() + _WINDOW
    weights = np.exp(-(np.abs(nodes - places) ** 2) / 2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    columns = np.unique(nodes.ravel(), return_inverse=True)[1]
    return sparse.csr_array((weights.ravel(), columns, len(_WINDOW) * np.arange(len(places) + 1)))
