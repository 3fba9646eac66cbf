"""Tabulated curves, evaluated at many points without the GIL."""

import numpy as np
from scipy.interpolate import CubicSpline

from .compiling import kernel


@kernel(nogil=True)
def _pieces(knots: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The piece that holds each x, or the nearest.

    All points are bisected in step, without a branch: several times faster than a search for each.
    """
    pieces = np.zeros(len(x), np.uint32)
    length = len(knots) - 1
    while length > 1:
        half = np.uint32(length // 2)
        for i in range(len(x)):
            pieces[i] += half * np.uint32(knots[pieces[i] + half] <= x[i])
        length -= length // 2
    return pieces


@kernel(nogil=True)
def _cubics(knots: np.ndarray, c: np.ndarray, x: np.ndarray) -> np.ndarray:
    values = np.empty(len(x))
    for i, k in enumerate(_pieces(knots, x)):
        f = x[i] - knots[k]
        values[i] = ((c[0, k] * f + c[1, k]) * f + c[2, k]) * f + c[3, k]
    return values


class Spline:
    """SciPy's cubic spline, quicker to call."""

    def __init__(self, x: np.ndarray, y: np.ndarray) -> None:
        spline = CubicSpline(x, y)
        self.x, self._coefficients = np.array(spline.x), np.array(spline.c, order="C")
        self.last_slope = float(spline(x[-1], 1))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return _cubics(self.x, self._coefficients, np.array(x, float).ravel()).reshape(np.shape(x))


@kernel(nogil=True, error_model="numpy")
def blended_lines(
    knots: np.ndarray,
    table: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    x: np.ndarray,
    blend: np.ndarray,
) -> np.ndarray:
    """At each x, a weighted sum of rows of the table, which are linear between the knots.

    ``blend`` picks each point's ``rows`` and ``weights``.
    """
    values = np.zeros(len(x))
    for i, k in enumerate(_pieces(knots, x)):
        part = (x[i] - knots[k]) / (knots[k + 1] - knots[k])
        for j in range(rows.shape[1]):
            low = table[rows[blend[i], j], k]
            high = table[rows[blend[i], j], k + 1]
            values[i] += weights[blend[i], j] * (low + part * (high - low))
    return values
