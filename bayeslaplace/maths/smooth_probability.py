"""P(max X/u > 1) and P(min X/u > 1) as deterministic, differentiable functions of Σ and u.

Scaled by its thresholds, the Gaussian field splits into a·Z + R: a standard normal Z that loads
equally on all sites, and an independent rest. The extreme over sites is a·Z plus the extreme of
R, so Z and the storm scale Y integrate out in one dimension, and only R is averaged over fixed
Sobol points. The split exists for every positive definite Σ, and serves every subset of sites.
"""

import functools
import math

import numpy as np
from scipy import special
from scipy.stats import qmc

from . import normal_law
from .compiling import kernel
from .linalg import cholesky_pullback, factor_and_inverse
from .routine import Routine

DEFAULT_POINTS = 2048
_TABLE_STEP = 1 / 16
_LONGEST_TABLE = 4096
_FEWEST_POINTS_PER_PATTERN = 32
_ROW, _SITE, _OWNER, _VALUE, _WEIGHT = range(5)


@functools.lru_cache(maxsize=4)
def sobol_normals(count: int, sites: int, scramble: int = 0) -> np.ndarray:
    """Standard normal Sobol points. Each is used with both signs."""
    uniform = qmc.Sobol(sites, rng=scramble).random(count)
    return np.ascontiguousarray(special.ndtri(uniform + 2.0**-31))


