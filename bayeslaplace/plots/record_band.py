"""Where a record's highest values should fall on a return-level plot, if the fit is right."""

import numpy as np
import xarray as xr

from ..data.calendar import day_numbers
from ..data.rounding import detect_resolution
from ..model.spec import Spec
from ..predict.clustering import QUIET_DAYS
from .canvas import quantiles

_SIMULATIONS = 2000


def wider_periods(spec: Spec, shown: np.ndarray, per: str) -> np.ndarray:
    """``shown``, and periods on either side of it to which a ranked value may stray."""
    per_year = spec.records_per_year
    if per == "year":
        below = np.array([1.001, 1.02])
    else:
        below = np.maximum(shown[0] / np.array([4, 2]), 2 / per_year)
    above = len(spec.records) / per_year * np.array([1.0, 5.0, 25.0, 125.0])
    return np.unique([*below, *shown, *above[above > shown[-1]]])


def record_band(
    spec: Spec,
    series: np.ndarray,
    periods: np.ndarray,
    levels: xr.DataArray,
    seed: int | None,
) -> np.ndarray:
    """The quantiles of the values that are plotted at ``periods``, from the highest down.

    In a new record, the k-th highest value is passed as often as the k-th arrival of a Poisson
    process says. Each simulated record takes one posterior draw of ``levels`` (sample, period).
    """
    rng = np.random.default_rng(seed)
    per = levels["per"].item()
    count = len(periods)
    sizes = _storm_lengths(spec, series) if per == "day" else np.ones(1, int)
    arrivals = sizes.mean() * rng.standard_exponential((_SIMULATIONS, count)).cumsum(axis=1)
    if sizes.max() > 1:  # the days of one storm arrive together
        arrivals = np.array([np.repeat(row, rng.choice(sizes, count))[:count] for row in arrivals])
    if per == "year":  # among n maxima, the k-th highest is passed with a Beta(k, n + 1 − k) chance
        rest = rng.standard_gamma(round(periods[0]) - count, (_SIMULATIONS, 1))
        drawn = (arrivals[:, -1:] + rest) / arrivals
    else:
        drawn = periods[0] / arrivals

    def rarity(years: np.ndarray) -> np.ndarray:
        return -np.log(-np.log1p(-1 / years)) if per == "year" else np.log(years)

    knots = rarity(levels["period"].to_numpy())
    curves = levels.to_numpy()
    rarities = rarity(drawn)
    values = np.array(
        [np.interp(x, knots, curves[i % len(curves)]) for i, x in enumerate(rarities)]
    )
    step = detect_resolution(series[:, None]).item()
    return quantiles(values + step * rng.uniform(-0.5, 0.5, values.shape))


def _storm_lengths(spec: Spec, series: np.ndarray) -> np.ndarray:
    """How many days each storm spent above about the 1-year level."""
    known = np.flatnonzero(np.isfinite(series))
    count = max(round(len(known) / spec.records_per_year), 10)
    top = known[np.argsort(-spec.options.direction * series[known], kind="stable")[:count]]
    days = np.sort(day_numbers(spec.records["time"])[top])
    return np.bincount(np.append(0, np.diff(days) > QUIET_DAYS).cumsum())
