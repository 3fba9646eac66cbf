"""The tails that come with the package."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import pymc as pm

from ..maths.namespace import NUMPY, Array, ArrayT, Namespace, Operand
from ..maths.tails import GeneralisedWeibull, Pareto, Tail, Weibull
from .parameters import Link, Parameter
from .priors import LINEAR_BUT_NEAR_ZERO, positive_spread
from .tails import Anchor, TailFamily
from .unknowns import Values


@dataclass(frozen=True)
class _ClosedForm(TailFamily):
    @abstractmethod
    def _law(self, values: Values, xp: Namespace) -> Tail:
        """The distribution, whose formulas are in ``maths``."""

    def log_survival(self, z: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        return self._law(values, xp).log_survival(z, xp)

    def log_density(self, z: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        return self._law(values, xp).log_density(z, xp)

    def level(self, log_survival: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        return self._law(values, xp).level(log_survival, xp)


class _WeibullShape(Link):
    keeps_effects_apart = True


class _WeibullScale(Link):
    """The coordinates act on the log cumulative hazard at the threshold, γ·(log u − log δ)."""

    def __init__(self, declared: Parameter, rate: Operand) -> None:
        super().__init__(declared)
        self._rate = rate

    def gain(self, typical_shape: Operand) -> Operand:
        return -typical_shape

    def offset(self, xp: Namespace) -> Array:
        return xp.log(-xp.log(self._rate))


@dataclass(frozen=True)
class WeibullTail(_ClosedForm):
    """P(Z > z) = exp(−(z/δ)^γ) above the threshold: the tail of Opitz (2016).

    It takes the arguments of ``TailFamily``: ``scale`` is the formula for log δ, and ``shape`` is
    γ. Its ``shape_effects`` change the tail's decay, not the chance of exceeding the threshold.

    Examples
    --------
    >>> tail = bl.WeibullTail("1 + dist_sea_km", site_effects=True)

    References
    ----------
    Opitz (2016). Modeling asymptotically independent spatial extremes based on Laplace random
    fields. arXiv:1507.02537.
    """

    def parameters(self, anchor: Anchor) -> Mapping[str, Parameter | Link]:
        scale = Parameter("weibull_scale", self.scale, typical=anchor.threshold, lower=0)
        return {
            "shape": _WeibullShape(Parameter("weibull_shape", self.shape, typical=1.5, lower=0)),
            "scale": _WeibullScale(scale, anchor.rate),
        }

    def _law(self, values: Values, xp: Namespace) -> Tail:
        shape, log_scale = values["shape"], xp.log(values["scale"])
        if "shape_effect" not in values:
            return Weibull(shape, log_scale)
        pivot, change = xp.log(values["threshold"]), xp.exp(values["shape_effect"])
        return Weibull(shape * change, pivot + (log_scale - pivot) / change)


@dataclass(frozen=True)
class _Excesses(_ClosedForm):
    _: KW_ONLY
    rate: str | None = None

    def _rate(self, name: str, anchor: Anchor) -> Parameter:
        formula = self.rate or self.scale
        return Parameter(name, formula, typical=anchor.rate, spread=1.5, lower=0, upper=1)

    def _scale(self, name: str, anchor: Anchor) -> Parameter:
        return Parameter(name, self.scale, typical=anchor.mean_excess, spread=1.5, lower=0)

    def _through_threshold(self, values: Values, xp: Namespace) -> tuple[Array, Array, Array]:
        rate = values["rate"]
        return xp.log(values["scale"]), xp.log(rate) - xp.log1p(-rate), values["threshold"]


class _ParetoShape(Link):
    least = -1.0

    def is_regular(self, value: float) -> bool:
        return value >= -0.5


@dataclass(frozen=True)
class ParetoTail(_Excesses):
    """A generalised Pareto tail, P(Z > z) = ζ·(1 + ξ·(z − u)/σ)^(−1/ξ).

    It takes the arguments of ``TailFamily``: ``scale`` is the formula for log σ, and ``shape`` is
    ξ. The records may be negative.

    Parameters
    ----------
    rate
        A formula for the logit of ζ, the chance of exceeding u. By default that of the scale.

    Examples
    --------
    >>> tail = bl.ParetoTail("1 + dist_sea_km", above="own")
    """

    def parameters(self, anchor: Anchor) -> Mapping[str, Parameter | Link]:
        return {
            "shape": _ParetoShape(Parameter("pareto_shape", self.shape, typical=0.05, spread=0.3)),
            "scale": self._scale("pareto_scale", anchor),
            "rate": self._rate("pareto_rate", anchor),
        }

    def _law(self, values: Values, xp: Namespace) -> Tail:
        return Pareto(values["shape"], *self._through_threshold(values, xp))


class _NeverQuiteAlike(Link):
    """Stations always differ a little, so the prior of their spread vanishes at 0."""

    def effect_prior(self, name: str) -> Array:
        return self.effect_spread / 10 * positive_spread(f"{name}_raw", 5)


class _Curvature(_NeverQuiteAlike):
    """The link is θ = 1/γ, in which the likelihood stays smooth through 0."""

    word = "inverse"

    def default(self, name: str) -> Array:  # type: ignore[override]
        """θ is Normal(1, 0.5), cut at 0: it spans temperature (near 0) to floods (near 2)."""
        tenths = pm.TruncatedNormal(
            f"{name}_raw", 10, 5, lower=0, default_transform=LINEAR_BUT_NEAR_ZERO
        )
        return 10 / tenths

    def is_regular(self, value: float) -> bool:
        return value > 0

    def forward(self, value: Operand, xp: Namespace = NUMPY) -> Array:
        return 1 / xp.asarray(value)

    def inverse(self, linked: Array, xp: Namespace = NUMPY) -> Array:
        return 1 / linked


@dataclass(frozen=True)
class GeneralisedWeibullTail(_Excesses):
    """The Weibull tail with a location: P(Z > z) = exp(−((z − μ)/δ)^γ) above the threshold u.

    The location frees the tail's curvature from its rate and its scale. It is fitted as

        P(Z > z) = exp(−y·(1 + (z − u)/(γ·σ·y))^γ),  y = −log ζ,

    where ζ is the chance of exceeding u, and σ is the scale of small excesses. A shape γ of 1 is
    an exponential tail; a larger one is lighter, and a smaller one heavier. The records may be
    negative.

    It takes the arguments of ``TailFamily``: ``scale`` is the formula for log σ, and ``shape`` is
    γ. A formula or effects for the shape act on 1/γ.

    Parameters
    ----------
    rate
        A formula for the logit of ζ. By default that of the scale. With a threshold per station,
        its site terms predict the threshold at new sites.

    Examples
    --------
    >>> import bayeslaplace as bl
    >>> tail = bl.GeneralisedWeibullTail("1 + dist_sea_km", above="own", site_effects=True)
    """

    def parameters(self, anchor: Anchor) -> Mapping[str, Parameter | Link]:
        shape = Parameter("weibull_shape", self.shape, typical=1.0, spread=0.6, lower=0)
        return {
            "shape": _Curvature(shape),
            "scale": _NeverQuiteAlike(self._scale("weibull_excess_scale", anchor)),
            "rate": self._rate("weibull_rate", anchor),
        }

    def _law(self, values: Values, xp: Namespace) -> Tail:
        return GeneralisedWeibull(1 / values["shape"], *self._through_threshold(values, xp))