@kernel(nogil=True, error_model="numpy")
def _extremes(rest: np.ndarray, present: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The terms of each pattern's average, as (row, site, owner, value, weight).

    Rows 2i and 2i + 1 are point i with either sign. Owner 0 is the whole network; pattern k
    (owner k + 1) corrects it wherever the extreme site is absent, on its own share of the rows.
    """
    rows = 2 * len(rest)
    sites = rest.shape[1]
    spans = np.zeros(len(present), np.int64)
    capacity = rows
    for k in range(len(present)):
        if not present[k].all():
            wanted = max(2 * shares[k] * rows, 2 * _FEWEST_POINTS_PER_PATTERN)
            spans[k] = min(2 ** math.ceil(math.log2(wanted)), rows)
            capacity += 2 * spans[k]
    terms = np.empty((capacity, 5))
    for i in range(len(rest)):
        high = low = rest[i, 0]
        highest = lowest = 0
        for j in range(1, sites):
            highest = j if rest[i, j] > high else highest
            lowest = j if rest[i, j] < low else lowest
            high, low = max(high, rest[i, j]), min(low, rest[i, j])
        _put(terms, 2 * i, 2 * i, highest, 0, high, 1 / rows)
        _put(terms, 2 * i + 1, 2 * i + 1, lowest, 0, -low, 1 / rows)
    count, start = rows, 0
    for k in range(len(present)):
        for offset in range(spans[k]):
            row = (start + offset) % rows
            extreme = int(terms[row, _SITE])
            if present[k, extreme]:
                continue
            sign = 1 - 2 * (row % 2)
            best = -np.inf
            site = 0
            for j in range(sites):
                if present[k, j] and sign * rest[row // 2, j] > best:
                    best = sign * rest[row // 2, j]
                    site = j
            _put(terms, count, row, site, k + 1, best, 1 / spans[k])
            _put(terms, count + 1, row, extreme, k + 1, terms[row, _VALUE], -1 / spans[k])
            count += 2
        start += spans[k]
    return terms[:count]


@kernel(nogil=True, inline="always")
def _put(
    terms: np.ndarray, at: int, row: int, site: int, owner: int, value: float, weight: float
) -> None:
    terms[at, _ROW], terms[at, _SITE], terms[at, _OWNER] = row, site, owner
    terms[at, _VALUE], terms[at, _WEIGHT] = value, weight


@kernel(nogil=True, inline="always")
def cubic_weights(f: float) -> tuple[float, float, float, float]:
    """Lagrange weights of the knots −1, 0, 1 and 2 at f."""
    left = f * (f - 1)
    right = (f + 1) * (f - 2)
    return -left * (f - 2) / 6, right * (f - 1) / 2, -right * f / 2, left * (f + 1) / 6


@kernel(nogil=True, inline="always")
def cubic_slopes(f: float) -> tuple[float, float, float, float]:
    """The derivatives of those weights."""
    g = 3 * f * f
    return -(g - 6 * f + 2) / 6, (g - 4 * f - 1) / 2, -(g - 2 * f - 2) / 2, (g - 1) / 6


@kernel(nogil=True, error_model="numpy")
def common_part(inverse: np.ndarray) -> tuple[np.ndarray, float]:
    """The unit vector of white noise that is Z, and 1/a."""
    direction = inverse @ np.ones(len(inverse))
    sharpness = math.sqrt(direction @ direction)
    return direction / sharpness, sharpness


@kernel(nogil=True, error_model="numpy")
def _knots(terms: np.ndarray, side: float) -> tuple[float, float, int]:
    """The first knot, the step and the length of a table that spans the terms' values."""
    low, high = np.inf, -np.inf
    for term in range(len(terms)):
        low, high = min(low, side * terms[term, _VALUE]), max(high, side * terms[term, _VALUE])
    if not 0 <= high - low < np.inf:
        return 0.0, 1.0, 0
    step = max(_TABLE_STEP, (high - low) / _LONGEST_TABLE)
    first = math.floor(low / step) - 2
    return first * step, step, math.ceil(high / step) + 4 - first


@kernel(nogil=True, error_model="numpy")
def _forward(
    scale: np.ndarray,
    storm_scales: np.ndarray,
    storm_weights: np.ndarray,
    side: np.ndarray,
    present: np.ndarray,
    shares: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """P(the extreme of Y·W over the present sites exceeds 1) for each row of ``present``.

    ``scale`` is Σ/(uu'), ``side`` is [1] for the maximum and [−1] for the minimum, Y is given by a
    quadrature rule, and ``shares`` says how much each pattern matters.
    """
    factor, inverse = factor_and_inverse(scale)
    unit, sharpness = common_part(inverse)
    terms = np.empty((0, 5))
    if 0 < sharpness < 1e12:
        terms = _extremes(points @ (sharpness * factor - unit).T, present, shares)
    first, step, length = _knots(terms, side[0])
    chances = np.empty((len(storm_scales), length))
    densities = np.empty((len(storm_scales), length))
    if not length:
        return np.full(len(present), np.nan), factor, inverse, terms, chances, densities
    margins = np.empty(length)
    for node in range(len(storm_scales)):
        for knot in range(length):
            margins[knot] = first + step * knot - sharpness / storm_scales[node]
        normal_law.chances(margins, densities[node], chances[node])
    table = storm_weights @ chances
    totals = np.zeros(len(present) + 1)
    for term in range(len(terms)):
        place = (side[0] * terms[term, _VALUE] - first) / step
        knot = int(place)
        a, b, c, d = cubic_weights(place - knot)
        value = a * table[knot - 1] + b * table[knot] + c * table[knot + 1] + d * table[knot + 2]
        totals[int(terms[term, _OWNER])] += terms[term, _WEIGHT] * value
    return totals[0] + totals[1:], factor, inverse, terms, chances, densities


@kernel(nogil=True, error_model="numpy")
def _backward(
    cotangent: np.ndarray,
    scale: np.ndarray,
    storm_scales: np.ndarray,
    storm_weights: np.ndarray,
    side: np.ndarray,
    present: np.ndarray,
    shares: np.ndarray,
    points: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
    terms: np.ndarray,
    chances: np.ndarray,
    densities: np.ndarray,
) -> tuple[np.ndarray, ...]:
    sites, nodes = len(factor), len(storm_scales)
    first, step, length = _knots(terms, side[0])
    if not length:
        return np.full((sites, sites), np.nan), np.full(nodes, np.nan), np.full(nodes, np.nan)
    table = storm_weights @ chances
    by_network = cotangent.sum()
    # The matrix is the one that turns points into the rest, sharpness·factor − unit.
    by_table = np.zeros(length)
    by_matrix = np.zeros((sites, sites))
    for term in range(len(terms)):
        row, site, owner = int(terms[term, _ROW]), int(terms[term, _SITE]), int(terms[term, _OWNER])
        weight = terms[term, _WEIGHT] * (cotangent[owner - 1] if owner else by_network)
        place = (side[0] * terms[term, _VALUE] - first) / step
        knot = int(place)
        by_value = 0.0
        values = cubic_weights(place - knot)
        slopes = cubic_slopes(place - knot)
        for offset in range(4):
            by_table[knot - 1 + offset] += weight * values[offset]
            by_value += weight * slopes[offset] * table[knot - 1 + offset]
        by_value *= (1 - 2 * (row % 2)) * side[0] / step
        total = by_matrix[site]
        point = points[row // 2]
        for j in range(sites):
            total[j] += by_value * point[j]

    _, sharpness = common_part(inverse)
    by_scales = densities @ by_table
    by_weights = chances @ by_table
    by_sharpness = 0.0
    for node in range(nodes):
        by_margin = by_scales[node] * storm_weights[node] / storm_scales[node]
        by_sharpness -= by_margin
        by_scales[node] = by_margin * sharpness / storm_scales[node]
    return _split_pullback(factor, inverse, by_matrix, by_sharpness), by_scales, by_weights


@kernel(nogil=True, error_model="numpy")
def _split_pullback(
    factor: np.ndarray, inverse: np.ndarray, by_matrix: np.ndarray, by_sharpness: float
) -> np.ndarray:
    """The gradient in Σ, from those in the rest's matrix and in 1/a."""
    unit, sharpness = common_part(inverse)
    by_unit = by_matrix.T @ np.full(len(unit), -1.0)
    by_sharpness += by_matrix.ravel() @ factor.ravel()
    by_direction = by_sharpness * unit + (by_unit - unit * (unit @ by_unit)) / sharpness
    by_rows = inverse.T @ by_direction
    by_factor = np.empty(factor.shape)
    for i in range(len(unit)):
        for j in range(len(unit)):
            by_factor[i, j] = sharpness * (by_matrix[i, j] - by_rows[i] * unit[j])
    return cholesky_pullback(factor, inverse, by_factor)


EXTREME_PROBABILITY = Routine(
    _forward, _backward, outputs=(1,), tape=(2, 2, 2, 2, 2), differentiable=3
)
