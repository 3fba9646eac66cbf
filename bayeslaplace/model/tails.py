"""The marginal tails that a Model can take, with their priors."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

import numpy as np

from ..maths.namespace import Array, Namespace
from ..maths.tails import Pareto, Tail, Weibull
from ..messages import listed
from .effects import HYPERPARAMETERS, Effects
from .formula import parse
from .parameters import Known, Parameter, plain, positive, regression
from .priors import Setting, check_setting, is_fixed


@dataclass(frozen=True)
class TailFamily:
    """A parametric distribution above a threshold; below it the records speak for themselves.

    Parameters
    ----------
    scale
        A formula for the log scale, in covariates that are coordinates of the data.
    resolution
        The rounding step of the records. ``"auto"`` detects it per station; 0 means exact.
    above
        The threshold in the data's units. By default, the Model's quantile of all records.
    shape
        A number fixes the shape, and a prior replaces the default.
    coefficients
        The same for terms of the scale, by name and in the covariates' own units.
    """

    scale: str = "1"
    resolution: float | str = "auto"
    _: KW_ONLY
    above: float | None = None
    shape: Setting = None
    coefficients: Mapping[str, Setting] = field(default_factory=dict)

    _family: ClassVar[str]

    def __post_init__(self) -> None:
        for formula in self._formulas().values():
            parse(formula)
        if self.resolution != "auto" and not (
            is_fixed(self.resolution) and 0 <= float(self.resolution) < np.inf
        ):
            raise ValueError(f'resolution must be "auto", 0 or a step; got {self.resolution!r}.')
        if self.above is not None and not (is_fixed(self.above) and np.isfinite(self.above)):
            raise ValueError(f"above must be one number in the data's units; got {self.above!r}.")
        for term, setting in self.coefficients.items():
            check_setting(term, setting)

    def _formulas(self) -> dict[str, str]:
        """The formula of each vector of coefficients."""
        return {f"{self._family}_log_scale": self.scale}

    def _scale_settings(self, terms: list[str]) -> list[Setting]:
        if unknown := set(self.coefficients) - set(terms):
            raise ValueError(
                f"coefficients names {listed(sorted(unknown))}, "
                f"but the terms are {listed(terms, 30)}."
            )
        return [self.coefficients.get(term) for term in terms]

    def _anchors(self, threshold: float, rate: float, mean_excess: float) -> Known:
        """The constants that free the coordinates of the data's units."""
        raise NotImplementedError

    def _parameters(self, terms: dict[str, list[str]]) -> list[Parameter]:
        raise NotImplementedError

    def _effects(self, stations: int, seasons: int) -> list[Effects]:
        return []

    def _at(self, known: Known, xp: Namespace) -> Tail:
        """The tail at the sites whose designs are in ``known``, which may hold many draws."""
        raise NotImplementedError


def _predictor(name: str, known: Known) -> Array:
    return known[name] @ known[f"{name}_design"].T


def _weibull_gain(known: Known) -> Array:
    """The coordinates act on the log cumulative hazard at the threshold, γ·(log u − log δ)."""
    return -known["weibull_shape"]


