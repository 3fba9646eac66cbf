"""The hidden state behind known values that do not share one storm scale.

Given the normals G behind the scales and each day's kind, the values are Gaussian. Those two have
no closed law given the values, so each draw ends a short Markov chain of its own: Hamiltonian
steps for G, from its mode and in Fisher's metric, and Gibbs steps for the kinds.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from .scale_map import ScaleMap

_SCORING_STEPS, _TUNING, _STEPS, _LEAPS = 6, 15, 45, 5
JITTER = 1e-10


def _draw_category(log_weights: np.ndarray, rng: np.random.Generator) -> int:
    return int(np.argmax(log_weights + rng.gumbel(size=len(log_weights))))


class HiddenState:
    """``x`` holds the values, and ``day`` the position of each among the days that have any.

    G at the values is ``root`` times standard normals, and ``matrices`` hold W's correlations for
    each kind. ``changes[i]`` has the chances of day i's kind by the kind before it.
    """

    def __init__(
        self,
        x: np.ndarray,
        day: np.ndarray,
        scale_map: ScaleMap,
        root: np.ndarray,
        matrices: Sequence[np.ndarray],
        changes: Sequence[np.ndarray],
    ) -> None:
        self._x, self._day, self._map, self._root = x, day, scale_map, root
        self._matrices = matrices
        self._log_changes = np.log(np.maximum(changes, 1e-300))
        self._whitening = functools.lru_cache(2 * len(changes) + 2)(self._whitening_for)

    def matrix(self, kinds: tuple[int, ...]) -> np.ndarray:
        """W's correlations if the days are of these kinds."""
        kind = np.array(kinds)[self._day]
        parts = [np.outer(kind == k, kind == k) * part for k, part in enumerate(self._matrices)]
        return np.sum(parts, axis=0) + JITTER * np.eye(len(kind))

    def _whitening_for(self, kinds: tuple[int, ...]) -> np.ndarray:
        factor = np.linalg.cholesky(self.matrix(kinds))
        return linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)

    def _energy(self, kinds: tuple[int, ...], white: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density, and its gradient."""
        whitening = self._whitening(kinds)
        normals = self._root @ white
        scales = self._map(normals)
        w = self._x / scales
        solved = whitening @ w
        energy = (white @ white + solved @ solved) / 2 + np.log(scales / whitening.diagonal()).sum()
        score = self._map.log_slope(normals) * (1 - w * (solved @ whitening))
        return energy, white + score @ self._root

    def _metric_root(self, kinds: tuple[int, ...], white: np.ndarray) -> np.ndarray:
        """A root of the inverse of Fisher's information."""
        whitening = self._whitening(kinds)
        slopes = self._map.log_slope(self._root @ white)[:, None] * self._root
        of_logs = np.eye(len(whitening)) + whitening.T @ whitening * self.matrix(kinds)
        factor = np.linalg.cholesky(np.eye(len(white)) + slopes.T @ of_logs @ slopes)
        return linalg.solve_triangular(factor, np.eye(len(white)), lower=True).T

    def _mode(self, kinds: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        white = np.zeros(self._root.shape[1])
        for _ in range(_SCORING_STEPS):
            metric_root = self._metric_root(kinds, white)
            gradient = self._energy(kinds, white)[1]
            step = metric_root @ (gradient @ metric_root)
            step *= min(1, 2 / max(np.abs(self._root @ step).max(), 1e-300))
            trials = [white - share * step for share in (0, 0.03, 0.15, 0.5, 1)]
            white = min(trials, key=lambda trial: self._energy(kinds, trial)[0])
        return white, metric_root

    def _new_kinds(
        self, kinds: tuple[int, ...], white: np.ndarray, rng: np.random.Generator
    ) -> tuple[int, ...]:
        for i in range(len(kinds)):
            log_weights = self._log_changes[i][kinds[i - 1]].copy()
            if i + 1 < len(kinds):
                log_weights += self._log_changes[i + 1][:, kinds[i + 1]]
            options = [(*kinds[:i], k, *kinds[i + 1 :]) for k in range(len(log_weights))]
            log_weights -= [self._energy(option, white)[0] for option in options]
            kinds = options[_draw_category(log_weights, rng)]
        return kinds

    def draw(
        self, kinds: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[np.ndarray, tuple[int, ...]]:
        """G at the values and each day's kind, from a first guess of the kinds."""
        white, metric_root = self._mode(kinds)
        step_size = 0.3
        for step in range(_STEPS):
            energy = functools.partial(self._energy, kinds)
            jittered = step_size * rng.uniform(0.5, 1.5)
            white, acceptance = _hamiltonian_step(energy, white, metric_root, jittered, rng)
            if step < _TUNING:
                step_size = min(step_size * np.exp(1.2 * (acceptance - 0.8)), 0.4)
            if len(self._matrices) > 1:
                kinds = self._new_kinds(kinds, white, rng)
        return self._root @ white, kinds


def _hamiltonian_step(
    energy: Callable,
    start: np.ndarray,
    metric_root: np.ndarray,
    step_size: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """One Hamiltonian step, and its probability of acceptance."""
    point = start
    momentum = rng.standard_normal(len(start))
    potential, gradient = energy(point)
    before = potential + momentum @ momentum / 2
    for _ in range(_LEAPS):
        momentum = momentum - step_size / 2 * gradient @ metric_root
        point = point + step_size * metric_root @ momentum
        potential, gradient = energy(point)
        momentum = momentum - step_size / 2 * gradient @ metric_root
    acceptance = np.exp(min(before - potential - momentum @ momentum / 2, 0))
    return (point if rng.random() < acceptance else start), float(acceptance)
