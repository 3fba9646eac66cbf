"""Curves through a cloud of station pairs."""

import numpy as np


def along_distance(distances: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A local linear fit, which unlike a running mean does not flatten the curve's ends."""
    known = np.isfinite(values)
    if not known.any():
        return np.full(len(at), np.nan)
    lags = distances[known] - at[:, None]
    # The window widens where pairs are few, so that it always holds a tenth of them.
    widths = np.maximum(np.quantile(np.abs(lags), 0.1, axis=1), np.ptp(distances) / 8) + 1e-9
    lags = lags / widths[:, None]
    weights = np.exp(-0.5 * lags**2)
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * lags).sum(axis=1)
    lags = lags - centre[:, None]
    slope = (weights * lags) @ values[known] / ((weights * lags**2).sum(axis=1) + 1e-9)
    return weights @ values[known] - slope * centre


def around_compass(bearings: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A running mean over about ±15°, in which 1° and 179° are neighbours."""
    known = np.isfinite(values)
    weights = np.exp(4 * np.cos(2 * np.radians(bearings[known] - at[:, None])))
    with np.errstate(invalid="ignore"):
        return weights @ values[known] / weights.sum(axis=1)
