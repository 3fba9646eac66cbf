"""How a high quantile of each station's days follows some covariates on time.

The check loss is smoothed by a normal kernel, so that Newton's method applies and rounding does no
harm. Errors come from a sandwich over whole years, since the days of a hot year go together.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import optimize, special

from ...data.calendar import season_years
from .sizes import has_floor

FEWEST_YEARS = 4
_BANDWIDTH = 0.5  # in mean excesses
_SMALLEST_AMOUNT = 0.1  # of the threshold: a dry day needs a logarithm too
_HIGHEST_LEVERAGE = 0.75


def moves_by_ratios(records: NDArray) -> bool:
    """Amounts change by a factor, and all else by a shift."""
    return has_floor(records) and bool(np.nanquantile(records, 0.001, axis=0).min() >= 0)


def is_seasonal(columns: NDArray, month: NDArray) -> NDArray:
    """Whether the month explains most of each column."""
    explained = np.array([_monthly_means(column, month).var() for column in columns.T])
    return explained > columns.var(axis=0) / 2


def _monthly_means(values: NDArray, month: NDArray) -> NDArray:
    return (np.bincount(month, values) / np.maximum(np.bincount(month), 1))[month]


@dataclass(frozen=True)
class Slopes:
    """One coefficient at each station. On (year, station), ``influence`` is what a year adds to it,
    and ``exposure`` that year's share of its variance. ``overlap`` is the correlation that two
    stations' errors would have if their weather were the same."""

    value: NDArray
    influence: NDArray
    exposure: NDArray
    overlap: NDArray
    nominal_variance: NDArray  # if days were independent

    @property
    def residuals(self) -> NDArray:
        """The influences, enlarged by what the fit has taken out of them (HC2)."""
        leverage = self.exposure + 1 / (self.exposure > 0).sum(axis=0)
        return self.influence / np.sqrt(1 - np.minimum(leverage, _HIGHEST_LEVERAGE))

    @property
    def weights(self) -> NDArray:
        return (1 / self.nominal_variance) / (1 / self.nominal_variance).sum()

    @property
    def degrees_of_freedom(self) -> float:
        """Satterthwaite's, less a line's two: the first and last years decide a trend."""
        return max(1 / ((self.exposure @ self.weights) ** 2).sum() - 2, 2)


@dataclass(frozen=True)
class QuantileRegression:
    """``slopes`` has an entry per column, in the records' units or as the log of a factor, for the
    stations that ``is_estimated`` marks. ``mean_excess`` is a typical one on that scale."""

    slopes: list[Slopes]
    is_estimated: NDArray
    mean_excess: float
    year: NDArray  # of each record, from 0

    @classmethod
    def of(
        cls,
        records: xr.DataArray,
        direction: int,
        columns: NDArray,
        quantile: float,
        by_ratios: bool,
    ) -> Self | None:
        """None if no station can tell the columns apart. They should have an sd of about 1."""
        year = np.unique(season_years(direction * records), return_inverse=True)[1]
        month = records["time"].dt.month.to_numpy()
        design = np.column_stack([np.ones(len(columns)), columns])
        has_seasons = is_seasonal(columns, month).any()
        fits = []
        for record in records.to_numpy().T:
            heights = _heights(record, direction, quantile, by_ratios)
            fits.append(_Station.of(heights, design, quantile, year, month * (not has_seasons)))
        if not (stations := [fit for fit in fits if fit]):
            return None
        slopes = [_slopes(stations, design, year, k, direction) for k in range(1, design.shape[1])]
        mean_excess = float(np.median([station.mean_excess for station in stations]))
        return cls(slopes, np.array([fit is not None for fit in fits]), mean_excess, year)


def _heights(record: NDArray, direction: int, quantile: float, by_ratios: bool) -> NDArray:
    """The values on the scale on which they shift, with extremes upwards."""
    if not by_ratios or np.isnan(record).all():
        return direction * record
    threshold = direction * np.nanquantile(direction * record, quantile)
    if threshold <= 0:
        return np.full(len(record), np.nan)
    return direction * np.log(np.maximum(record, _SMALLEST_AMOUNT * threshold))


@dataclass(frozen=True)
class _Station:
    """``chance`` is each day's of passing the quantile, and ``score`` what happened less that.
    Both are 0 in gaps."""

    coefficients: NDArray
    inverse_hessian: NDArray
    chance: NDArray
    score: NDArray
    mean_excess: float

    @classmethod
    def of(
        cls, heights: NDArray, design: NDArray, quantile: float, year: NDArray, season: NDArray
    ) -> Self | None:
        """Each ``season`` keeps its own chance, or a year that lacks its summer would seem cold."""
        present = np.isfinite(heights)
        heights, x = heights[present], design[present]
        if len(np.unique(year[present])) < FEWEST_YEARS or np.linalg.matrix_rank(x) < x.shape[1]:
            return None
        excess = heights - np.quantile(heights, quantile)
        if (excess > 0).sum() < FEWEST_YEARS * x.shape[1]:
            return None
        mean_excess = excess[excess > 0].mean()
        bandwidth = _BANDWIDTH * mean_excess
        chance, score = np.zeros((2, len(present)))
        chance[present] = _monthly_means(1.0 * (excess > 0), season[present])
        coefficients, score[present], hessian = _minimise(excess / bandwidth, x, chance[present])
        is_telling = len(np.unique(year[chance > 0])) >= FEWEST_YEARS
        if not is_telling or np.linalg.matrix_rank(hessian) < len(hessian):
            return None
        inverse_hessian = bandwidth * np.linalg.inv(hessian)
        return cls(bandwidth * coefficients, inverse_hessian, chance, score, mean_excess)


def _minimise(y: NDArray, x: NDArray, chance: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The coefficients, each day's score and the Hessian, for a kernel of width 1."""

    def kernel(residuals: NDArray) -> NDArray:
        return np.exp(-np.minimum(residuals**2, 200) / 2) / np.sqrt(2 * np.pi)

    def loss(coefficients: NDArray) -> tuple[float, NDArray]:
        residuals = y - x @ coefficients
        score = special.ndtr(residuals) - chance
        return residuals @ score + kernel(residuals).sum(), -score @ x

    def hessian(coefficients: NDArray) -> NDArray:
        return (x.T * kernel(y - x @ coefficients)) @ x

    start = np.zeros(x.shape[1])
    best = optimize.minimize(loss, start, jac=True, hess=hessian, method="trust-exact", tol=1e-3).x
    return best, special.ndtr(y - x @ best) - chance, hessian(best)


def _slopes(
    stations: list[_Station], design: NDArray, year: NDArray, column: int, direction: int
) -> Slopes:
    levers = design @ np.transpose([station.inverse_hessian[column] for station in stations])
    scores = np.transpose([station.score for station in stations])
    errors = levers * np.sqrt(np.transpose([station.chance for station in stations]))
    variance = (errors**2).sum(axis=0)
    first_days = np.flatnonzero(np.diff(year, prepend=-1))
    return Slopes(
        value=direction * np.array([station.coefficients[column] for station in stations]),
        influence=direction * np.add.reduceat(levers * scores, first_days),
        exposure=np.add.reduceat(errors**2, first_days) / variance,
        overlap=errors.T @ errors / np.sqrt(np.outer(variance, variance)),
        nominal_variance=variance,
    )
