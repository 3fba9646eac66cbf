"""How a high quantile of each station's days follows some covariates on time.

The check loss is smoothed by a normal kernel, so that Newton's method applies and rounding does no
harm. Errors come from a sandwich over whole years, since the days of a hot year go together. It has
the jackknife's form, as a few hot years have much leverage.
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
    nominal_variance: NDArray  # up to a factor, from the days that the station has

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
    """``influence`` is on (year, column). ``chance`` is each day's of passing the quantile, and 0
    in gaps."""

    coefficients: NDArray
    influence: NDArray
    chance: NDArray
    mean_excess: float

    @classmethod
    def of(
        cls, heights: NDArray, design: NDArray, quantile: float, year: NDArray, season: NDArray
    ) -> Self | None:
        """Each ``season`` keeps its own chance, or a year that lacks its summer would seem cold."""
        present = np.isfinite(heights)
        if len(np.unique(year[present])) < FEWEST_YEARS:
            return None
        excess = heights[present] - np.quantile(heights[present], quantile)
        if (excess > 0).sum() < FEWEST_YEARS * design.shape[1]:
            return None
        chance, score, density = np.zeros((3, len(present)))
        chance[present] = _monthly_means(1.0 * (excess > 0), season[present])
        if not _is_full_rank(_without_each_year(design, chance, year)):
            return None
        mean_excess = excess[excess > 0].mean()
        bandwidth = _BANDWIDTH * mean_excess
        coefficients, residuals = _minimise(excess / bandwidth, design[present], chance[present])
        score[present] = special.ndtr(residuals) - chance[present]
        density[present] = _kernel(residuals) / bandwidth
        hessians = _without_each_year(design, density, year)
        if not _is_full_rank(hessians):
            return None
        influence = np.linalg.solve(hessians, _by_year(design * score[:, None], year)[..., None])
        return cls(bandwidth * coefficients, influence[..., 0], chance, mean_excess)


def _by_year(daily: NDArray, year: NDArray) -> NDArray:
    return np.add.reduceat(daily, np.flatnonzero(np.diff(year, prepend=-1)))


def _without_each_year(design: NDArray, weights: NDArray, year: NDArray) -> NDArray:
    """The weighted cross products of the columns, on (year left out, column, column)."""
    yearly = _by_year(design[:, :, None] * (design * weights[:, None])[:, None], year)
    return yearly.sum(axis=0) - yearly


def _is_full_rank(matrices: NDArray) -> bool:
    return bool((np.linalg.matrix_rank(matrices, rtol=1e-9) == matrices.shape[-1]).all())


def _kernel(residuals: NDArray) -> NDArray:
    return np.exp(-np.minimum(residuals**2, 200) / 2) / np.sqrt(2 * np.pi)


def _minimise(y: NDArray, x: NDArray, chance: NDArray) -> tuple[NDArray, NDArray]:
    """The coefficients and the residuals, for a kernel of width 1."""

    def loss(coefficients: NDArray) -> tuple[float, NDArray]:
        residuals = y - x @ coefficients
        score = special.ndtr(residuals) - chance
        return residuals @ score + _kernel(residuals).sum(), -score @ x

    def hessian(coefficients: NDArray) -> NDArray:
        return (x.T * _kernel(y - x @ coefficients)) @ x

    start = np.zeros(x.shape[1])
    best = optimize.minimize(loss, start, jac=True, hess=hessian, method="trust-exact", tol=1e-3).x
    return best, y - x @ best


def _slopes(
    stations: list[_Station], design: NDArray, year: NDArray, column: int, direction: int
) -> Slopes:
    chances = np.transpose([station.chance for station in stations])
    rows = [np.linalg.inv((design.T * chance) @ design)[column] for chance in chances.T]
    errors = design @ np.transpose(rows) * np.sqrt(chances)
    variance = (errors**2).sum(axis=0)
    return Slopes(
        value=direction * np.array([station.coefficients[column] for station in stations]),
        influence=direction * np.transpose([station.influence[:, column] for station in stations]),
        exposure=_by_year(errors**2, year) / variance,
        overlap=errors.T @ errors / np.sqrt(np.outer(variance, variance)),
        nominal_variance=variance,
    )
