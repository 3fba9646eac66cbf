"""Curves through a cloud of station pairs, and maps without Monte Carlo noise."""

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS, _REACHES = 69, (0.4, 0.6, 0.9, 1.3, 2.0)  # in cells


def along_distance(distances: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A local linear fit, which unlike a running mean does not flatten the curve's ends."""
    is_finite = np.isfinite(values)
    if not is_finite.any():
        return np.full(len(at), np.nan)
    lags = distances[is_finite] - at[:, None]
    # The window widens where pairs are few, so that it always holds a tenth of them.
    widths = np.maximum(np.quantile(np.abs(lags), 0.1, axis=1), np.ptp(distances) / 8) + 1e-9
    lags = lags / widths[:, None]
    weights = np.exp(-0.5 * lags**2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * lags).sum(axis=1)
    lags = lags - centre[:, None]
    slope = (weights * lags) @ values[is_finite] / ((weights * lags**2).sum(axis=1) + 1e-9)
    return weights @ values[is_finite] - slope * centre


def around_compass(bearings: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A running mean over about ±15°, in which 1° and 179° are neighbours."""
    is_finite = np.isfinite(values)
    weights = np.exp(4 * np.cos(2 * np.radians(bearings[is_finite] - at[:, None])))
    with np.errstate(invalid="ignore"):
        return weights @ values[is_finite] / weights.sum(axis=1)


def without_noise(
    places: np.ndarray, spacing: float, statistic: np.ndarray, halves: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """A statistic of some draws on a grid, averaged over neighbours as far as it is noise.

    ``halves`` hold the same statistic of each half of the draws. The reach is the one at which
    either half best predicts the other, so contrasts that both halves show are kept.
    """
    is_finite = np.isfinite([statistic, *halves]).all(axis=0)
    if is_finite.sum() < _NEIGHBOURS:
        return statistic
    distances, nearest = KDTree(places[is_finite]).query(places[is_finite], _NEIGHBOURS)
    first, second = (half[is_finite] for half in halves)

    def averaged(values: np.ndarray, reach: float) -> np.ndarray:
        weights = np.exp(-0.5 * (distances / (reach * spacing)) ** 2)
        return (weights * values[nearest]).sum(axis=1) / weights.sum(axis=1)

    def prediction_error(reach: float) -> float:
        pairs = (first, second), (second, first)
        return sum(np.var(averaged(one, reach) - other) for one, other in pairs)

    reach = min(_REACHES, key=prediction_error)
    if prediction_error(reach) > 0.9 * 2 * np.var(first - second):
        return statistic
    smooth = statistic.copy()
    smooth[is_finite] = averaged(statistic[is_finite], reach)
    return smooth
