"""A smooth function through scattered points: a cubic, plus seventh powers of distances.

SciPy's ``RBFInterpolator`` ends at the fifth power, which needs twice the points, and gives no
gradient.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

_ANCHORS, _CHECKED = 120, 20


def _terms(points: np.ndarray) -> np.ndarray:
    lifted = np.column_stack([np.ones(len(points)), points])
    return np.einsum("pi,pj,pk->pijk", lifted, lifted, lifted).reshape(len(points), -1)


def _powers(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    squares = cdist(a, b, "sqeuclidean")
    return squares * squares * squares * np.sqrt(squares)


def standardising(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their centre, and axes along which they are standard, or 0 if they do not vary."""
    centre = points.mean(axis=0)
    _, sds, axes = np.linalg.svd((points - centre) / np.sqrt(len(points)), False)
    return centre, axes.T / np.where(sds > 1e-6, sds, np.inf)


@dataclass(frozen=True)
class Polyharmonic:
    points: np.ndarray
    weights: np.ndarray  # on (point, output)
    cubic: np.ndarray  # a symmetric form in (1, x), with the outputs on its first axis

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray) -> "Polyharmonic":
        terms = _terms(points)
        kernel = _powers(points, points)
        free = linalg.null_space(terms.T)
        weights = free @ (linalg.pinvh(free.T @ kernel @ free) @ (free.T @ values))
        cubic = linalg.lstsq(terms, values - kernel @ weights, cond=1e-12)[0]
        return cls(points, weights, cubic.T.reshape(-1, *[points.shape[1] + 1] * 3))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        cubic = self.cubic.reshape(len(self.cubic), -1)
        return _powers(points, self.points) @ self.weights + _terms(points) @ cubic.T

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs, and their slopes on (coordinate, output)."""
        lifted = np.append(1.0, x)
        steps = x - self.points
        squares = np.einsum("ij,ij->i", steps, steps)
        fifths = squares * squares * np.sqrt(squares)
        third = self.cubic @ lifted @ lifted
        values = (fifths * squares) @ self.weights + third @ lifted
        return values, 7 * (steps.T * fifths) @ self.weights + 3 * third.T[1:]


def at_every_point(exactly: Callable, points: np.ndarray, tolerance: float) -> np.ndarray:
    """A slow, smooth function, which ``exactly`` gives at some of the points by their indices.

    It is interpolated if that is within the ``tolerance`` where it is most in doubt.
    """
    if len(points) > 3 * _ANCHORS:
        centre, axes = standardising(points)
        x = (points - centre) @ axes[:, axes.any(axis=0)]
        chosen = []
        gaps = np.full(len(x), np.inf)
        for _ in range(_ANCHORS + _CHECKED):  # each is the furthest from those before
            chosen.append(gaps.argmax())
            gaps = np.minimum(gaps, ((x - x[chosen[-1]]) ** 2).sum(axis=1))
        known = exactly(np.array(chosen))
        if np.isfinite(known).all():
            interpolated = Polyharmonic.through(x[chosen[:_ANCHORS]], known[:_ANCHORS])(x)
            if np.abs(interpolated[chosen] - known).max() < tolerance:
                return interpolated
    return exactly(np.arange(len(points)))