@dataclass(frozen=True)
class WeibullTail(TailFamily):
    """P(Z > z) = exp(−(z/δ)^γ) above the threshold, with log δ given by the formula ``scale``.

    It takes the arguments of ``TailFamily``. The formula may also use coordinates on ``time``,
    ``year`` and ``harmonics(n)``.

    Parameters
    ----------
    site_effects
        Add to log δ an effect per station: a Gaussian process plus a local exposure.
    shape_effects
        The same for log γ. It changes the tail's decay, not the chance of exceeding.
    season_effects
        Add to log δ an independent effect per season (one winter, or one year).
    effect_priors
        Numbers or priors for those effects' spreads and range, by their posterior names.
    """

    _: KW_ONLY
    site_effects: bool = False
    shape_effects: bool = False
    season_effects: bool = False
    effect_priors: Mapping[str, Setting] = field(default_factory=dict)

    _family = "weibull"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("shape", self.shape, 0)
        for name, setting in self.effect_priors.items():
            if name not in HYPERPARAMETERS:
                raise ValueError(f"effect_priors takes {listed(HYPERPARAMETERS)}; got {name!r}.")
            check_setting(name, setting, 0)

    def _anchors(self, threshold: float, rate: float, mean_excess: float) -> Known:
        if threshold <= 0:
            raise ValueError(
                f"A Weibull tail needs a positive threshold, and this one is {threshold:g}. "
                "Raise the threshold, or use bl.ParetoTail, which takes any values."
            )
        return {
            "weibull_log_scale_pivot": np.log(threshold),
            "weibull_log_scale_offset": np.log(-np.log(rate)),
        }

    def _parameters(self, terms: dict[str, list[str]]) -> list[Parameter]:
        settings = self._scale_settings(terms["weibull_log_scale"])
        return [
            positive("weibull_shape", self.shape, 1.5, 1.0),
            *regression("weibull_log_scale", settings, _weibull_gain, 1.0),
        ]

    def _effects(self, stations: int, seasons: int) -> list[Effects]:
        groups = [
            Effects("site_effect", stations, _weibull_gain, self.effect_priors),
            Effects("shape_effect", stations, lambda _: 1.0, self.effect_priors),
            Effects("season_effect", seasons, _weibull_gain, self.effect_priors),
        ]
        return [group for group in groups if getattr(self, f"{group.name}s")]

    def _at(self, known: Known, xp: Namespace) -> Tail:
        log_scale = _predictor("weibull_log_scale", known) + known.get("site_effect", 0.0)
        shape = xp.asarray(known["weibull_shape"])[..., None]
        if self.shape_effects:
            pivot, change = known["weibull_log_scale_pivot"], xp.exp(known["shape_effect"])
            return Weibull(shape * change, pivot + (log_scale - pivot) / change)
        return Weibull(shape, log_scale)


@dataclass(frozen=True)
class ParetoTail(TailFamily):
    """A generalised Pareto tail, P(Z > z) = ζ·(1 + ξ·(z − u)/σ)^(−1/ξ), for rain and the like.

    It takes the arguments of ``TailFamily``; ``scale`` is the formula for log σ. The records may
    be negative.

    Parameters
    ----------
    rate
        A formula for the logit of ζ, the chance of exceeding u. By default that of the scale.
    """

    _: KW_ONLY
    rate: str | None = None

    _family = "pareto"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("shape", self.shape, -1)

    def _formulas(self) -> dict[str, str]:
        return super()._formulas() | {"pareto_logit_rate": self.rate or self.scale}

    def _anchors(self, threshold: float, rate: float, mean_excess: float) -> Known:
        return {
            "pareto_threshold": threshold,
            "pareto_log_scale_pivot": np.log(mean_excess),
            "pareto_log_scale_offset": 0.0,
            "pareto_logit_rate_pivot": np.log(rate / (1 - rate)),
            "pareto_logit_rate_offset": 0.0,
        }

    def _parameters(self, terms: dict[str, list[str]]) -> list[Parameter]:
        settings = self._scale_settings(terms["pareto_log_scale"])
        return [
            plain("pareto_shape", self.shape, 0.05, 0.3),
            *regression("pareto_log_scale", settings, lambda _: 1.0, 1.5),
            *regression(
                "pareto_logit_rate", [None] * len(terms["pareto_logit_rate"]), lambda _: 1.0, 1.5
            ),
        ]

    def _at(self, known: Known, xp: Namespace) -> Tail:
        return Pareto(
            xp.asarray(known["pareto_shape"])[..., None],
            _predictor("pareto_log_scale", known),
            _predictor("pareto_logit_rate", known),
            xp.asarray(known["pareto_threshold"])[None],
        )
