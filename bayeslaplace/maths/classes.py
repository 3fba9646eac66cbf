"""The chances of classes of rarity: for a pair of sites, and for so many sites of a day.

Rising levels cut the field's values into classes, of which class 0 lies under them all.
"""

import functools
import math

import numpy as np
from scipy import special

from .fields import Field
from .linalg import factor_and_inverse
from .lookup import CUBIC_LOOKUP
from .routine import as_argument
from .smooth_probability import common_part

CUTS = 4
# A cell is an unordered pair of classes.
CELLS = np.transpose(np.triu_indices(CUTS + 1))
LOWER, UPPER = np.triu_indices(CUTS)

_STEPS = 64
ANGLE_STEP = math.pi / _STEPS
ANGLES = (
    ANGLE_STEP * (np.arange(_STEPS)[:, None] + 0.5 + np.array([-1, 1]) / math.sqrt(12))
).ravel()
_FARTHEST = 30.0  # in units of the highest level; further out no chance matters

_HEIGHTS = 0.125 * np.arange(-32, 49)
_SURELY, _NEGLIGIBLE = 7.0, 1e-12  # a normal quantile, and its chance


@functools.cache
def to_cells() -> tuple[np.ndarray, np.ndarray]:
    """Matrices that turn slopes in the angle into joint chances, and those into cells."""
    beyond = np.arange(len(ANGLES)) // 2 >= np.arange(_STEPS + 1)[:, None]
    # Entry (a, b) stands for P(class ≥ a, class ≥ b), in terms of the joint chances at the angle,
    # those at angle 0 (whose diagonal holds the single chances), and 1.
    count = len(LOWER)
    both = np.zeros((CUTS + 2, CUTS + 2, 2 * count + 1))
    both[0, 0, -1] = 1
    for k, (a, b) in enumerate(zip(LOWER + 1, UPPER + 1, strict=True)):
        both[a, b, k] = both[b, a, k] = 1
        if a == b:
            both[0, a, count + k] = both[a, 0, count + k] = 1
    cells = np.diff(np.diff(both, axis=0), axis=1)[*CELLS.T]
    return beyond * ANGLE_STEP / (4 * math.pi), cells.T


def cell_table(field: Field, levels: np.ndarray) -> np.ndarray:
    """The chance of each cell, in one order, on a grid of the angle arccos(r).

    The slope of P(both exceed) in that angle is the chance that the pair's radius passes the
    corner, over 2π. Integrating from r = −1, where no two values are both high, gives the chance.
    """
    a, b = levels[LOWER], levels[UPPER]
    cos = np.cos(ANGLES)[:, None]
    corner = (a**2 + b**2 - 2 * a * b * cos) / (1 - cos**2)
    corner = np.minimum(corner, (_FARTHEST * levels[-1]) ** 2)
    integrate, combine = to_cells()
    joint = integrate @ np.exp(field.log_kernel(corner, 0.0))
    count = len(LOWER)
    return joint @ combine[:count] + joint[0] @ combine[count:-1] + combine[-1]


def pair_chances(table: np.ndarray, correlations: np.ndarray) -> np.ndarray:
    """The cells' chances on (pair, cell)."""
    return CUBIC_LOOKUP(table, np.arccos(correlations.clip(-1, 1)) / ANGLE_STEP)


def hit_chances(
    field: Field,
    levels: np.ndarray,
    scale: np.ndarray,
    absent: np.ndarray,
    points: np.ndarray,
    at_least: np.ndarray,
) -> np.ndarray:
    """P(at least so many present sites exceed), on (number of sites, level).

    As in ``smooth_probability``, the part of W that all sites share integrates out with Y. The
    order statistics of the rest are averaged over the points, each with both signs. ``absent`` has
    a row per point: 0 at the sites that count there, and ∞ at the others.
    """
    factor, inverse = factor_and_inverse(as_argument(scale))
    unit, sharpness = common_part(inverse)
    rest = points @ (factor - unit / sharpness).T
    ordered = np.sort(np.vstack([rest - absent, -rest - absent]), axis=1)
    heights = np.maximum(ordered[:, -at_least].T, _HEIGHTS[0])
    storm_scales, weights = field.quadrature()
    can_exceed = storm_scales * (_HEIGHTS[-1] + _SURELY / sharpness) > levels[0]
    matters = can_exceed & (weights > _NEGLIGIBLE)
    storm_scales, weights = storm_scales[matters], weights[matters]
    margins = _HEIGHTS[:, None, None] - levels[:, None] / storm_scales
    table = special.ndtr(sharpness * margins) @ weights
    chances = CUBIC_LOOKUP(table, (heights.ravel() - _HEIGHTS[0]) / (_HEIGHTS[1] - _HEIGHTS[0]))
    return np.ones(len(ordered)) @ chances.reshape(*heights.shape, -1) / len(ordered)
