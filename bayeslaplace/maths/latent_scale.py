"""Exact draws of the storm scale given a day's values."""

import math

import numba
import numpy as np


@numba.njit(cache=True, inline="always")
def _drop(offset: float, order: float, rising: float, falling: float) -> float:
    """How far the log density lies under its peak."""
    return rising * math.expm1(offset) + falling * math.expm1(-offset) - order * offset


@numba.njit(cache=True, nogil=True)
def log_inverse_gaussian(
    orders: np.ndarray, widths: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One t from the density ∝ exp(order·t − width·cosh t) for each pair of parameters.

    e^t is generalised inverse Gaussian; SciPy's sampler loops in Python when parameters vary.
    The density is log-concave, so a flat top with two exponential tails bounds it.
    """
    draws = np.full(len(orders), np.nan)
    for i in range(len(orders)):
        order, width = orders[i], widths[i]
        if not 0 < width < np.inf:
            continue
        peak = math.asinh(order / width)
        rising, falling = 0.5 * width * math.exp(peak), 0.5 * width * math.exp(-peak)
        left = right = min(1.0, 1.2 / math.sqrt(rising + falling))
        while _drop(right, order, rising, falling) < 0.5:
            right *= 1.5
        while _drop(-left, order, rising, falling) < 0.5:
            left *= 1.5
        left_drop = _drop(-left, order, rising, falling)
        right_drop = _drop(right, order, rising, falling)
        left_area = math.exp(-left_drop) * left / left_drop
        right_area = math.exp(-right_drop) * right / right_drop
        while True:
            pick = rng.random() * (left + right + left_area + right_area)
            offset, bound = pick - left, 0.0
            if pick > left + right:
                is_left = pick < left + right + left_area
                edge, drop = (-left, left_drop) if is_left else (right, right_drop)
                bound = drop + rng.standard_exponential()
                offset = edge * bound / drop
            if rng.standard_exponential() > _drop(offset, order, rising, falling) - bound:
                draws[i] = peak + offset
                break
    return draws
