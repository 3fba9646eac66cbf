"""The chances of classes of rarity, where values do not share one storm scale.

A pair then has two correlations: r for W, and ρ for the normal G behind the scale.
"""

import functools
import math

import numpy as np
from scipy import constants, linalg, special

from .classes import ANGLE_STEP, ANGLES, LOWER, UPPER, to_cells
from .compiling import kernel
from .fields import Field
from .linalg import factor_and_inverse, square_root
from .lookup import stencil
from .routine import as_argument
from .scale_map import scale_at
from .smooth_probability import common_part, cubic_weights

_ORDER, _LOWEST, _HIGHEST = 128, -4.5, 7.0
_SCALE_STEPS = 32
_COMMON = np.arange(-3.0, 5.0)


@functools.cache
def _mehler() -> tuple[np.ndarray, np.ndarray]:
    """Nodes of G, and on a grid of arccos(ρ) the weights of each pair of nodes.

    These are Mehler's series on the Gauss–Hermite nodes. Unlike the density itself, it keeps the
    margins exact and stays finite as ρ reaches 1.
    """
    nodes, vectors = linalg.eigh_tridiagonal(np.zeros(_ORDER), np.sqrt(np.arange(1, _ORDER)))
    kept = (nodes > _LOWEST) & (nodes < _HIGHEST)
    terms = (vectors * vectors[0])[:, kept]
    powers = np.cos(np.linspace(0, math.pi, _SCALE_STEPS + 1))[:, None] ** np.arange(_ORDER)
    return nodes[kept], (terms.T * powers[:, None] @ terms).reshape(len(powers), -1)


def joint_table(field: Field, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """P(X₁ > first, X₂ > second) on (arccos r, arccos ρ, pair of positive levels)."""
    nodes, weights = _mehler()
    scales = field.scale_map(nodes)
    a = first[:, None, None] / scales[:, None]
    b = second[:, None, None] / scales
    apart, product = ((a - b) ** 2).reshape(len(first), -1), (a * b).reshape(len(first), -1)
    slopes = [
        np.exp(-np.minimum(apart / (2 * np.sin(t) ** 2) + product / (1 + np.cos(t)), 200))
        for t in ANGLES
    ]
    averaged = np.reshape(slopes, (-1, weights.shape[1])) @ weights.T
    joint = to_cells()[0] @ averaged.reshape(len(ANGLES), -1)
    return np.ascontiguousarray(joint.reshape(len(joint), len(first), -1).transpose(0, 2, 1))


def cell_table(field: Field, levels: np.ndarray) -> np.ndarray:
    """The chance of each cell, in one order, on (arccos r, arccos ρ, cell)."""
    joint = joint_table(field, levels[LOWER], levels[UPPER])
    combine = to_cells()[1]
    return joint @ combine[: len(LOWER)] + joint[0, 0] @ combine[len(LOWER) : -1] + combine[-1]


@kernel(nogil=True, error_model="numpy", fastmath={"contract"})
def _bicubic(table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    values = np.zeros((len(rows), table.shape[2]))
    for i in range(len(rows)):
        top, down, _ = stencil(rows[i], table.shape[0])
        left, across, _ = stencil(columns[i], table.shape[1])
        by_row, by_column = cubic_weights(down), cubic_weights(across)
        for j in range(4):
            for k in range(4):
                weight = by_row[j] * by_column[k]
                entry = table[top + j, left + k]
                for cell in range(len(entry)):
                    values[i, cell] += weight * entry[cell]
    return values


def look_up(table: np.ndarray, r: np.ndarray | float, rho: np.ndarray | float) -> np.ndarray:
    """Either table at pairs of correlations."""
    r, rho = np.arccos(np.clip(np.broadcast_arrays(r, rho), -1, 1))
    values = _bicubic(table, r.ravel() / ANGLE_STEP, rho.ravel() * (_SCALE_STEPS / math.pi))
    return values.reshape(*r.shape, -1)


@kernel(nogil=True, error_model="numpy")
def _largest_margins(
    scales: np.ndarray,
    normals: np.ndarray,
    loadings: np.ndarray,
    common: np.ndarray,
    rest: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """The largest of W − level/Y over the sites, on (point, node of the common G, level)."""
    values = np.full((len(rest), common.shape[1], len(levels)), -np.inf)
    inverses = 1 / scales
    for i in range(len(rest)):
        for node in range(common.shape[1]):
            best = values[i, node]
            for j in range(rest.shape[1]):
                inverse = scale_at(inverses, normals[i, j] + common[i, node] * loadings[j])
                for k in range(len(levels)):
                    best[k] = max(best[k], rest[i, j] - levels[k] * inverse)
    return values


def _sampled_chances(
    field: Field,
    levels: np.ndarray,
    scale: np.ndarray,
    storm: np.ndarray,
    absent: np.ndarray,
    points: np.ndarray,
    parts: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The samples' weights, and on (part, sample, level) the chance that some present site exceeds
    in each of that many equal parts of the sites.

    As in ``classes.any_chances``, with two columns of points for each site. The mean of G over the
    sites is integrated on a lattice that each point shifts.
    """
    factor, inverse = factor_and_inverse(as_argument(scale))
    unit, sharpness = common_part(inverse)
    rest = points[:, ::2] @ (factor - unit / sharpness).T
    root = square_root(storm)
    direction = root.sum(axis=0) / np.sqrt(storm.sum())
    loadings = root @ direction
    normals = points[:, 1::2] @ (root - np.outer(loadings, direction)).T
    common = _COMMON + (np.arange(2 * len(points)) * constants.golden % 1)[:, None]
    by_site = np.vstack([normals, -normals]), loadings, np.vstack([rest - absent, -rest - absent])
    split = (map(as_argument, np.split(array, parts, axis=-1)) for array in by_site)
    margins = [
        _largest_margins(field.scale_map.scales, g, loading, common, w, levels)
        for g, loading, w in zip(*split, strict=True)
    ]
    weights = np.exp(-(common**2) / 2).ravel() / (math.sqrt(2 * math.pi) * len(common))
    return weights, special.ndtr(sharpness * np.reshape(margins, (parts, len(weights), -1)))


def any_chances(
    field: Field,
    levels: np.ndarray,
    scale: np.ndarray,
    storm: np.ndarray,
    absent: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """P(some present site exceeds) at each level, where ``storm`` is the matrix of G."""
    weights, (chances,) = _sampled_chances(field, levels, scale, storm, absent, points, 1)
    return weights @ chances


def one_and_both(
    field: Field,
    level: float,
    scale: np.ndarray,
    storm: np.ndarray,
    absent: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """For the sites of two days: the mean chance that a day has an exceedance, and that both do.

    They come from the same samples, so much of their error cancels in their ratio.
    """
    weights, chances = _sampled_chances(field, np.array([level]), scale, storm, absent, points, 2)
    return weights @ np.hstack([chances.mean(axis=0), chances.min(axis=0)])
