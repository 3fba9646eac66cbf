"""Parametric upper tails, and their censored likelihood for rounded records."""

from dataclasses import dataclass

from .namespace import NUMPY, Array, Namespace


def round_to(values: Array, resolution: Array, xp: Namespace = NUMPY) -> Array:
    """Values on their rounding step, where they have one."""
    step = xp.where(resolution > 0, resolution, 1.0)
    return xp.where(resolution > 0, xp.round(values / step) * step, values)


def censoring_point(threshold: Array, resolution: Array, xp: Namespace = NUMPY) -> Array:
    """The upper edge of the last rounding interval whose record does not exceed the threshold."""
    step = xp.where(resolution > 0, resolution, 1.0)
    return xp.where(resolution > 0, (xp.floor(threshold / step + 1e-6) + 0.5) * step, threshold)


class Tail:
    """A distribution that is specified only above a threshold."""

    def log_survival(self, z: Array, xp: Namespace = NUMPY) -> Array:
        raise NotImplementedError

    def log_density(self, z: Array, xp: Namespace = NUMPY) -> Array:
        raise NotImplementedError

    def level(self, log_survival: Array, xp: Namespace = NUMPY) -> Array:
        raise NotImplementedError

    def log_cdf(self, z: Array, xp: Namespace = NUMPY) -> Array:
        return xp.log(-xp.expm1(self.log_survival(z, xp)))

    def interval(self, value: Array, cut: Array, resolution: Array, xp: Namespace = NUMPY) -> Array:
        """The log survival at both ends of an exceedance's rounding interval."""
        lower = xp.maximum(value - resolution / 2, cut)
        return self.log_survival(lower, xp), self.log_survival(value + resolution / 2, xp)

    def log_exceedance(
        self, value: Array, cut: Array, resolution: Array, xp: Namespace = NUMPY
    ) -> Array:
        """The log chance of a value's rounding interval, or its log density if it is exact."""
        at_lower, at_upper = self.interval(value, cut, resolution, xp)
        # The unused branch gets a harmless argument, or it would put NaN in the gradient.
        gap = xp.where(resolution > 0, at_upper - at_lower, -1.0)
        return xp.where(
            resolution > 0, at_lower + xp.log(-xp.expm1(gap)), self.log_density(value, xp)
        )

    def log_likelihood(
        self, value: Array, cut: Array, resolution: Array, xp: Namespace = NUMPY
    ) -> Array:
        """With every value up to the cut censored."""
        above = self.log_exceedance(xp.maximum(value, cut), cut, resolution, xp)
        return xp.where(value > cut, above, self.log_cdf(cut, xp))


@dataclass(frozen=True)
class Weibull(Tail):
    """P(Z > z) = exp(−(z/δ)^γ)"""

    shape: Array
    log_scale: Array

    def log_survival(self, z: Array, xp: Namespace = NUMPY) -> Array:
        return -xp.exp(self.shape * (xp.log(z) - self.log_scale))

    def log_density(self, z: Array, xp: Namespace = NUMPY) -> Array:
        log_hazard = self.shape * (xp.log(z) - self.log_scale)
        return xp.log(self.shape) - xp.log(z) + log_hazard - xp.exp(log_hazard)

    def level(self, log_survival: Array, xp: Namespace = NUMPY) -> Array:
        return xp.exp(self.log_scale + xp.log(-log_survival) / self.shape)


@dataclass(frozen=True)
class Pareto(Tail):
    """P(Z > z) = ζ·(1 + ξ·(z − u)/σ)^(−1/ξ), with ζ the chance of exceeding u."""

    shape: Array
    log_scale: Array
    logit_rate: Array
    threshold: Array

    def _log_rate(self, xp: Namespace) -> Array:
        return -xp.log1p(xp.exp(-self.logit_rate))

    def _safe_shape(self, xp: Namespace) -> Array:
        """ξ, moved a hair off the removable singularity at 0."""
        return self.shape + 2e-7 * (xp.abs(self.shape) < 1e-7)

    def _hazard(self, z: Array, xp: Namespace) -> Array:
        shape = self._safe_shape(xp)
        stretch = shape * (z - self.threshold) * xp.exp(-self.log_scale)
        inside = stretch > -1
        # Beyond the end point: no mass that a float can hold, but finite for the gradient.
        return xp.where(inside, xp.log1p(xp.where(inside, stretch, 0.0)) / shape, -1e6 * stretch)

    def log_survival(self, z: Array, xp: Namespace = NUMPY) -> Array:
        return self._log_rate(xp) - self._hazard(z, xp)

    def log_density(self, z: Array, xp: Namespace = NUMPY) -> Array:
        hazard = self._hazard(z, xp)
        slope = xp.where(hazard < 1e6, 1 + self.shape, 1.0)
        return self._log_rate(xp) - self.log_scale - slope * hazard

    def level(self, log_survival: Array, xp: Namespace = NUMPY) -> Array:
        shape = self._safe_shape(xp)
        growth = xp.expm1(shape * (self._log_rate(xp) - log_survival)) / shape
        return self.threshold + xp.exp(self.log_scale) * growth
