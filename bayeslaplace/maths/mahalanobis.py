"""x'Σ⁻¹x and log|Σ| over the sites present on each day.

Σ is inverted once. A day with gaps then needs only the block of Σ⁻¹ at its missing sites, so
hundreds of gap patterns cost little more than none.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

from .linalg import factor_and_inverse


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _invert_in_place(block: np.ndarray) -> float:
    """Gauss-Jordan without pivoting, safe for a positive definite block. Returns log det."""
    log_det = 0.0
    for k in range(len(block)):
        pivot = block[k, k]
        log_det += math.log(pivot)
        block[k, k] = 1.0
        for j in range(len(block)):
            block[k, j] /= pivot
        for i in range(len(block)):
            if i != k:
                multiple = block[i, k]
                block[i, k] = 0.0
                for j in range(len(block)):
                    block[i, j] -= multiple * block[k, j]
    return log_det


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _remove_missing(
    precision: np.ndarray, missing: np.ndarray, solved: np.ndarray, inverses: np.ndarray
) -> np.ndarray:
    """Turn each row of ``solved`` from Σ⁻¹x into the same over present sites, in place."""
    log_dets = np.zeros(len(missing))
    start = 0
    for day in range(len(missing)):
        gaps = np.flatnonzero(missing[day])
        size = len(gaps)
        block = inverses[start : start + size * size].reshape(size, size)
        start += size * size
        for i in range(size):
            for j in range(size):
                block[i, j] = precision[gaps[i], gaps[j]]
        log_dets[day] = _invert_in_place(block)
        shift = np.zeros(size)
        for i in range(size):
            for j in range(size):
                shift[i] += block[i, j] * solved[day, gaps[j]]
        for i in range(size):
            for site in range(missing.shape[1]):
                solved[day, site] -= shift[i] * precision[gaps[i], site]
    return log_dets


@numba.njit(cache=True, nogil=True)
def _sum_blocks(missing: np.ndarray, inverses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    total = np.zeros((missing.shape[1], missing.shape[1]))
    position = 0
    for day in range(len(missing)):
        gaps = np.flatnonzero(missing[day])
        for i in gaps:
            for j in gaps:
                total[i, j] += weights[day] * inverses[position]
                position += 1
    return total


def mahalanobis_vjp(scale: np.ndarray, x: np.ndarray) -> tuple[tuple[np.ndarray, ...], Callable]:
    """(q, log|Σ|) for each row of x, in which NaN marks a missing site, and their pullback."""
    factor, inverse = factor_and_inverse(scale)
    precision = inverse.T @ inverse
    missing = np.ascontiguousarray(np.isnan(x))
    has_gaps = missing.any()
    filled = np.where(missing, 0.0, x) if has_gaps else x
    solved = filled @ precision
    log_det = np.full(len(x), 2 * np.log(factor.diagonal()).sum())
    if has_gaps:
        inverses = np.empty((missing.sum(axis=1) ** 2).sum())
        log_det += _remove_missing(precision, missing, solved, inverses)

    def pullback(by_q: np.ndarray, by_log_det: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weighted = by_q[:, None] * solved
        by_scale = by_log_det.sum() * precision - solved.T @ weighted
        if has_gaps:
            by_scale -= precision @ _sum_blocks(missing, inverses, by_log_det.copy()) @ precision
        return by_scale, 2 * weighted

    return (np.einsum("ij,ij->i", solved, filled), log_det), pullback
