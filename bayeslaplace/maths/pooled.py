"""A normal vector whose covariance is that of known errors, plus a prior on each block of it.

A block's prior is a Gaussian process over the stations, with exponential correlation, plus an
independent part. The kernels read and write lower triangles alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiling import kernel
from .linalg import factor_in_place, invert_factored, solve_lower, solve_upper
from .routine import as_argument

_LOG_TWO_PI = math.log(2 * math.pi)
_VARIANCE, _RANGE, _LOCAL = range(3)
_SIZE, _IS_CENTRED = range(2)
_SOLVED, _MOST_STEPS = 1e-6, 40  # a draw is then off by a thousandth of an sd


@dataclass(frozen=True)
class Block:
    """Without a ``size`` it has a row for each station, and with one it has no Gaussian process.
    If it ``is_centred``, its mean is taken out."""

    local_variance: Any
    variance: Any = 0.0
    range_km: Any = 1.0
    size: int = 0
    is_centred: bool = False

    @property
    def spreads(self) -> list:
        return [self.variance, self.range_km, self.local_variance]


def forms_of(blocks: Sequence[Block]) -> np.ndarray:
    return np.array([[block.size, block.is_centred] for block in blocks], float)


def spreads_of(blocks: Sequence[Block], draws: int) -> np.ndarray:
    """On (draw, block, spread)."""
    found = [[np.broadcast_to(each, draws) for each in block.spreads] for block in blocks]
    return as_argument(np.moveaxis(np.array(found), -1, 0))


@kernel(nogil=True, error_model="numpy")
def _correlations(spreads: np.ndarray, distances: np.ndarray, forms: np.ndarray) -> np.ndarray:
    found = np.zeros((len(forms), len(distances), len(distances)))
    for b in range(len(forms)):
        if forms[b, _SIZE]:
            continue
        rate = -1 / spreads[b, _RANGE]
        repeats = b > 0 and not forms[b - 1, _SIZE] and spreads[b, _RANGE] == spreads[b - 1, _RANGE]
        for i in range(len(distances)):
            for j in range(i + 1):
                found[b, i, j] = found[b - 1, i, j] if repeats else math.exp(rate * distances[i, j])
    return found


@kernel(nogil=True, error_model="numpy")
def _prior(spreads: np.ndarray, correlation: np.ndarray, own_size: float) -> np.ndarray:
    size = int(own_size) if own_size else len(correlation)
    prior = np.zeros((size, size))
    for i in range(size):
        for j in range(0 if own_size else i + 1):
            prior[i, j] = spreads[_VARIANCE] * correlation[i, j]
        prior[i, i] += spreads[_LOCAL]
    return prior


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _centring(matrix: np.ndarray, first: int, size: int, is_centred: float) -> np.ndarray:
    """The c for which a diagonal block, less c[i] + c[j], has rows that add up to 0."""
    means, whole = np.zeros(size), 0.0
    if is_centred:
        for i in range(size):
            row, total = matrix[first + i, first:], 0.0
            for j in range(i):
                total += row[j]
                means[j] += row[j] / size
            means[i] += (total + row[i]) / size
            whole += (2 * total + row[i]) / size**2
        for i in range(size):
            means[i] -= whole / 2
    return means


@kernel(nogil=True, error_model="numpy")
def _factor(
    spreads: np.ndarray, errors: np.ndarray, correlations: np.ndarray, forms: np.ndarray
) -> tuple[np.ndarray, float]:
    """The whole covariance's Cholesky factor, and its log determinant."""
    total, first = errors.copy(), 0
    for b in range(len(forms)):
        prior = _prior(spreads[b], correlations[b], forms[b, _SIZE])
        if first + len(prior) > len(total):
            raise ValueError("The blocks have more rows than the errors.")
        means = _centring(prior, 0, len(prior), forms[b, _IS_CENTRED])
        for i in range(len(prior)):
            row = total[first + i, first:]
            for j in range(i + 1):
                row[j] += prior[i, j] - means[i] - means[j]
        first += len(prior)
    return total, factor_in_place(total)


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def log_density(
    spreads: np.ndarray,
    shift: np.ndarray,
    start: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log density at start + slopes·shift, with its gradients in the spreads and the shift."""
    correlations = _correlations(spreads, distances, forms)
    matrix, log_det = _factor(spreads, errors, correlations, forms)
    solved, height = start.copy(), np.zeros(1)
    for i in range(len(solved)):
        for k in range(len(shift)):
            solved[i] += slopes[i, k] * shift[k]
    solve_lower(matrix, solved)
    for i in range(len(solved)):
        height[0] -= (solved[i] ** 2 + _LOG_TWO_PI) / 2
    height[0] -= log_det / 2
    solve_upper(matrix, solved)
    invert_factored(matrix)
    by_spreads, by_shift, first = np.zeros((len(forms), 3)), np.zeros(len(shift)), 0
    for i in range(len(solved)):
        for k in range(len(shift)):
            by_shift[k] -= solved[i] * slopes[i, k]
        for j in range(i + 1):  # now twice the gradient in the covariance
            matrix[i, j] = solved[i] * solved[j] - matrix[i, j]
    for b in range(len(forms)):
        size = int(forms[b, _SIZE]) if forms[b, _SIZE] else len(distances)
        means = _centring(matrix, first, size, forms[b, _IS_CENTRED])
        local, smooth, far = 0.0, 0.0, 0.0
        for i in range(size):
            row = matrix[first + i, first:]
            local += row[i] / 2 - means[i]
            for j in range(0 if forms[b, _SIZE] else i):
                term = (row[j] - means[i] - means[j]) * correlations[b, i, j]
                smooth += term
                far += term * distances[i, j]
        by_spreads[b, _LOCAL] = local
        by_spreads[b, _VARIANCE] = 0.0 if forms[b, _SIZE] else local + smooth
        by_spreads[b, _RANGE] = far * spreads[b, _VARIANCE] / spreads[b, _RANGE] ** 2
        first += size
    return height[0], by_spreads, by_shift


@kernel(nogil=True, error_model="numpy")
def whitened(
    spreads: np.ndarray,
    rows: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Each row divided by the covariance's Cholesky factor; and the log determinant."""
    factor, log_det = _factor(spreads, errors, _correlations(spreads, distances, forms), forms)
    found = rows.copy()
    for k in range(len(found)):
        solve_lower(factor, found[k])
    return found, log_det


@kernel(nogil=True, error_model="numpy")
def _roots(spreads: np.ndarray, correlations: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """The correlations become the Cholesky factors of the stations' priors."""
    for b in range(len(forms)):
        root = correlations[b]
        for i in range(0 if forms[b, _SIZE] else len(root)):
            for j in range(i + 1):
                root[i, j] *= spreads[b, _VARIANCE]
            root[i, i] += spreads[b, _LOCAL]
        if not forms[b, _SIZE]:
            factor_in_place(root)
    return correlations


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _times_root(
    x: np.ndarray, is_turned: bool, spreads: np.ndarray, roots: np.ndarray, forms: np.ndarray
) -> np.ndarray:
    """The product with the matrix that turns standard normals into the blocks, or its transpose."""
    found, first = np.zeros(len(x)), 0
    for b in range(len(forms)):
        size = int(forms[b, _SIZE]) if forms[b, _SIZE] else roots.shape[1]
        given, own, share = (
            x[first : first + size],
            found[first : first + size],
            forms[b, _IS_CENTRED] / size,
        )
        before = share * given.sum() if is_turned else 0.0
        for i in range(size):
            value, total = given[i] - before, 0.0
            if forms[b, _SIZE]:
                total = math.sqrt(spreads[b, _LOCAL]) * value
            elif is_turned:
                for j in range(i + 1):
                    own[j] += roots[b, i, j] * value
            else:
                for j in range(i + 1):
                    total += roots[b, i, j] * given[j]
            own[i] += total
        after = 0.0 if is_turned else share * own.sum()
        for i in range(size):
            own[i] -= after
        first += size
    return found


@kernel(nogil=True, error_model="numpy")
def _given_miss(
    spreads: np.ndarray,
    raw: np.ndarray,
    miss: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A draw of the blocks by Matheron's rule: one from their prior, plus the kriged miss.

    ``raw`` is standard normal, and ``miss`` is what was seen less a draw of the errors. The results
    are the normals that each prior's Cholesky factor turns into the blocks, and the blocks.
    """
    correlations = _correlations(spreads, distances, forms)
    factor = _factor(spreads, errors, correlations, forms)[0]
    roots = _roots(spreads, correlations, forms)
    solved = _times_root(raw, np.bool_(False), spreads, roots, forms)
    for i in range(len(raw)):
        solved[i] = miss[i] - solved[i]
    solve_lower(factor, solved)
    solve_upper(factor, solved)
    found = _times_root(solved, np.bool_(True), spreads, roots, forms)
    for i in range(len(raw)):
        found[i] += raw[i]
    return found, _times_root(found, np.bool_(False), spreads, roots, forms)


def guide_at(
    spreads: np.ndarray, errors: np.ndarray, distances: np.ndarray, forms: np.ndarray
) -> np.ndarray:
    """The whole covariance's inverse."""
    matrix = _factor(spreads, errors, _correlations(spreads, distances, forms), forms)[0]
    invert_factored(matrix)
    return np.tril(matrix) + np.tril(matrix, -1).T


def given_misses(
    spreads: np.ndarray,
    raw: np.ndarray,
    misses: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
    guide: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """``_given_miss`` for a few draws. A ``guide`` spares a large network the whole factor.

    The inverse at typical spreads is so good a guide that conjugate gradients take few steps.
    SciPy's would take one draw at a time, and so read both large matrices for each.
    """

    def by_factors() -> tuple[np.ndarray, np.ndarray]:
        draws = zip(spreads, raw, misses, strict=True)
        each = [_given_miss(*own, errors, distances, forms) for own in draws]
        return np.array([own[0] for own in each]), np.array([own[1] for own in each])

    if guide is None:
        return by_factors()
    priors = [(own, _roots(own, _correlations(own, distances, forms), forms)) for own in spreads]

    def times_root(rows: np.ndarray, is_turned: bool = False) -> np.ndarray:
        each = zip(rows, priors, strict=True)
        return np.array([_times_root(row, is_turned, *prior, forms) for row, prior in each])

    found, left = raw.copy(), misses - times_root(raw)
    direction, before = np.zeros(raw.shape), np.ones(len(raw))
    for _ in range(_MOST_STEPS):
        guided = left @ guide
        if ((size := (left * guided).sum(axis=1) + 1e-300) < _SOLVED).all():
            return found, times_root(found)
        direction, before = guided + (size / before)[:, None] * direction, size
        turned = times_root(direction, True)
        moved = direction @ errors + times_root(turned)
        step = (size / ((direction * moved).sum(axis=1) + 1e-300))[:, None]
        found, left = found + step * turned, left - step * moved
    return by_factors()
