"""Parametric upper tails, and their censored likelihood for rounded records."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from .namespace import NUMPY, Array, ArrayT, Namespace, Operand


def round_to(values: ArrayT, resolution: Operand, xp: Namespace = NUMPY) -> ArrayT:
    """Values on their rounding step, where they have one."""
    step = xp.where(resolution > 0, resolution, 1.0)
    return xp.where(resolution > 0, xp.round(values / step) * step, values)


def censoring_point(threshold: ArrayT, resolution: Operand, xp: Namespace = NUMPY) -> ArrayT:
    """The upper edge of the last rounding interval whose record does not exceed the threshold."""
    step = xp.where(resolution > 0, resolution, 1.0)
    return xp.where(resolution > 0, (xp.floor(threshold / step + 1e-3) + 0.5) * step, threshold)


class Tail(ABC):
    """A distribution that is specified only above a threshold."""

    @abstractmethod
    def log_survival(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """log P(Z > z)"""

    @abstractmethod
    def log_density(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """The log of the density at z."""

    @abstractmethod
    def level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        """The inverse of ``log_survival``."""

    def log_cdf(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return xp.log(-xp.expm1(self.log_survival(z, xp)))

    def interval(
        self, value: ArrayT, cut: Operand, resolution: Operand, xp: Namespace = NUMPY
    ) -> tuple[ArrayT, ArrayT]:
        """The log survival at both ends of an exceedance's rounding interval."""
        lower = xp.maximum(value - resolution / 2, cut)
        return self.log_survival(lower, xp), self.log_survival(value + resolution / 2, xp)

    def log_exceedance(
        self, value: ArrayT, cut: Operand, resolution: Operand, xp: Namespace = NUMPY
    ) -> ArrayT:
        """The log chance of a value's rounding interval, or its log density if it is exact."""
        at_lower, at_upper = self.interval(value, cut, resolution, xp)
        # The unused branch gets a harmless argument, or it would put NaN in the gradient.
        gap = xp.where(resolution > 0, xp.minimum(at_upper - at_lower, -1e-300), -1.0)
        return xp.where(
            resolution > 0, at_lower + xp.log(-xp.expm1(gap)), self.log_density(value, xp)
        )

    def log_likelihood(
        self, value: ArrayT, cut: Operand, resolution: Operand, xp: Namespace = NUMPY
    ) -> ArrayT:
        """With every value up to the cut censored."""
        above = self.log_exceedance(xp.maximum(value, cut), cut, resolution, xp)
        return xp.where(value > cut, above, self.log_cdf(xp.asarray(cut), xp))


@dataclass(frozen=True)
class Weibull(Tail):
    """P(Z > z) = exp(−(z/δ)^γ)"""

    shape: Operand
    log_scale: Operand

    def log_survival(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return -xp.exp(self.shape * (xp.log(z) - self.log_scale))

    def log_density(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        log_hazard = self.shape * (xp.log(z) - self.log_scale)
        return xp.log(self.shape) - xp.log(z) + log_hazard - xp.exp(log_hazard)

    def level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return xp.exp(self.log_scale + xp.log(-log_survival) / self.shape)


def _log_power(x: ArrayT, power: Operand, xp: Namespace) -> ArrayT:
    """log((1 + power·x)^(1/power)), which is x at a power of 0.

    Beyond the end point it is huge, with the sign of x, but finite for the gradient's sake.
    """
    power = _off_zero(power, xp)
    product = power * x
    inside = product > -1
    beyond = xp.where(x > 0, -1e6, 1e6) * product
    return xp.where(inside, xp.log1p(xp.where(inside, product, 0.0)) / power, beyond)


def _inverse_log_power(value: ArrayT, power: Operand, xp: Namespace) -> ArrayT:
    power = _off_zero(power, xp)
    return xp.expm1(power * value) / power


def _off_zero(power: Operand, xp: Namespace) -> Array:
    return power + 2e-7 * (xp.abs(power) < 1e-7)


@dataclass(frozen=True)
class _Excesses(Tail):
    """A tail through the threshold u, with the chance ζ of exceeding it and an excess scale σ."""

    shape: Operand
    log_scale: Operand
    logit_rate: Operand
    threshold: Operand

    def _log_rate(self, xp: Namespace) -> Array:
        return -xp.log1p(xp.exp(-self.logit_rate))

    def _excess(self, z: ArrayT, xp: Namespace) -> ArrayT:
        return (z - self.threshold) * xp.exp(-self.log_scale)


@dataclass(frozen=True)
class Pareto(_Excesses):
    """P(Z > z) = ζ·(1 + ξ·(z − u)/σ)^(−1/ξ)"""

    def log_survival(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return self._log_rate(xp) - _log_power(self._excess(z, xp), self.shape, xp)

    def log_density(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        hazard = _log_power(self._excess(z, xp), self.shape, xp)
        slope = xp.where(hazard < 1e6, 1 + self.shape, 1.0)
        return self._log_rate(xp) - self.log_scale - slope * hazard

    def level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        growth = _inverse_log_power(self._log_rate(xp) - log_survival, self.shape, xp)
        return self.threshold + xp.exp(self.log_scale) * growth


@dataclass(frozen=True)
class GeneralisedWeibull(_Excesses):
    """P(Z > z) = exp(−y·(1 + θ·(z − u)/(σ·y))^(1/θ)), with y = −log ζ and ``shape`` θ.

    For θ > 0 that is a Weibull of shape 1/θ whose origin lies at u − σ·y/θ.
    """

    def _log_growth(self, z: ArrayT, xp: Namespace) -> ArrayT:
        """The log of the cumulative hazard over its value at the threshold."""
        growth = _log_power(-self._excess(z, xp) / self._log_rate(xp), self.shape, xp)
        return xp.minimum(xp.maximum(growth, -30.0), 30.0)

    def log_survival(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return self._log_rate(xp) * xp.exp(self._log_growth(z, xp))

    def log_density(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        growth = self._log_growth(z, xp)
        return self._log_rate(xp) * xp.exp(growth) + (1 - self.shape) * growth - self.log_scale

    def level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        log_rate = self._log_rate(xp)
        growth = _inverse_log_power(xp.log(log_survival / log_rate), self.shape, xp)
        return self.threshold - xp.exp(self.log_scale) * log_rate * growth
