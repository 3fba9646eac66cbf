"""Gives up the draws under which a station's own record could hardly have happened.

L-moments barely notice the highest peak, so they leave room for a tail that ends below it. That
draw would give a measured event an infinite return period.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...maths.tails import GeneralisedWeibull
from ...messages import listed, warn
from ...model.spec import Spec

_UNLIKELY = 1e-3  # one station in the largest network has such a record by chance
_FEWEST_KEPT = 0.02  # of the draws, or one false value would leave no interval


def allowing_records(spec: Spec, numbers: NDArray, rng: np.random.Generator) -> NDArray:
    """The draws on (size, scale or shape; draw; station), weighted at each station by the chance of
    its record where that is under ``_UNLIKELY``. A draw that is given up becomes a copy of another.
    """
    log_chances = _log_chances(spec, numbers)
    best = np.quantile(log_chances, 1 - _FEWEST_KEPT, axis=0)
    weights = np.exp(np.minimum(log_chances - np.minimum(best, np.log(_UNLIKELY)), 0))
    if (is_freak := best < np.log(_UNLIKELY)).any():
        warn(
            f"At {listed(spec.stations.index[is_freak])}, the most extreme record lies far beyond "
            "the fitted tail. Check that value. If it is true, the rarest levels there are too "
            "mild: compare with a fit to that station alone."
        )
    allowed = numbers.copy()
    for station, weight in enumerate(weights.T):
        given_up = rng.random(len(weight)) > weight
        copied = rng.choice(len(weight), given_up.sum(), p=weight / weight.sum())
        allowed[:, given_up, station] = numbers[:, copied, station]
    return allowed


def _log_chances(spec: Spec, numbers: NDArray) -> NDArray:
    """On (draw, station): the log of the peaks expected above the record, in the days recorded."""
    summary, values = spec.peaks, spec.detrending(spec.values)
    assert summary is not None
    if spec.trend:
        values = values[spec.trend.in_season(spec.records["time"])]
    known = summary.is_estimated
    threshold, log_scale, shape = summary.tail(*numbers[..., known])
    peaks = GeneralisedWeibull(shape, log_scale, special.logit(np.exp(-summary.depth)), threshold)
    record, days = np.nanmax(values[:, known], axis=0), np.isfinite(values[:, known]).sum(axis=0)
    log_chances = np.zeros(numbers.shape[1:])
    log_chances[:, known] = np.log(days) + peaks.log_survival(record)
    return log_chances
