"""The field of any storm scale, from that scale's density alone.

Y is confined to a fine geometric grid. The field is then a finite mixture of Gaussians, whose
densities, margins and draws agree with each other exactly.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from .fields import Field
from .namespace import NUMPY, Array, ArrayT, Namespace, Operand
from .simulation import pick

_STEP = 1 / 16
_LOG_SCALES = _STEP * np.arange(-96, 160)
SCALES = np.exp(_LOG_SCALES)
_KNOT_STEP, _UNIT = 0.04, 0.02
_KNOTS = _KNOT_STEP * np.arange(380)  # of arcsinh(x/unit)
_TINY = 1e-290


@functools.cache
def _at_knots() -> tuple[np.ndarray, np.ndarray]:
    """Each Gaussian's upper tail and density on (knot, scale)."""
    z = _UNIT * np.sinh(_KNOTS)[:, None] / SCALES
    return special.ndtr(-z), np.exp(-0.5 * z**2) / SCALES / math.sqrt(2 * math.pi)


def _hermite(x: ArrayT, knots: Array, values: Array, slopes: Array, xp: Namespace) -> ArrayT:
    """Cubic pieces through rising knots, and straight lines beyond them."""
    inside = xp.minimum(xp.maximum(x, knots[0]), knots[-1])
    above = xp.searchsorted(knots, inside.ravel()).reshape(inside.shape)
    i = xp.index(xp.minimum(xp.maximum(above - 1, 0), len(_KNOTS) - 2))
    width = knots[i + 1] - knots[i]
    f = (inside - knots[i]) / width
    mean = (values[i + 1] - values[i]) / width
    curvature = (1 - f) * (slopes[i] - mean) - f * (slopes[i + 1] - mean)
    beyond = (x - inside) * xp.where(x > inside, slopes[-1], slopes[0])
    return values[i] + width * f * (mean + (1 - f) * curvature) + beyond


def _log_sum(terms: ArrayT, xp: Namespace) -> ArrayT:
    top = terms.max(axis=-1)
    return top + xp.log(xp.exp(terms - top[..., None]).sum(axis=-1))


@dataclass(frozen=True)
class ScaleMixture(Field):
    """``log_density_of(y, xp)`` is Y's, up to a constant, and ``coefficient(q)`` is ρ."""

    log_density_of: Callable[[Array, Namespace], Array]
    coefficient: Callable[[np.ndarray], np.ndarray]

    def _unscaled(self, log_y: ArrayT, xp: Namespace) -> ArrayT:
        return self.log_density_of(xp.exp(log_y), xp) + log_y

    def _log_weights(self, xp: Namespace) -> Array:
        logs = xp.maximum(self._unscaled(xp.asarray(_LOG_SCALES), xp), -1e300)
        return logs - _log_sum(logs, xp)

    def log_scale_density(self, t: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        total = _log_sum(self._unscaled(xp.asarray(_LOG_SCALES), xp), xp)
        return self._unscaled((t + math.log(2)) / 2, xp) - total - math.log(2 * _STEP)

    def quadrature(self, xp: Namespace = NUMPY) -> tuple[Array, Array]:
        return SCALES, xp.exp(self._log_weights(xp))

    def _log_terms(self, q: ArrayT, sites: Operand, xp: Namespace) -> ArrayT:
        q, sites = xp.asarray(q)[..., None], xp.asarray(sites)[..., None]
        normal = -0.5 * q / SCALES**2 - sites * (_LOG_SCALES + 0.5 * math.log(2 * math.pi))
        return self._log_weights(xp) + normal

    def log_kernel(self, q: ArrayT, sites: Operand, xp: Namespace = NUMPY) -> ArrayT:
        return _log_sum(self._log_terms(q, sites, xp), xp)

    def _margin(self, xp: Namespace) -> tuple[Array, Array, Array]:
        """At the knots: −log P(X > x), its slope, and the log density."""
        weights = self.quadrature(xp)[1]
        tails, densities = (xp.asarray(part) @ weights for part in _at_knots())
        # Where a light tail underflows, a faint heavy one keeps the knots apart.
        faint = _TINY * np.exp(-_KNOTS)
        slopes = (densities * _UNIT * np.cosh(_KNOTS) + faint) / (tails + faint)
        return -xp.log(tails + faint), slopes, xp.log(densities + faint)

    def log_upper_tail(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        rarities, slopes, _ = self._margin(xp)
        return -_hermite(_knot_of(x, xp), xp.asarray(_KNOTS), rarities, slopes, xp)

    def upper_level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        rarities, slopes, _ = self._margin(xp)
        knot = _hermite(-xp.asarray(log_survival), rarities, xp.asarray(_KNOTS), 1 / slopes, xp)
        return _UNIT * (xp.exp(knot) - xp.exp(-knot)) / 2

    def log_margin_density(self, x: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        places = _knot_of(xp.abs(x), xp) / _KNOT_STEP
        return xp.cubic_lookup(self._margin(xp)[2][:, None], places.ravel()).reshape(places.shape)

    def draw_scale(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(SCALES, size, p=self.quadrature()[1])

    def draw_scale_given(
        self, q: np.ndarray, sites: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        chances = special.softmax(self._log_terms(np.atleast_1d(q), sites, NUMPY), axis=1)
        return SCALES[pick(chances, rng)]

    def log_scale_at(self, normals: np.ndarray) -> np.ndarray:
        """Each value of the grid is spread over its step, so that Y is continuous."""
        # A step holds this much of the smooth density that the grid samples.
        masses = np.convolve(self.quadrature()[1], np.array([1, 22, 1]) / 24, "same")
        logs = np.log(masses + _TINY)
        below = np.logaddexp.accumulate(logs)[:-1]
        above = np.logaddexp.accumulate(logs[::-1])[-2::-1]
        sizes = special.ndtri_exp(np.minimum(below, above))
        knots, kept = np.unique(np.where(below < above, sizes, -sizes), return_index=True)
        curve = PchipInterpolator(knots, _LOG_SCALES[kept] + _STEP / 2)
        return curve(normals.clip(knots[0], knots[-1]))

    def residual_coefficient(self, q: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.coefficient(q), np.shape(q)).astype(float)


def _knot_of(x: ArrayT, xp: Namespace) -> ArrayT:
    ratio = xp.asarray(x) / _UNIT
    return xp.log(ratio + xp.sqrt(1 + ratio**2))
