"""A Gaussian vector confined to a box, built site by site (Geweke, Hajivassiliou and Keane).

Each site is drawn from its truncated conditional normal by transforming a free standard normal,
and the day's weight collects the truncation probabilities. The mean weight over the free
variables is the probability of the box, so sampling them integrates out the censored values.
"""

import math

import numba
import numpy as np

from .compiling import kernel
from .linalg import cholesky_pullback, factor_and_inverse
from .routine import Routine, from_scipy

_ndtri = from_scipy("special.cython_special", "ndtri", numba.float64(numba.float64, numba.intc))
UNBOUNDED = 1e6  # stands for infinity, which would put 0·∞ in the gradients
_FAR = 38.0
_ROOT_HALF = math.sqrt(0.5)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@kernel(nogil=True, inline="always")
def _cdf(z: float) -> float:
    return 0.0 if z < -_FAR else 0.5 * math.erfc(-z * _ROOT_HALF)


@kernel(nogil=True, inline="always")
def _pdf(z: float) -> float:
    return 0.0 if abs(z) > _FAR else math.exp(-0.5 * z * z - _LOG_ROOT_TWO_PI)


@kernel(nogil=True, error_model="numpy")
def _forward(scale: np.ndarray, lower: np.ndarray, upper: np.ndarray, free: np.ndarray) -> tuple:
    """Each row's log weight. Equal bounds mark a value known exactly."""
    (days, sites), (factor, inverse) = free.shape, factor_and_inverse(scale)
    log_weights, innovations = np.zeros(days), np.empty((days, sites))
    # Standardised bounds a and b; then dz/da, dz/db, dz/dfree, dlogw/da and dlogw/db.
    tape = np.zeros((days, sites, 7))
    for day in range(days):
        for j in range(sites):
            mean = 0.0
            for i in range(j):
                mean += factor[j, i] * innovations[day, i]
            a, b = (lower[day, j] - mean) / factor[j, j], (upper[day, j] - mean) / factor[j, j]
            notes = tape[day, j]
            notes[0], notes[1] = a, b
            if lower[day, j] == upper[day, j]:
                z = a
                log_weights[day] -= 0.5 * z * z + _LOG_ROOT_TWO_PI + math.log(factor[j, j])
                notes[2], notes[5] = 1.0, -z
            else:
                # Work in the lower tail, where the distribution function keeps its digits.
                flip = -1.0 if a + b > 0 else 1.0
                at_a, at_b = _cdf(flip * a), _cdf(flip * b)
                mass, position = flip * (at_b - at_a), _cdf(free[day, j])
                z = flip * _ndtri(at_a + position * (at_b - at_a), 0)
                log_weights[day] += math.log(mass)
                density_a, density_b, stretch = _pdf(a), _pdf(b), 1 / _pdf(z)
                notes[2] = (1 - position) * density_a * stretch
                notes[3] = position * density_b * stretch
                notes[4] = mass * _pdf(free[day, j]) * stretch
                notes[5], notes[6] = -density_a / mass, density_b / mass
            innovations[day, j] = z
    return log_weights, factor, inverse, innovations, tape


@kernel(nogil=True, error_model="numpy")
def _backward(
    cotangent: np.ndarray,
    scale: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    free: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
    innovations: np.ndarray,
    tape: np.ndarray,
) -> tuple:
    days, sites = free.shape
    by_factor, by_inputs = np.zeros((sites, sites)), np.empty((3, days, sites))
    for day in range(days):
        by_z = np.zeros(sites)
        for j in range(sites - 1, -1, -1):
            notes = tape[day, j]
            by_lower = (by_z[j] * notes[2] + cotangent[day] * notes[5]) / factor[j, j]
            by_upper = (by_z[j] * notes[3] + cotangent[day] * notes[6]) / factor[j, j]
            by_inputs[0, day, j], by_inputs[1, day, j] = by_lower, by_upper
            by_inputs[2, day, j] = by_z[j] * notes[4]
            by_factor[j, j] -= by_lower * notes[0] + by_upper * notes[1]
            if lower[day, j] == upper[day, j]:
                by_factor[j, j] -= cotangent[day] / factor[j, j]
            by_mean = -by_lower - by_upper
            for i in range(j):
                by_z[i] += by_mean * factor[j, i]
                by_factor[j, i] += by_mean * innovations[day, i]
    return cholesky_pullback(factor, inverse, by_factor), by_inputs[0], by_inputs[1], by_inputs[2]


BOX_WEIGHT = Routine(_forward, _backward, outputs=(1,), tape=(2, 2, 2, 3), differentiable=4)
