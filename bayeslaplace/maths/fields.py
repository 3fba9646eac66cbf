"""The fields X = Y·W, with W Gaussian and Y one storm scale per day. They differ in Y's law."""

import functools
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .curves import Spline
from .latent_scale import generalised_inverse_gaussian
from .namespace import NUMPY, Array, ArrayT, Namespace, Operand
from .scale_map import NORMALS, ScaleMap

_LOG_TWO = math.log(2)
_LOG_TWO_PI = math.log(2 * math.pi)
_NODE_STEP = 0.3
_NODES = _NODE_STEP * np.arange(-30, 22)
_GAUSS_LEGENDRE = np.polynomial.legendre.leggauss(5)
SMALLEST_Q = 1e-200


class Field(ABC):
    """What all fields share. Their margins are symmetric, so only the upper half is defined."""

    has_scale = True  # False where Y is 1 on every day

    @abstractmethod
    def log_kernel(self, q: ArrayT, sites: Operand, xp: Namespace = NUMPY) -> ArrayT:
        """The log density at x'Σ⁻¹x = q, without the term −½·log|Σ|."""

    @abstractmethod
    def log_scale_density(self, t: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """The log density of t = log(Y²/2)."""

    @abstractmethod
    def quadrature(self, xp: Namespace = NUMPY) -> tuple[Array, Array]:
        """Nodes and weights for averages over Y of functions that vanish as Y → 0."""

    @abstractmethod
    def log_upper_tail(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """log P(X > x) at one site, for x ≥ 0."""

    @abstractmethod
    def upper_level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """The inverse of ``log_upper_tail``."""

    @abstractmethod
    def draw_scale(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Y on that many days."""

    @abstractmethod
    def draw_scale_given(
        self, q: np.ndarray, sites: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        """Y given values at that many sites, with x'Σ⁻¹x = q."""

    @abstractmethod
    def residual_coefficient(self, q: np.ndarray) -> np.ndarray:
        """ρ for sites whose least x'Σ⁻¹x over x ≥ 1 is q."""

    @abstractmethod
    def log_scale_at(self, normals: np.ndarray) -> np.ndarray:
        """log Y at the quantiles of these standard normals."""

    @property
    def unimodal(self) -> "Field":
        """A field whose Y has one mode. This one is a mixture of its multiples."""
        return self

    @property
    def modes(self) -> list[tuple[float, float]]:
        """The share and the factor of each of those multiples."""
        return [(1.0, 1.0)]

    def log_kernels(self, q: np.ndarray, sites: Operand) -> list[np.ndarray]:
        """Each mode's part of ``log_kernel``."""
        return [
            np.log(share) + self.unimodal.log_kernel(q / factor**2, sites) - sites * np.log(factor)
            for share, factor in self.modes
        ]

    @functools.cached_property
    def scale_map(self) -> ScaleMap:
        return ScaleMap.of(self.log_scale_at(NORMALS))

    def likely_scale(self, x: float) -> float:
        """Roughly the mode of t = log(Y²/2), given that one site has the value x."""
        t = np.arange(-6, 20, 0.02)
        return t[np.argmax(self.log_scale_density(t) - t / 2 - (1 + x**2) * np.exp(-t) / 4)]

    def sum_decay_rate(self, correlation: np.ndarray) -> float:
        """The rate at which the chance of a high sum falls, per unit of the Laplace scale."""
        raise ValueError("The sum's factor holds for the Laplace and gamma fields, and no other.")

    def log_density(self, scale: Array, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """The log density of each row of x. Sites that hold NaN are integrated out."""
        q, log_det = xp.mahalanobis(scale, x)
        return self.log_kernel(q, (~xp.isnan(x)).sum(axis=-1), xp) - 0.5 * log_det

    def log_margin_density(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return self.log_kernel(xp.maximum(x**2, SMALLEST_Q), 1, xp)

    def log_survival(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """log P(X > x) at one site."""
        tail = self.log_upper_tail(xp.abs(x), xp)
        return xp.where(x >= 0, tail, xp.log1p(-xp.exp(tail)))

    def level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """The x at which log P(X > x) takes that value."""
        is_upper = log_survival < -_LOG_TWO
        lower_tail = xp.log(xp.maximum(-xp.expm1(xp.maximum(log_survival, -1.0)), 1e-300))
        size = self.upper_level(xp.where(is_upper, log_survival, lower_tail), xp)
        return xp.where(is_upper, size, -size)

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        return self.level(np.log1p(-np.asarray(probability)))


@dataclass(frozen=True)
class Gamma(Field):
    """Y² is Gamma with this shape and mean 2. Shape 1 is Laplace, and ∞ is Gaussian."""

    shape: Operand

    def log_kernel(self, q: ArrayT, sites: Operand, xp: Namespace = NUMPY) -> ArrayT:
        k = self.shape
        order = self.shape - sites / 2
        constant = _LOG_TWO + k * xp.log(k / 2) - xp.gammaln(k) - sites / 2 * _LOG_TWO_PI
        floored = xp.maximum(q, SMALLEST_Q)
        bessel = order / 2 * xp.log(floored / k) + xp.log_bessel_k(order, xp.sqrt(k * floored))
        return xp.where((q <= 0) & (order <= 0), np.inf, constant + bessel)

    def log_scale_density(self, t: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return self.shape * (xp.log(self.shape) + t - xp.exp(t)) - xp.gammaln(self.shape)

    def quadrature(self, xp: Namespace = NUMPY) -> tuple[Array, Array]:
        width = 1 / xp.sqrt(self.shape)
        t = _NODES * width
        return xp.sqrt(2 * xp.exp(t)), _NODE_STEP * width * xp.exp(self.log_scale_density(t, xp))

    @functools.cached_property
    def _tail_table(self) -> tuple[np.ndarray, np.ndarray]:
        """log x and log P(X > x). The tail has no closed form but at shape 1."""
        # The grid reaches past the last x that is tabulated, so that its integral is complete.
        coarse, fine = np.arange(-20, -2, 0.25), np.arange(-2, 5.0, 0.025)
        log_x = np.concatenate([coarse, fine])
        nodes, weights = _GAUSS_LEGENDRE
        half = np.diff(log_x)[:, None] / 2
        inner = log_x[:-1, None] + half * (1 + nodes)
        # Over a short range the Bessel function is interpolated, which is quicker.
        parts = np.split(np.exp(inner), [len(coarse)])
        terms = np.vstack(list(map(self.log_margin_density, parts))) + inner
        terms += np.log(half * weights)
        log_masses = np.logaddexp.reduce(terms, axis=1)
        tail = np.logaddexp.accumulate(log_masses[::-1])[::-1]
        keep = (tail > max(-120, tail[-1] + 25)).nonzero()[0]
        return log_x[keep], tail[keep]

    @functools.cached_property
    def _forward(self) -> Spline:
        return Spline(*self._tail_table)

    @functools.cached_property
    def _back(self) -> Spline:
        log_x, tail = self._tail_table
        return Spline(-tail, np.exp(log_x))

    def log_upper_tail(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        forward = self._forward
        inside = np.clip(x, *np.exp(forward.x[[0, -1]]))
        slope = forward.last_slope / np.exp(forward.x[-1])
        return forward(np.log(inside)) + slope * np.maximum(x - inside, 0)

    def upper_level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        back = self._back
        inside = np.clip(-log_survival, back.x[0], back.x[-1])
        return back(inside) + back.last_slope * np.maximum(-log_survival - inside, 0)

    def draw_scale(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.sqrt(rng.gamma(self.shape, 2 / self.shape, size))

    def draw_scale_given(
        self, q: np.ndarray, sites: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        q = np.maximum(np.atleast_1d(q), SMALLEST_Q)
        orders = np.full(q.shape, self.shape - np.asarray(sites) / 2)
        widths = np.sqrt(self.shape * q)
        return np.sqrt(widths / self.shape * generalised_inverse_gaussian(orders, widths, rng))

    def log_scale_at(self, normals: np.ndarray) -> np.ndarray:
        knots = normals[::24]  # the inverses are slow, and the curve is smooth
        low = special.gammaincinv(self.shape, special.ndtr(knots[knots < 0]))
        high = special.gammainccinv(self.shape, special.ndtr(-knots[knots >= 0]))
        return Spline(knots, np.log(2 * np.append(low, high) / self.shape) / 2)(normals)

    def likely_scale(self, x: float) -> float:
        lean = 1 - 1 / self.shape
        return np.log((lean + np.sqrt(lean**2 + (1 + x**2) / self.shape)) / 2)

    def residual_coefficient(self, q: np.ndarray) -> np.ndarray:
        return 1 / np.sqrt(q)

    def sum_decay_rate(self, correlation: np.ndarray) -> float:
        return len(correlation) / np.sqrt(correlation.sum())


@dataclass(frozen=True)
class Laplace(Gamma):
    """Y is Rayleigh, so each site is standard Laplace."""

    shape: Operand = 1.0

    def log_margin_density(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return -xp.abs(x) - _LOG_TWO

    def log_upper_tail(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return -x - _LOG_TWO

    def upper_level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return -log_survival - _LOG_TWO

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        probability = np.asarray(probability)
        tail = np.maximum(np.minimum(probability, 1 - probability), 1e-300)
        return np.copysign(np.log(2 * tail), probability - 0.5)


@dataclass(frozen=True)
class Gaussian(Field):
    """Y = 1."""

    has_scale = False

    def log_scale_density(self, t: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        raise ValueError("The Gaussian field has no storm scale.")

    def residual_coefficient(self, q: np.ndarray) -> np.ndarray:
        return 1 / q

    def log_kernel(self, q: ArrayT, sites: Operand, xp: Namespace = NUMPY) -> ArrayT:
        return -0.5 * (q + sites * _LOG_TWO_PI)

    def quadrature(self, xp: Namespace = NUMPY) -> tuple[Array, Array]:
        return np.ones(1), np.ones(1)

    def log_upper_tail(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return special.log_ndtr(-x) if xp is NUMPY else xp.log(xp.erfc(x / math.sqrt(2)) / 2)

    def upper_level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        if xp is NUMPY:
            return -special.ndtri_exp(log_survival)
        return math.sqrt(2) * xp.erfcinv(2 * xp.exp(log_survival))

    def draw_scale(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return np.ones(size)

    def draw_scale_given(
        self, q: np.ndarray, sites: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        return np.ones(np.size(q))

    def log_scale_at(self, normals: np.ndarray) -> np.ndarray:
        return np.zeros(len(normals))


LAPLACE = Laplace()
GAUSSIAN = Gaussian()
