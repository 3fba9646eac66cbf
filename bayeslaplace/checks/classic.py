"""Return levels by the classic methods, from annual maxima on (year, station) with NaN for gaps.

A T-year level is here passed 1/T times a year on average, so a year's chance of staying under it
is exp(−1/T).
"""

import numpy as np
from scipy import optimize, special, stats


def annual_maxima(values: np.ndarray, years: np.ndarray, per_year: float) -> np.ndarray:
    """A year that lacks over a fifth of its records has none."""
    rows = []
    for days in (values[years == year] for year in np.unique(years)):
        is_whole = np.isfinite(days).sum(axis=0) >= 0.8 * per_year
        rows.append(np.where(is_whole, np.fmax.reduce(days), np.nan))
    return np.array(rows)


def _columns(maxima: np.ndarray) -> list[np.ndarray]:
    return [column[~np.isnan(column)] for column in maxima.T]


def gumbel_levels(maxima: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """On (period, station), from a maximum-likelihood Gumbel fit at each station alone."""
    locations, scales = np.transpose([stats.gumbel_r.fit(x) for x in _columns(maxima)])
    return locations + scales * np.log(periods)[:, None]


def index_flood_levels(maxima: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """On (period, station), from one regional GEV fitted by L-moments (Hosking and Wallis).

    Stations share it up to a factor, or up to a shift where their maxima differ in sign.
    """
    columns = _columns(maxima)
    means, spreads, skews = np.transpose([stats.lmoment(x, [1, 2, 3]) for x in columns])
    is_one_sign = np.nanmin(maxima) >= 0 or np.nanmax(maxima) <= 0
    units, years = np.abs(means) if is_one_sign else np.ones(len(means)), list(map(len, columns))
    spread, skew = np.average([spreads / units, skews], axis=1, weights=years)

    def l_skewness(xi: float) -> float:
        return 2 * special.boxcox(3, xi) / special.boxcox(2, xi) - 3

    xi = optimize.brentq(lambda xi: l_skewness(xi) - np.clip(skew, -0.7, 0.8), -4, 0.95) + 1e-7
    scale = spread / (special.boxcox(2, xi) * special.gamma(1 - xi))
    above_mean = scale * (special.boxcox(periods, xi) - (special.gamma(1 - xi) - 1) / xi)
    return means + np.outer(above_mean, units)
