"""P(every site exceeds its threshold), by Botev's minimax exponential tilting."""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .fields import Field
from .linalg import square_root


def _hazard(t: np.ndarray) -> np.ndarray:
    return np.sqrt(2 / np.pi) / special.erfcx(t / np.sqrt(2))


class _TiltedOrthant:
    """Importance sampling of P(W > bounds), site by site, from shifted truncated normals."""

    def __init__(self, factor: np.ndarray) -> None:
        self.spread = factor.diagonal()
        unit = factor / self.spread[:, None]
        self.below = np.tril(unit, -1)
        self.coupling = unit @ unit.T - np.eye(len(unit))
        self.solution = np.zeros(len(unit))

    def tilt(self, bounds: np.ndarray) -> tuple[np.ndarray, float]:
        """The saddle-point shifts, by damped Newton, and an upper bound on the log probability."""
        bounds = bounds / self.spread

        def equations(t: np.ndarray) -> np.ndarray:
            return t - bounds + self.coupling @ _hazard(t)

        t = self.solution
        for _ in range(100):
            hazard = _hazard(t)
            residual = equations(t)
            if np.abs(residual).max() < 1e-6:
                break
            jacobian = np.eye(len(t)) + self.coupling * (hazard * (hazard - t))
            step = np.linalg.solve(jacobian, residual)
            for _ in range(30):
                if np.linalg.norm(equations(t - step)) < np.linalg.norm(residual):
                    break
                step /= 2
            t = t - step
        self.solution = t
        shifts = _hazard(t) @ self.below
        bound = special.log_ndtr(-t) - shifts * (shifts / 2 + _hazard(t))
        return shifts, float(bound.sum())

    def log_weights(
        self, bounds: np.ndarray, shifts: np.ndarray, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        z = np.empty((len(bounds), size))
        total = np.zeros(size)
        for j, (bound, shift) in enumerate(zip((bounds / self.spread).T, shifts, strict=True)):
            log_mass = special.log_ndtr(self.below[j, :j] @ z[:j] + shift - bound)
            z[j] = shift - special.ndtri_exp(log_mass - rng.standard_exponential(size))
            total += log_mass + shift * (shift / 2 - z[j])
        return total


class _Node(NamedTuple):
    """One value of Y in a quadrature rule, with the tilt of W that belongs to it."""

    bounds: np.ndarray
    log_weight: float
    shifts: np.ndarray
    log_bound: float

    @property
    def log_mass(self) -> float:
        return self.log_weight + self.log_bound


class OrthantSampler:
    """Unbiased draws whose mean is P(Y·W > thresholds), with Y on a fine quadrature rule."""

    def __init__(self, field: Field, scale: np.ndarray, thresholds: np.ndarray) -> None:
        order = np.argsort(-thresholds / np.sqrt(scale.diagonal()), kind="stable")
        self.thresholds = thresholds[order]
        self.orthant = _TiltedOrthant(np.linalg.cholesky(scale[np.ix_(order, order)]))
        if field.has_scale:
            by_mode = (self._nodes_around_peak(field.unimodal, *mode) for mode in field.modes)
            self.nodes = [node for nodes in by_mode for node in nodes]
        else:
            self.nodes = [_Node(self.thresholds, 0.0, *self.orthant.tilt(self.thresholds))]
        self.shares = special.softmax([node.log_mass for node in self.nodes])

    def _nodes_around_peak(self, field: Field, share: float, factor: float) -> list[_Node]:
        def node(t: float, step: float = 1.0) -> _Node:
            bounds = self.thresholds / (factor * np.sqrt(2 * np.exp(t)))
            log_weight = field.log_scale_density(np.asarray(t)) + np.log(share * step)
            return _Node(bounds, log_weight, *self.orthant.tilt(bounds))

        def depth(t: float) -> float:
            return -node(t).log_mass

        reach = max(
            9, 2 * np.log(np.abs(self.thresholds).max() / factor + 1) + 2
        )  # for heavy tails
        peak = optimize.minimize_scalar(depth, bounds=(-3, reach), options={"xatol": 0.02}).x
        curvature = (depth(peak + 0.1) + depth(peak - 0.1) - 2 * depth(peak)) / 0.01
        step = 0.6 / np.sqrt(max(curvature, 1.0))
        nodes = [node(peak, step)]
        for stride in (step, -step):
            for count in range(1, 200):
                nodes.append(node(peak + count * stride, step))
                if nodes[-1].log_mass < nodes[0].log_mass - 14:
                    break
        return nodes

    def __call__(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """That many log weights."""
        parts = []
        counts = rng.multinomial(size, self.shares)
        for node, share, count in zip(self.nodes, self.shares, counts, strict=True):
            if count:
                weights = self.orthant.log_weights(node.bounds, node.shifts, count, rng)
                parts.append(weights + node.log_weight - np.log(share))
        return np.concatenate(parts)


class OrthantApart:
    """The same where each site has its own Y, and ``storm`` is the matrix of the G behind them.

    G is drawn about its likeliest value given the event, and W with the tilt that belongs there.
    """

    def __init__(
        self, field: Field, scale: np.ndarray, storm: np.ndarray, thresholds: np.ndarray
    ) -> None:
        order = np.argsort(-thresholds, kind="stable")
        self._thresholds = thresholds[order]
        self._map = field.scale_map
        self._orthant = _TiltedOrthant(np.linalg.cholesky(scale[np.ix_(order, order)]))
        self._root = square_root(storm)[order]
        start = np.zeros(len(order))
        self._centre = optimize.minimize(self._depth, start, jac=True, method="L-BFGS-B").x
        self._shifts = self._orthant.tilt(self._bounds(self._centre))[0]

    def _bounds(self, white: np.ndarray) -> np.ndarray:
        return self._thresholds / self._map(white @ self._root.T)

    def _depth(self, white: np.ndarray) -> tuple[float, np.ndarray]:
        bounds = self._bounds(white)
        orthant = self._orthant
        log_chance = orthant.tilt(bounds)[1]
        score = _hazard(orthant.solution) / orthant.spread * bounds
        gradient = white - score * self._map.log_slope(self._root @ white) @ self._root
        return white @ white / 2 - log_chance, gradient

    def __call__(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """That many log weights."""
        white = self._centre + rng.standard_normal((size, len(self._centre)))
        of_storm = (self._centre / 2 - white) @ self._centre
        return of_storm + self._orthant.log_weights(self._bounds(white), self._shifts, size, rng)
