"""Tail dependence and return periods as the records show them, without a model."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..data.calendar import day_numbers, has_dates, season_years
from ..data.projection import Plane
from ..data.records import checked_records, site_table
from ..model.ranks import Ranks
from ..model.spec import Spec
from ..predict.clustering import highest_before
from ..predict.results import checked_numbers
from .classic import annual_maxima

QUANTILES = (0.9, 0.95, 0.975, 0.99, 0.995)
_HILL_SHARE = 0.05
_PAIRS_AT_ONCE = 16  # so that they stay in the processor's cache

type Pairs = tuple[np.ndarray, np.ndarray]


def record_years(spec: Spec) -> np.ndarray:
    """The year to whose maximum each record counts."""
    if has_dates(spec.records["time"]):
        return season_years(spec.upward)
    return np.arange(len(spec.records)) // spec.records_per_year


def observed_periods(spec: Spec, series: np.ndarray, per: str) -> tuple[np.ndarray, np.ndarray]:
    """The periods and values of a series' days, storm peaks or annual maxima.

    In n days, or n whole years, the k-th most extreme is exceeded once in (n + 1)/k of them.
    """
    time = spec.records["time"]
    direction = spec.options.direction
    values = direction * series
    unit = spec.records_per_year
    if per == "year":
        values = annual_maxima(values[:, None], record_years(spec), unit).ravel()
        unit = 1
    count = np.isfinite(values).sum()
    if per == "storm":
        days = day_numbers(time)
        after = highest_before(values[::-1], -days[::-1])[::-1]
        values = values[(values > highest_before(values, days)) & (values >= after)]
    values = np.sort(values[np.isfinite(values)])[::-1]
    return (count + 1) / np.arange(1, len(values) + 1) / unit, direction * values


def tail_correlations(ranks: np.ndarray, quantiles: ArrayLike, pairs: Pairs) -> np.ndarray:
    """λ_u on (quantile, pair), from the days on which both stations report."""
    present, rows = (~np.isnan(ranks)).astype("f4"), []  # whose sums are exact
    highest = np.fmax.reduce(ranks, axis=1)
    for quantile in np.atleast_1d(quantiles):
        days = highest > quantile
        above = (ranks[days] > quantile).astype("f4")
        alone, both = (np.asarray(above.T @ other, float) for other in (present[days], above))
        with np.errstate(invalid="ignore"):
            rows.append(2 * both[pairs] / (alone + alone.T)[pairs])
    return np.array(rows)


def hill_coefficients(ranks: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Hill's estimate of ρ, from the top 5% of each pair's minimum on the Pareto scale."""
    present = (~np.isnan(ranks)).astype("f4")
    most = int(_HILL_SHARE * len(ranks)) + 1
    used = (_HILL_SHARE * (present.T @ present)[pairs].astype(float)).astype(int)
    chances = np.fmin(1 - ranks.T, 2).astype("f4", order="C")
    lowest = []
    for start in range(0, len(used), _PAIRS_AT_ONCE):
        first, second = (chances[stations[start : start + _PAIRS_AT_ONCE]] for stations in pairs)
        np.maximum(first, second, out=first).partition(most - 1)
        lowest.append(np.sort(first[:, :most]))
    top = -np.log(np.concatenate(lowest), dtype=float)
    excess = np.maximum(top - top[np.arange(len(top)), used, None], 0).sum(axis=1)
    return np.where(used >= 5, excess / np.maximum(used, 1), np.nan)


def empirical_dependence(data: xr.DataArray, quantiles: ArrayLike = QUANTILES) -> xr.Dataset:
    """For each pair of stations: the tail correlation λ_u and the residual coefficient ρ.

    The coordinates give each pair's distance, and its bearing from 0° to 180°. A λ_u that falls
    as u rises, with ρ under 1, is the asymptotic independence that these models assume.
    """
    records = checked_records(data)
    levels = checked_numbers("quantiles", quantiles)
    stations = site_table(records)
    if len(stations) < 2 or not ((levels > 0) & (levels < 1)).all():
        raise ValueError("Dependence needs two or more stations, and quantiles between 0 and 1.")
    first, second = np.triu_indices(len(stations), 1)
    places = Plane.around(stations).places(stations)
    ranks = Ranks(records.to_numpy()).probabilities()
    east, north = (places[first] - places[second]).T
    labels = stations.index.to_numpy(dtype=str)
    return xr.Dataset(
        {
            "tail_correlation": (
                ("quantile_level", "pair"),
                tail_correlations(ranks, levels, (first, second)),
            ),
            "residual_coefficient": ("pair", hill_coefficients(ranks, (first, second))),
        },
        {
            "quantile_level": levels,
            "site": ("pair", labels[first]),
            "other_site": ("pair", labels[second]),
            "distance_km": ("pair", np.hypot(east, north)),
            "bearing": ("pair", np.degrees(np.arctan2(east, north)) % 180),
        },
    )
