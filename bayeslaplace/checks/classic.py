"""Return levels by the classic methods, from annual maxima on (year, station) with NaN for gaps.

Periods are per year: a year passes the T-year level with the chance 1/T.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

from ..model.peaks.sizes import has_floor

_LOG_SPREAD_VARIANCE = 0.9  # the sampling variance of a log L-scale, times the number of years


def annual_maxima(values: NDArray, years: NDArray, per_year: float) -> NDArray:
    """A year that lacks over a fifth of its records has none."""
    rows = []
    for days in (values[years == year] for year in np.unique(years)):
        is_whole = np.isfinite(days).sum(axis=0) >= 0.8 * per_year
        rows.append(np.where(is_whole, np.fmax.reduce(days), np.nan))
    return np.array(rows)


def can_be_fitted(maxima: NDArray, fewest_years: int) -> NDArray[np.bool_]:
    """Which stations have so many maxima, and not all alike."""
    varies = np.fmax.reduce(maxima) > np.fmin.reduce(maxima)
    return varies & (np.isfinite(maxima).sum(axis=0) >= fewest_years)


def are_amounts(records: NDArray) -> bool:
    """Whether stations compare by ratios, as for rain or flow, or by differences, as for heat."""
    return bool(np.nanmin(records) >= 0) and has_floor(records)


def _columns(maxima: NDArray) -> list[NDArray]:
    return [column[~np.isnan(column)] for column in maxima.T]


def _reduced_periods(periods: NDArray) -> NDArray:
    """On (period, 1): the years between events, which is about half a year under the period."""
    return -1 / np.log1p(-1 / periods[:, None])


def gumbel_levels(maxima: NDArray, periods: NDArray) -> NDArray:
    """On (period, station), from a maximum-likelihood Gumbel fit at each station alone."""
    locations, scales = np.transpose([stats.gumbel_r.fit(x) for x in _columns(maxima)])
    return locations + scales * np.log(_reduced_periods(periods))


def gev_levels(maxima: NDArray, periods: NDArray) -> NDArray:
    """On (period, station), from a GEV fitted by L-moments at each station alone."""
    moments = [stats.lmoment(x, [1, 2, 3]) for x in _columns(maxima)]
    return np.hstack([mean + spread * _growth(skew, periods) for mean, spread, skew in moments])


def pooled_gev_levels(maxima: NDArray, periods: NDArray, by_ratios: bool) -> NDArray:
    """On (period, station), from GEVs fitted by L-moments with one shape for all stations.

    Each station keeps its mean. Its log L-scale is shrunk to a regression on the means, or
    ``by_ratios`` on their logs, as far as the stations' scatter about it is sampling noise.
    """
    columns = _columns(maxima)
    years = np.array([len(column) for column in columns])
    means, spreads, skews = np.transpose([stats.lmoment(x, [1, 2, 3]) for x in columns])
    sizes = np.log(np.abs(means)) if by_ratios else means
    spreads = np.exp(_shrunk(np.log(spreads), sizes, years))
    return means + spreads * _growth(np.average(skews, weights=years), periods)


def _shrunk(log_spreads: NDArray, sizes: NDArray, years: NDArray) -> NDArray:
    design = np.column_stack([np.ones(len(sizes)), sizes - sizes.mean()])
    weights = np.sqrt(years)
    line = design @ np.linalg.lstsq(weights[:, None] * design, weights * log_spreads)[0]
    residuals = log_spreads - line
    noise = _LOG_SPREAD_VARIANCE / years
    between = max(np.mean(residuals**2 - noise), 0)
    return line + between / (between + noise) * residuals


def _growth(l_skewness: float, periods: NDArray) -> NDArray:
    """On (period, 1): a GEV's levels above its mean, in L-scales."""

    def residual(xi: float) -> float:
        return (
            2 * special.boxcox(3, xi) / special.boxcox(2, xi) - 3 - np.clip(l_skewness, -0.7, 0.8)
        )

    xi = optimize.brentq(residual, -4, 0.95) + 1e-7
    gamma = special.gamma(1 - xi)
    above_mean = special.boxcox(_reduced_periods(periods), xi) - (gamma - 1) / xi
    return above_mean / (special.boxcox(2, xi) * gamma)
