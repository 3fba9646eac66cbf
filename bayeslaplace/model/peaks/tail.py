"""The tail of the peaks of events, and the daily tail that follows from it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

from ...maths.namespace import ArrayT, Namespace
from ...maths.tails import GeneralisedWeibull
from ...messages import listed
from ..parameters import Link, Parameter
from ..priors import is_fixed
from ..tails import OWN, Anchor, TailFamily
from ..unknowns import Values

HIGH_DAYS = 5.5  # a year: 1.5% of all days
FEWEST_RECORDS_A_YEAR = 60
SURFACES = {
    "size": ("size_effect_sd", "size_effect_range_km", "size_exposure_sd"),
    "scale": ("site_effect_sd", "site_effect_range_km", "exposure_sd"),
    "shape": ("shape_effect_sd", "shape_effect_range_km", "shape_exposure_sd"),
}
_OPTIONS = {"scale", "resolution", "effect_priors", "quantile"}
_NEWTON_STEPS = 4


@dataclass(frozen=True)
class PeakTail(TailFamily):
    """A generalised Weibull tail for the peaks of events, pooled over the network.

    A record is a peak above z with the chance exp(−y·(1 + θ·(z − u)/(σ·y))^(1/θ)), where exp(−y)
    is that chance at the threshold u. θ is 1 for an exponential tail, more for a heavier one, and
    under 0 for a bounded one. The records choose how far apart peaks lie and how many a year
    count, from how long their events last. Each station has its own u, σ and θ.

    Parameters
    ----------
    scale
        A formula in the stations' covariates. It predicts the size of a site's levels, and with
        less freedom its scale and shape. Terms on time, such as ``year``, ``harmonics(n)`` or a
        coordinate on ``time``, move the whole distribution: amounts by a factor, and all else by a
        shift.
    resolution, effect_priors
        As in ``TailFamily``.
    quantile
        The events that count are those above about this quantile of a station's days. By default
        it leaves 5.5 days a year.

    Examples
    --------
    >>> import bayeslaplace as bl
    >>> tail = bl.PeakTail("1 + dist_sea_km")

    References
    ----------
    Hosking and Wallis (1997). Regional frequency analysis: an approach based on L-moments.
    """

    _: KW_ONLY
    above: float | str | Mapping[str, float] | None = OWN
    quantile: float | None = None

    fits_peaks = True

    def __post_init__(self) -> None:
        others = [field for field in dataclasses.fields(self) if field.name not in _OPTIONS]
        if chosen := [f.name for f in others if (getattr(self, f.name) or None) != _default(f)]:
            raise ValueError(
                f"PeakTail takes no {listed(chosen)}. For that, use a tail of days, such as "
                "bl.GeneralisedWeibullTail."
            )
        if self.quantile is not None and not (is_fixed(self.quantile) and 0.5 < self.quantile < 1):
            raise ValueError(f"quantile must lie between 0.5 and 1; got {self.quantile!r}.")
        super().__post_init__()

    def _hyperparameter_names(self) -> list[str]:
        return [name for names in SURFACES.values() for name in names]

    def parameters(self, anchor: Anchor) -> Mapping[str, Parameter | Link]:
        return {
            "shape": Parameter("tail_shape", typical=1.0),
            "scale": Parameter("tail_scale", self.scale, typical=anchor.mean_excess, lower=0),
            "rate": Parameter("peak_rate", self.scale, typical=anchor.rate, lower=0, upper=1),
        }

    def _peaks(self, values: Values, xp: Namespace) -> GeneralisedWeibull:
        logit_rate = xp.log(values["rate"]) - xp.log1p(-values["rate"])
        log_scale = xp.log(values["scale"])
        return GeneralisedWeibull(values["shape"], log_scale, logit_rate, values["threshold"])

    def log_survival(self, z: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        log_peaks = self._peaks(values, xp).log_survival(z, xp)
        return xp.minimum(log_days(log_peaks, values, xp), -1e-9)

    def log_density(self, z: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        peaks = self._peaks(values, xp)
        further = _further_days(peaks.log_survival(z, xp), values, xp)
        return peaks.log_density(z, xp) + xp.log1p((1 + values.get("shortening", 0.0)) * further)

    def level(self, log_survival: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        return self._peaks(values, xp).level(log_peaks(log_survival, values, xp), xp)


def _default(field: dataclasses.Field) -> object:
    return None if field.default is dataclasses.MISSING else field.default or None


def _further_days(log_chance: ArrayT, values: Values, xp: Namespace) -> ArrayT:
    """An event's days above a level beside its peak, where peaks pass it with this log chance."""
    rarity = xp.log(values["rate"]) - log_chance
    return (values.get("duration", 1.0) - 1) * xp.exp(-values.get("shortening", 0.0) * rarity)


def log_days(log_chance: ArrayT, values: Values, xp: Namespace) -> ArrayT:
    """The log chance that a day passes a level, from the log chance that it is a peak above it.
    Their ratio is the extremal index."""
    return log_chance + xp.log1p(_further_days(log_chance, values, xp))


def log_peaks(log_chance: ArrayT, values: Values, xp: Namespace) -> ArrayT:
    """The reverse, by Newton's method: the function is convex, with a slope from 1 to 2."""
    guess, shortening = log_chance, values.get("shortening", 0.0)
    for _ in range(_NEWTON_STEPS):
        further = _further_days(guess, values, xp)
        residual = guess + xp.log1p(further) - log_chance
        guess = guess - residual / (1 + shortening * further / (1 + further))
    return guess
