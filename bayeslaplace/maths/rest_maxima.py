"""The maximum of a Gaussian field over the present sites, apart from the part that all share.

The split is that of ``smooth_probability``: W = (Z + R)/sharpness, with Z standard normal.
"""

import numpy as np

from .compiling import kernel
from .linalg import factor_and_inverse
from .routine import Routine
from .smooth_probability import common_part, split_pullback


@kernel(nogil=True, error_model="numpy")
def _forward(scale: np.ndarray, absent: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, ...]:
    """The maximum of R at each point with either sign, and the sharpness.

    ``absent`` has a row per point: 0 at the sites that count there, and ∞ at the others.
    """
    factor, inverse = factor_and_inverse(scale)
    unit, sharpness = common_part(inverse)
    rest = points @ (sharpness * factor - unit).T
    maxima, winners = np.empty(2 * len(rest)), np.zeros(2 * len(rest))
    for i in range(len(rest)):
        high = low = -np.inf
        highest = lowest = 0
        for j in range(rest.shape[1]):
            up, down = rest[i, j] - absent[i, j], -rest[i, j] - absent[i, j]
            highest, lowest = j if up > high else highest, j if down > low else lowest
            high, low = max(high, up), max(low, down)
        maxima[2 * i], maxima[2 * i + 1] = high, low
        winners[2 * i], winners[2 * i + 1] = highest, lowest
    return maxima, np.full(1, sharpness), factor, inverse, winners


@kernel(nogil=True, error_model="numpy")
def _backward(
    by_maxima: np.ndarray,
    by_sharpness: np.ndarray,
    scale: np.ndarray,
    absent: np.ndarray,
    points: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
    winners: np.ndarray,
) -> tuple[np.ndarray]:
    by_matrix = np.zeros(factor.shape)
    for row in range(len(winners)):
        pull, site = by_maxima[row] * (1 - 2 * (row % 2)), int(winners[row])
        for j in range(len(factor)):
            by_matrix[site, j] += pull * points[row // 2, j]
    return (split_pullback(factor, inverse, by_matrix, by_sharpness[0]),)


REST_MAXIMA = Routine(_forward, _backward, outputs=(1, 1), tape=(2, 2, 1), differentiable=1)
