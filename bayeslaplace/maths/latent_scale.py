"""Exact draws of the storm scale given a day's values."""

import math

import numpy as np

from .compiling import kernel


@kernel(error_model="numpy")
def _drop(offset: float, order: float, rising: float, falling: float) -> float:
    """How far the log density lies under its peak."""
    growth = math.exp(offset)
    return (growth - 1) * (rising - falling / growth) - order * offset


@kernel(error_model="numpy")
def _shoulder(order: float, rising: float, falling: float) -> tuple[float, float]:
    """An offset at which the log density has dropped by at least a half, and that drop."""
    offset = min(1.0, 1.2 / math.sqrt(rising + falling))
    drop = _drop(offset, order, rising, falling)
    while drop < 0.5:
        offset *= 1.5
        drop = _drop(offset, order, rising, falling)
    return offset, drop


@kernel(nogil=True, error_model="numpy")
def generalised_inverse_gaussian(
    orders: np.ndarray, widths: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One e^t for each pair of parameters, where t has the density ∝ exp(order·t − width·cosh t).

    That density is log-concave, so a flat top with two exponential tails bounds it. SciPy's
    sampler would loop in Python, since the parameters vary.
    """
    draws = np.full(len(orders), np.nan)
    for i in range(len(orders)):
        order, width = orders[i], widths[i]
        if not 0 < width < np.inf:
            continue
        ratio = abs(order) / width
        peak = ratio + math.sqrt(1 + ratio * ratio)  # of e^t
        peak = peak if order > 0 else 1 / peak
        rising, falling = 0.5 * width * peak, 0.5 * width / peak
        left, left_drop = _shoulder(-order, falling, rising)
        right, right_drop = _shoulder(order, rising, falling)
        left_area = math.exp(-left_drop) * left / left_drop
        right_area = math.exp(-right_drop) * right / right_drop
        while True:
            pick = rng.random() * (left + right + left_area + right_area)
            offset = pick - left
            bound = 0.0
            if pick > left + right:
                is_left = pick < left + right + left_area
                edge, drop = (-left, left_drop) if is_left else (right, right_drop)
                bound = drop + rng.standard_exponential()
                offset = edge * bound / drop
            if rng.standard_exponential() > _drop(offset, order, rising, falling) - bound:
                draws[i] = peak * math.exp(offset)
                break
    return draws
