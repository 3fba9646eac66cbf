"""x'Σ⁻¹x and log|Σ| over the sites present on each day.

Σ is inverted once. A day with gaps then needs only the block of Σ⁻¹ at its missing sites, so
hundreds of gap patterns cost little more than none.
"""

import math

import numpy as np

from .compiling import kernel
from .linalg import factor_and_inverse, solve_lower, solve_upper
from .routine import Routine


@kernel(nogil=True, error_model="numpy")
def _find_gaps(row: np.ndarray, gaps: np.ndarray) -> int:
    """Put the missing sites at the start of ``gaps``, and count them."""
    size = 0
    for site in range(len(row)):
        if math.isnan(row[site]):
            gaps[size] = site
            size += 1
    return size


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _remove_missing(
    precision: np.ndarray, gaps: np.ndarray, solved: np.ndarray, block: np.ndarray
) -> float:
    """Turn Σ⁻¹x into the same over the present sites, and give the change in log|Σ|.

    ``block`` receives the Cholesky factor of Σ⁻¹ at the gaps. Most are too small for LAPACK.
    """
    log_det = 0.0
    shift = np.empty(len(gaps))
    for i in range(len(gaps)):
        row, shift[i] = block[i], solved[gaps[i]]
        for j in range(i + 1):
            other = block[j]
            rest = precision[gaps[i], gaps[j]]
            for k in range(j):
                rest -= row[k] * other[k]
            row[j] = rest / other[j] if j < i else np.sqrt(rest)
        log_det += 2 * np.log(row[i])
    solve_lower(block, shift)
    solve_upper(block, shift)
    for i in range(len(gaps)):
        row = precision[gaps[i]]
        weight = shift[i]
        for site in range(len(solved)):
            solved[site] -= weight * row[site]
    return log_det


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _forward(scale: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
    """(q, log|Σ|) for each row of x, in which NaN marks a missing site."""
    days, sites = x.shape
    factor, inverse = factor_and_inverse(scale)
    filled = x.copy()
    counts = np.zeros(days, np.int64)
    block_entries, whole_log_det = 0, 0.0
    for day in range(days):
        for site in range(sites):
            if math.isnan(x[day, site]):
                filled[day, site] = 0.0
                counts[day] += 1
        block_entries += counts[day] * counts[day]
    for site in range(len(factor)):
        whole_log_det += 2 * math.log(factor[site, site])
    precision = inverse.T @ inverse
    solved = filled @ precision
    blocks = np.zeros(block_entries)
    q = np.zeros(days)
    log_det = np.full(days, whole_log_det)
    gaps = np.zeros(sites, np.int64)
    start = 0
    for day in range(days):
        if counts[day]:
            size = _find_gaps(x[day], gaps)
            block = blocks[start : start + size * size].reshape(size, size)
            log_det[day] += _remove_missing(precision, gaps[:size], solved[day], block)
            start += size * size
        total = 0.0
        for site in range(sites):
            total += solved[day, site] * filled[day, site]
        q[day] = total
    return q, log_det, precision, solved, blocks


@kernel(nogil=True, error_model="numpy")
def _backward(
    by_q: np.ndarray,
    by_log_det: np.ndarray,
    scale: np.ndarray,
    x: np.ndarray,
    precision: np.ndarray,
    solved: np.ndarray,
    blocks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    days, sites = x.shape
    by_x = np.zeros((days, sites))
    at_gaps = np.zeros((sites, sites))
    workspace = np.empty(sites)
    gaps = np.zeros(sites, np.int64)
    position = 0
    by_whole_log_det = 0.0
    for day in range(days):
        by_whole_log_det += by_log_det[day]
        for site in range(sites):
            by_x[day, site] = 2 * by_q[day] * solved[day, site]
        size = _find_gaps(x[day], gaps) if len(blocks) else 0
        block = blocks[position : position + size * size].reshape(size, size)
        column = workspace[:size]
        for i in range(size):
            column.fill(0.0)
            column[i] = by_log_det[day]
            solve_lower(block, column)
            solve_upper(block, column)
            for j in range(size):
                at_gaps[gaps[i], gaps[j]] += column[j]
        position += size * size
    if len(blocks):
        at_gaps = precision @ at_gaps @ precision
    return by_whole_log_det * precision - 0.5 * (solved.T @ by_x) - at_gaps, by_x


MAHALANOBIS = Routine(_forward, _backward, outputs=(1, 1), tape=(2, 2, 1), differentiable=2)
