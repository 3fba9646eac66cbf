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
    site_tape: np.ndarray, free: np.ndarray, log_sd: float, z: np.ndarray, log_weights: np.ndarray
) -> None:
    """One site on every day, from the bounds on its tape."""
    days = len(z)
    a = site_tape[_A]
    b = site_tape[_B]
    work = np.empty((11, days))
    near, far = work[0], work[1]
    at_a, at_b, position = work[2], work[3], work[6]
    density_a, density_b, density_free, density_z = work[4], work[5], work[7], work[10]
    mass, log_mass = work[8], work[9]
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
        per_density, per_mass = 1 / density_z[day], 1 / mass[day]
        site_tape[_Z_BY_A, day] = (1 - position[day]) * density_a[day] * per_density
        site_tape[_Z_BY_B, day] = position[day] * density_b[day] * per_density
        site_tape[_Z_BY_FREE, day] = mass[day] * density_free[day] * per_density
        site_tape[_LOG_BY_A, day] = -density_a[day] * per_mass
        site_tape[_LOG_BY_B, day] = density_b[day] * per_mass
    for day in range(days):
        if a[day] == b[day]:
            z[day], log_mass[day] = a[day], -0.5 * a[day] ** 2 - LOG_ROOT_TWO_PI - log_sd
            site_tape[_Z_BY_B, day] = site_tape[_Z_BY_FREE, day] = site_tape[_LOG_BY_B, day] = 0.0
            site_tape[_Z_BY_A, day], site_tape[_LOG_BY_A, day] = 1.0, -a[day]
        elif a[day] + b[day] > 0:
            z[day] = -z[day]
        log_weights[day] += log_mass[day]


@kernel(**FUSED)
def _forward(scale: np.ndarray, lower: np.ndarray, upper: np.ndarray, free: np.ndarray) -> tuple:
    """Each row's log weight. Equal bounds mark a value known exactly."""
    days, sites = free.shape
    factor, inverse = factor_and_inverse(scale)
    log_weights = np.zeros(days)
    innovations = np.empty((sites, days))
    tape = np.empty((sites, 7, days))
    site_free = np.empty(days)
    for j in range(sites):
        mean = np.zeros(days)
        site_tape = tape[j]
        per_sd = 1 / factor[j, j]
        for i in range(j):
            _add(mean, factor[j, i], innovations[i])
        for day in range(days):
            site_tape[_A, day] = (lower[day, j] - mean[day]) * per_sd
            site_tape[_B, day] = (upper[day, j] - mean[day]) * per_sd
            site_free[day] = free[day, j]
        _step(site_tape, site_free, math.log(factor[j, j]), innovations[j], log_weights)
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
    by_means = np.empty((sites, days))
    by_inputs = np.empty((3, days, sites))
    by_sds = np.zeros(sites)
    for j in range(sites - 1, -1, -1):
        by_z = np.zeros(days)
        site_tape = tape[j]
        per_sd = 1 / factor[j, j]
        by_sd = 0.0
        for i in range(j + 1, sites):
            _add(by_z, factor[i, j], by_means[i])
        for day in range(days):
            by_a = by_z[day] * site_tape[_Z_BY_A, day] + cotangent[day] * site_tape[_LOG_BY_A, day]
            by_b = by_z[day] * site_tape[_Z_BY_B, day] + cotangent[day] * site_tape[_LOG_BY_B, day]
            by_inputs[0, day, j], by_inputs[1, day, j] = by_a * per_sd, by_b * per_sd
            by_inputs[2, day, j] = by_z[day] * site_tape[_Z_BY_FREE, day]
            by_means[j, day] = -(by_a + by_b) * per_sd
            by_sd -= by_a * site_tape[_A, day] + by_b * site_tape[_B, day]
            by_sd -= cotangent[day] if site_tape[_A, day] == site_tape[_B, day] else 0.0
        by_sds[j] = by_sd * per_sd
    by_factor = by_means @ innovations.T
    for j in range(sites):
        by_factor[j, j] = by_sds[j]
        by_factor[j, j + 1 :] = 0.0
    return cholesky_pullback(factor, inverse, by_factor), by_inputs[0], by_inputs[1], by_inputs[2]


BOX_WEIGHT = Routine(_forward, _backward, outputs=(1,), tape=(2, 2, 2, 3), differentiable=4)
