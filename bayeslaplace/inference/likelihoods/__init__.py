"""The likelihoods that ``inference=`` chooses between."""

import functools

from ...messages import listed
from ...model.spec import Spec
from .base import Likelihood
from .joint import Joint
from .latent import Latent
from .one_station import OneStation, OneStationOfPeaks
from .pairs import Pairs
from .two_stage import TwoStage

LIKELIHOODS: dict[str, type[Likelihood]] = {
    "two-stage": TwoStage,
    "pairs": Pairs,
    "latent": Latent,
    "joint": Joint,
}


@functools.lru_cache(maxsize=4)  # ranking the records takes longer than much that asks for it
def likelihood_of(spec: Spec) -> Likelihood:
    """It refuses the options that this likelihood cannot take."""
    options = spec.options
    if options.inference not in tuple(LIKELIHOODS):
        raise ValueError(
            f"inference must be one of {tuple(LIKELIHOODS)}; got {options.inference!r}."
        )
    kind = LIKELIHOODS[options.inference]
    if not spec.is_spatial:
        kind = OneStationOfPeaks if spec.peaks else OneStation
    if spec.peaks and (spec.history or not kind.takes_peaks):
        raise ValueError(
            'history= and inference="joint" need a tail of days, such as '
            "bl.GeneralisedWeibullTail, in place of PeakTail."
        )
    if (used := options.spatial.storm_options) and not kind.takes_storm_options:
        raise ValueError(
            f'{listed(used)} can be fitted only with inference="pairs", to two or more stations.'
        )
    return kind(spec)
