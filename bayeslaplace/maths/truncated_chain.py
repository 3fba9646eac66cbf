"""A Gaussian vector confined to a box, built site by site (Geweke, Hajivassiliou and Keane).

Each site is drawn from its truncated conditional normal by transforming a free standard normal,
and the day's weight collects the truncation probabilities. The mean weight over the free
variables is the probability of the box, so sampling them integrates out the censored values.

Inside, arrays are on (site, day), so that each step is the same arithmetic on a row of days.
"""

import math

import numpy as np

from .compiling import kernel
from .linalg import cholesky_pullback, factor_and_inverse
from .normal_law import FUSED, LOG_ROOT_TWO_PI, chances, densities, logs, quantiles
from .routine import Routine

UNBOUNDED = 1e6  # stands for infinity, which would put 0·∞ in the gradients
# The tape: the standardised bounds a and b, and the slopes of the site's z and of the log weight.
_A, _B, _Z_BY_A, _Z_BY_B, _Z_BY_FREE, _LOG_BY_A, _LOG_BY_B = range(7)


@kernel(**FUSED)
def _add(total: np.ndarray, factor: float, row: np.ndarray) -> None:
    for day in range(len(total)):
        total[day] += factor * row[day]


@kernel(**FUSED)
def _step(
    notes: np.ndarray, free: np.ndarray, log_sd: float, z: np.ndarray, log_weights: np.ndarray
) -> None:
    """One site on every day, from the bounds in its ``notes``."""
    days, a, b = len(z), notes[_A], notes[_B]
    work = np.empty((11, days))
    near, far, at_a, at_b, density_a, density_b = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    position, density_free, mass, log_mass, density_z = work[6], work[7], work[8], work[9], work[10]
    # Work in the lower tail, where the distribution function keeps its digits.
    for day in range(days):
        flip = -1.0 if a[day] + b[day] > 0 else 1.0
        near[day], far[day] = flip * a[day], flip * b[day]
    chances(near, density_a, at_a)
    chances(far, density_b, at_b)
    chances(free, density_free, position)
    for day in range(days):
        mass[day] = abs(at_b[day] - at_a[day])
        near[day] = at_a[day] + position[day] * (at_b[day] - at_a[day])
    quantiles(near, z)
    densities(z, density_z)
    logs(mass, log_mass)
    for day in range(days):
        stretch, per_mass = 1 / density_z[day], 1 / mass[day]
        notes[_Z_BY_A, day] = (1 - position[day]) * density_a[day] * stretch
        notes[_Z_BY_B, day] = position[day] * density_b[day] * stretch
        notes[_Z_BY_FREE, day] = mass[day] * density_free[day] * stretch
        notes[_LOG_BY_A, day] = -density_a[day] * per_mass
        notes[_LOG_BY_B, day] = density_b[day] * per_mass
    for day in range(days):
        if a[day] == b[day]:
            z[day], log_mass[day] = a[day], -0.5 * a[day] ** 2 - LOG_ROOT_TWO_PI - log_sd
            notes[_Z_BY_B, day] = notes[_Z_BY_FREE, day] = notes[_LOG_BY_B, day] = 0.0
            notes[_Z_BY_A, day], notes[_LOG_BY_A, day] = 1.0, -a[day]
        elif a[day] + b[day] > 0:
            z[day] = -z[day]
        log_weights[day] += log_mass[day]


@kernel(**FUSED)
def _forward(scale: np.ndarray, lower: np.ndarray, upper: np.ndarray, free: np.ndarray) -> tuple:
    """Each row's log weight. Equal bounds mark a value known exactly."""
    (days, sites), (factor, inverse) = free.shape, factor_and_inverse(scale)
    log_weights, innovations = np.zeros(days), np.empty((sites, days))
    tape, own = np.empty((sites, 7, days)), np.empty(days)
    for j in range(sites):
        mean, notes, per_sd = np.zeros(days), tape[j], 1 / factor[j, j]
        for i in range(j):
            _add(mean, factor[j, i], innovations[i])
        for day in range(days):
            notes[_A, day] = (lower[day, j] - mean[day]) * per_sd
            notes[_B, day] = (upper[day, j] - mean[day]) * per_sd
            own[day] = free[day, j]
        _step(notes, own, math.log(factor[j, j]), innovations[j], log_weights)
    return log_weights, factor, inverse, innovations, tape


@kernel(**FUSED)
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
    by_means, by_inputs, by_sds = (
        np.empty((sites, days)),
        np.empty((3, days, sites)),
        np.zeros(sites),
    )
    for j in range(sites - 1, -1, -1):
        by_z, notes, per_sd, by_sd = np.zeros(days), tape[j], 1 / factor[j, j], 0.0
        for i in range(j + 1, sites):
            _add(by_z, factor[i, j], by_means[i])
        for day in range(days):
            by_a = by_z[day] * notes[_Z_BY_A, day] + cotangent[day] * notes[_LOG_BY_A, day]
            by_b = by_z[day] * notes[_Z_BY_B, day] + cotangent[day] * notes[_LOG_BY_B, day]
            by_inputs[0, day, j], by_inputs[1, day, j] = by_a * per_sd, by_b * per_sd
            by_inputs[2, day, j] = by_z[day] * notes[_Z_BY_FREE, day]
            by_means[j, day] = -(by_a + by_b) * per_sd
            by_sd -= by_a * notes[_A, day] + by_b * notes[_B, day]
            by_sd -= cotangent[day] if notes[_A, day] == notes[_B, day] else 0.0
        by_sds[j] = by_sd * per_sd
    by_factor = by_means @ innovations.T
    for j in range(sites):
        by_factor[j, j] = by_sds[j]
        by_factor[j, j + 1 :] = 0.0
    return cholesky_pullback(factor, inverse, by_factor), by_inputs[0], by_inputs[1], by_inputs[2]


BOX_WEIGHT = Routine(_forward, _backward, outputs=(1,), tape=(2, 2, 2, 3), differentiable=4)
