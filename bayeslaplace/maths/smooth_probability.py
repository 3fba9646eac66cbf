"""P(max X/u > 1) and P(min X/u > 1) as deterministic, differentiable functions of Σ and u.

Scaled by its thresholds, the Gaussian field splits into a·Z + R: a standard normal Z that loads
equally on all sites, and an independent rest. The extreme over sites is a·Z plus the extreme of
R, so Z and the storm scale Y integrate out in one dimension, and only R is averaged over fixed
Sobol points. The split exists for every positive definite Σ, and serves every subset of sites.
"""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np
from scipy import special
from scipy.stats import qmc

from .linalg import cholesky_pullback, factor_and_inverse

DEFAULT_POINTS = 2048
_TABLE_STEP = 1 / 16
_LONGEST_TABLE = 4096
_FEWEST_POINTS_PER_PATTERN = 32


@functools.lru_cache(maxsize=4)
def sobol_normals(count: int, sites: int, scramble: int = 0) -> np.ndarray:
    """Standard normal Sobol points. Each is used with both signs."""
    uniform = qmc.Sobol(sites, rng=scramble).random(count)
    return np.ascontiguousarray(special.ndtri(uniform + 2.0**-31))


@numba.njit(cache=True, nogil=True)
def _extremes(rest: np.ndarray, present: np.ndarray, shares: np.ndarray) -> tuple:
    """The terms of each pattern's average, as (row, site, owner), value and weight.

    Rows 2i and 2i + 1 are point i with either sign. Owner 0 is the whole network; pattern k
    (owner k + 1) corrects it wherever the extreme site is absent, on its own share of the rows.
    """
    rows, sites = 2 * len(rest), rest.shape[1]
    spans = np.zeros(len(present), np.int64)
    for k in range(len(present)):
        if not present[k].all():
            wanted = max(2 * shares[k] * rows, 2 * _FEWEST_POINTS_PER_PATTERN)
            spans[k] = min(2 ** math.ceil(math.log2(wanted)), rows)
    room = rows + 2 * spans.sum()
    terms, values, weights = np.zeros((room, 3), np.int64), np.empty(room), np.empty(room)
    for i in range(len(rest)):
        high = low = rest[i, 0]
        highest = lowest = 0
        for j in range(1, sites):
            highest = j if rest[i, j] > high else highest
            lowest = j if rest[i, j] < low else lowest
            high, low = max(high, rest[i, j]), min(low, rest[i, j])
        terms[2 * i, 0], terms[2 * i, 1], values[2 * i] = 2 * i, highest, high
        terms[2 * i + 1, 0], terms[2 * i + 1, 1], values[2 * i + 1] = 2 * i + 1, lowest, -low
    weights[:rows] = 1 / rows
    count, start = rows, 0
    for k in range(len(present)):
        for offset in range(spans[k]):
            row = (start + offset) % rows
            if present[k, terms[row, 1]]:
                continue
            sign, best, site = 1 - 2 * (row % 2), -np.inf, 0
            for j in range(sites):
                if present[k, j] and sign * rest[row // 2, j] > best:
                    best, site = sign * rest[row // 2, j], j
            for term in (count, count + 1):
                terms[term, 0], terms[term, 2] = row, k + 1
            terms[count, 1], values[count], weights[count] = site, best, 1 / spans[k]
            terms[count + 1, 1], values[count + 1] = terms[row, 1], values[row]
            weights[count + 1] = -1 / spans[k]
            count += 2
        start += spans[k]
    return terms[:count], values[:count], weights[:count]


@numba.njit(cache=True, nogil=True, inline="always")
def _cubic_weights(f: float) -> tuple[float, float, float, float]:
    """Lagrange weights of the knots −1, 0, 1 and 2 at f."""
    left, right = f * (f - 1), (f + 1) * (f - 2)
    return -left * (f - 2) / 6, right * (f - 1) / 2, -right * f / 2, left * (f + 1) / 6


@numba.njit(cache=True, nogil=True)
def _average(
    table: np.ndarray, places: np.ndarray, terms: np.ndarray, weights: np.ndarray, owners: int
) -> np.ndarray:
    totals = np.zeros(owners)
    for i in range(len(places)):
        knot = int(places[i])
        a, b, c, d = _cubic_weights(places[i] - knot)
        value = a * table[knot - 1] + b * table[knot] + c * table[knot + 1] + d * table[knot + 2]
        totals[terms[i, 2]] += weights[i] * value
    return totals


@numba.njit(cache=True, nogil=True)
def _average_pullback(
    table: np.ndarray,
    places: np.ndarray,
    terms: np.ndarray,
    weights: np.ndarray,
    by_owner: np.ndarray,
    points: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Gradients in the table, and in the matrix that turns points into places."""
    by_table, by_matrix = np.zeros(len(table)), np.zeros((points.shape[1], points.shape[1]))
    for i in range(len(places)):
        knot, weight = int(places[i]), weights[i] * by_owner[terms[i, 2]]
        f = places[i] - knot
        for offset, share in enumerate(_cubic_weights(f)):
            by_table[knot - 1 + offset] += weight * share
        slope = (
            -(3 * f * f - 6 * f + 2) / 6 * table[knot - 1]
            + (3 * f * f - 4 * f - 1) / 2 * table[knot]
            - (3 * f * f - 2 * f - 2) / 2 * table[knot + 1]
            + (3 * f * f - 1) / 6 * table[knot + 2]
        )
        row, site = terms[i, 0], terms[i, 1]
        pull = weight * slope * (1 - 2 * (row % 2))
        for j in range(points.shape[1]):
            by_matrix[site, j] += pull * points[row // 2, j]
    return by_table, by_matrix


def extreme_probability_vjp(
    scale: np.ndarray,
    storm_scales: np.ndarray,
    storm_weights: np.ndarray,
    side: np.ndarray,
    present: np.ndarray,
    shares: np.ndarray,
    points: np.ndarray,
) -> tuple[tuple[np.ndarray], Callable]:
    """P(the extreme of Y·W over the present sites exceeds 1) for each row of ``present``.

    ``scale`` is Σ/(uu'), ``side`` is 1 for the maximum and −1 for the minimum, Y is given by a
    quadrature rule, and ``shares`` says how much each pattern matters.
    """
    factor, inverse = factor_and_inverse(scale)
    direction = inverse.sum(axis=1)
    sharpness = np.sqrt(direction @ direction)  # 1/a
    if not 0 < sharpness < 1e12:
        nowhere = (factor * np.nan, storm_scales * np.nan, storm_weights * np.nan)
        return (np.full(len(present), np.nan),), lambda _: nowhere
    unit = direction / sharpness
    points = np.ascontiguousarray(points)
    terms, values, weights = _extremes(
        points @ (sharpness * factor - unit).T, np.array(present, bool), np.array(shares, float)
    )
    values = side * values
    low, high = values.min(), values.max()
    step = max(_TABLE_STEP, (high - low) / _LONGEST_TABLE)
    knots = np.arange(np.floor(low / step) - 2, high / step + 4)
    places = values / step - knots[0]
    margins = step * knots[:, None] - sharpness / storm_scales
    chances = special.ndtr(margins)
    table = chances @ storm_weights
    totals = _average(table, places, terms, weights, len(present) + 1)

    def pullback(cotangent: np.ndarray) -> tuple[np.ndarray, ...]:
        by_owner = np.concatenate([[cotangent.sum()], cotangent])
        by_table, by_matrix = _average_pullback(table, places, terms, weights, by_owner, points)
        by_matrix *= side / step
        by_margin = by_table @ np.exp(-0.5 * margins**2) * storm_weights / math.sqrt(2 * math.pi)
        by_sharpness = np.vdot(by_matrix, factor) - by_margin @ (1 / storm_scales)
        by_unit = -by_matrix.sum(axis=0)
        by_direction = by_sharpness * unit + (by_unit - unit * (unit @ by_unit)) / sharpness
        by_factor = sharpness * by_matrix - np.outer(by_direction @ inverse, direction)
        return (
            cholesky_pullback(factor, inverse, by_factor),
            by_margin * sharpness / storm_scales**2,
            by_table @ chances,
        )

    return (totals[0] + totals[1:],), pullback
