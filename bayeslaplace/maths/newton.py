"""The peak of a nearly quadratic function, and its curvature there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

_STEP_IN_SD = 0.3
_LONGEST_PROBE = 0.1
_LONGEST_MOVE = 1.5
_FLATTEST = 0.05

# (point, columns of probe steps) → (gradient, Hessian), both along the probes
type Expansion = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Peak:
    point: np.ndarray
    curvature: np.ndarray
    converged: bool


def from_gradients(gradient: Callable[[np.ndarray], np.ndarray]) -> Expansion:
    def expand(point: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        changes = np.array([gradient(point + p) - gradient(point - p) for p in probes.T]) @ probes
        return gradient(point) @ probes, (changes + changes.T) / 4

    return expand


def from_values(value: Callable[[np.ndarray], float]) -> Expansion:
    def expand(point: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        middle = value(point)
        up, down = (np.array([value(point + s * p) for p in probes.T]) for s in (1, -1))
        diagonal = up + down - 2 * middle
        hessian = np.diag(diagonal)
        for i, j in zip(*np.triu_indices(len(point), 1), strict=True):
            both = probes[:, i] + probes[:, j]
            along_both = value(point + both) + value(point - both) - 2 * middle
            hessian[i, j] = hessian[j, i] = (along_both - diagonal[i] - diagonal[j]) / 2
        return (up - down) / 2, hessian

    return expand


def probes_for(curvature: np.ndarray) -> np.ndarray:
    """Steps along the principal axes: long enough to average out the integration's tiny kinks."""
    values, vectors = np.linalg.eigh(curvature)
    return vectors * np.minimum(_STEP_IN_SD / np.sqrt(values), _LONGEST_PROBE)


def _made_positive(curvature: np.ndarray) -> np.ndarray:
    """With each eigenvalue's size, or more. Most need no change, which is far quicker to see."""
    if not lapack.dpotrf(curvature - _FLATTEST * np.eye(len(curvature)))[1]:
        return (curvature + curvature.T) / 2
    values, vectors = np.linalg.eigh(curvature)
    return vectors * np.maximum(np.abs(values), _FLATTEST) @ vectors.T


def find_peak(
    value: Callable[[np.ndarray], float],
    expand: Expansion,
    start: np.ndarray,
    curvature: np.ndarray | None = None,
    tolerance: float = 0.02,
) -> Peak:
    """Damped Newton ascent, until the step is under ``tolerance`` standard deviations."""

    def derivatives(point: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        while True:
            probes = probes_for(curvature)
            gradient, hessian = expand(point, probes)
            is_finite = np.isfinite(hessian).all() and np.isfinite(gradient).all()
            if is_finite or np.abs(probes).max() < 1e-8:
                back = np.linalg.inv(probes)
                return gradient @ back, -back.T @ hessian @ back
            curvature = 25 * curvature + np.eye(len(start))  # the probes left the support

    return climb(value, derivatives, start, curvature, tolerance)


def climb(
    value: Callable[[np.ndarray], float],
    derivatives: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    curvature: np.ndarray | None,
    tolerance: float,
) -> Peak:
    """The same, from (point, latest curvature) → (gradient, curvature)."""
    point = start
    height = value(start)
    is_first = curvature is None
    curvature = 1e5 * np.eye(len(start)) if curvature is None else curvature
    for _ in range(80):
        gradient, local_curvature = derivatives(point, curvature)
        if not (np.isfinite(local_curvature).all() and np.isfinite(gradient).all()):
            break
        curvature = _made_positive(local_curvature)
        step = np.linalg.solve(curvature, gradient)
        distance = np.sqrt(step @ gradient)
        if distance < tolerance and not is_first:
            return Peak(point + step, curvature, True)
        is_first = False
        step *= min(1, _LONGEST_MOVE / max(np.abs(step).max(), 1e-300))
        for _ in range(20):
            reached = value(point + step)
            if reached >= height:
                point = point + step
                height = reached
                break
            step /= 2
        else:
            return Peak(point, curvature, bool(distance < 0.3))
    return Peak(point, curvature, False)


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """A power of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**power @ vectors.T


def slopes(
    function: Callable[[np.ndarray], np.ndarray | float], point: np.ndarray, probes: np.ndarray
) -> np.ndarray:
    """The derivatives of a function's outputs (rows) in the coordinates (columns)."""
    changes = np.array([function(point + p) - function(point - p) for p in probes.T]) / 2
    return changes.T @ np.linalg.inv(probes)
