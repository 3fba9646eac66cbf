"""Gaussian draws on large grids, each point given a few earlier ones (Vecchia's approximation)."""

import functools
import math

import numpy as np
from scipy.spatial import KDTree

from .compiling import kernel
from .correlation_matrix import Correlation, tabulated

_NEAREST = 18
_LEVELS, _PER_LEVEL = 3, 4
_COARSEST = 16
_JITTER = 1e-10


def _coarse_to_fine(places: np.ndarray) -> np.ndarray:
    """An order that first spreads over the region and then fills it in, like a max-min order."""
    rng = np.random.default_rng(0)
    waiting = rng.permutation(len(places))
    cell = np.ptp(places, axis=0).max() or 1.0
    order = np.empty(0, int)
    for _ in range(40):
        if not len(waiting):
            break
        far = np.ones(len(waiting), bool)
        if len(order):
            far = KDTree(places[order]).query(places[waiting])[0] > cell / 2
        candidates = waiting[far]
        cells = np.floor(places[candidates] / cell) @ np.array([1, 1j])
        chosen = candidates[np.sort(np.unique(cells, return_index=True)[1])]
        order = np.concatenate([order, chosen])
        waiting = waiting[~np.isin(waiting, chosen)]
        cell /= 1.5
    return np.concatenate([order, waiting])


def _nearest_earlier(places: np.ndarray, start: int, stop: int, count: int) -> np.ndarray:
    _, neighbours = KDTree(places[:stop]).query(places[start:stop], k=min(2 * count + 8, stop))
    neighbours = neighbours.reshape(stop - start, -1)
    return _first_free(neighbours, neighbours >= np.arange(start, stop)[:, None], count)


def _first_free(neighbours: np.ndarray, is_barred: np.ndarray, count: int) -> np.ndarray:
    order = np.argsort(is_barred, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(is_barred, -1, neighbours), order, axis=1)


@functools.lru_cache(maxsize=2)
def _plan(raw_places: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The order, and each point's parents in it (−1 for none). Parameters play no part."""
    places = np.frombuffer(raw_places).reshape(-1, 2)
    order = _coarse_to_fine(places)
    places = places[order]
    parents = np.full((len(places), _NEAREST + _PER_LEVEL * _LEVELS), -1, np.int32)
    start = 1
    while start < len(places):
        stop = min(max(start + 1, int(start * 1.3)), len(places))
        near = _nearest_earlier(places, start, stop, _NEAREST)
        parents[start:stop, : near.shape[1]] = near
        # Near points screen a rough field poorly, so a few more come from ever coarser levels.
        pools = np.geomspace(start, min(start, _COARSEST), _LEVELS + 1)[1:].astype(int)
        for level, pool in enumerate(pools if start > 2 * _NEAREST else []):
            neighbours = KDTree(places[:pool]).query(places[start:stop], k=min(pool, _COARSEST))[1]
            is_taken = (neighbours[:, :, None] == parents[start:stop, None, :]).any(axis=2)
            first = _NEAREST + _PER_LEVEL * level
            parents[start:stop, first : first + _PER_LEVEL] = _first_free(
                neighbours, is_taken, _PER_LEVEL
            )
        start = stop
    return order, parents


@kernel(nogil=True, fastmath=True, error_model="numpy")
def _colour(table: np.ndarray, places: np.ndarray, parents: np.ndarray, noise: np.ndarray) -> None:
    """Turn independent rows of ``noise`` into the field, in place."""
    most = parents.shape[1] + 1
    factor = np.empty((most, most))
    members = np.empty(most, np.int64)
    weights = np.empty(most)
    for point in range(len(places)):
        last = 0
        for parent in parents[point]:
            if parent >= 0:
                members[last] = parent
                last += 1
        members[last] = point
        for i in range(last + 1):
            x, y = places[members[i], 0], places[members[i], 1]
            for j in range(i):
                dx, dy = x - places[members[j], 0], y - places[members[j], 1]
                factor[i, j] = tabulated(table, dx * dx + dy * dy)
            variance = 1.0
            for j in range(i):
                entry = factor[i, j]
                for k in range(j):
                    entry -= factor[i, k] * factor[j, k]
                factor[i, j] = entry * weights[j]
                variance -= factor[i, j] ** 2
            # A parent that the others already determine is given no weight.
            weights[i] = 1 / math.sqrt(variance) if variance > _JITTER else 0.0
        spread = math.sqrt(max(variance, 0.0))
        for draw in range(noise.shape[1]):
            noise[point, draw] *= spread
        for i in range(last - 1, -1, -1):
            weight = factor[last, i] * weights[i]
            for j in range(i):
                factor[last, j] -= weight * factor[i, j]
            for draw in range(noise.shape[1]):
                noise[point, draw] += weight * noise[members[i], draw]


def vecchia_transform(
    correlation: Correlation, places: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """Rows of W from independent normals of shape (place, row), which are overwritten."""
    order, parents = _plan(np.ascontiguousarray(places, float).tobytes())
    _colour(correlation.table, correlation.stretch(places[order]), parents, noise)
    return np.ascontiguousarray(noise[np.argsort(order)].T)
