"""Trends and seasons, which move a station's whole distribution by a shift or by a factor."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import constants, stats

from ...data.records import site_table
from ...messages import listed, silenced
from ..formula import parse
from ..points import Days
from ..regressors import Regressors, day_table
from ..tails import FACTOR, SHIFT, unmoved
from ..unknowns import Values
from .estimates import Estimates, correlation_of_years
from .quantile_regression import (
    FEWEST_YEARS,
    QuantileRegression,
    Slopes,
    is_seasonal,
    moves_by_ratios,
)

_PRIOR_YEARS = 10  # that the network's dispersion of years counts for, at each station
_HIGH_SEASON, _FEWEST_MONTHS = 0.9, 3  # its share of the extremes, and its length


def time_columns(formula: str, records: xr.DataArray) -> NDArray | None:
    """On (day, column), if the formula has terms on time."""
    if set().union(*parse(formula).values()) <= set(site_table(records)):
        return None
    with silenced():  # the terms will speak of the formula themselves
        regressors = Regressors(formula, records, Days(day_table(records), np.arange(len(records))))
    if regressors.mixed:
        raise ValueError(
            f"PeakTail takes no terms that vary by both site and day, such as "
            f"{listed(regressors.mixed.names)}. Use bl.GeneralisedWeibullTail."
        )
    return regressors.daily


@dataclass(frozen=True)
class Trend:
    """What the model sees of the terms on time. A saved fit keeps it.

    The columns count from ``centre``, and ``basis`` makes them orthonormal, so that the errors of
    their coefficients are about independent. Each has its ``estimates`` at the stations.

    The tail is fitted to the records less the ``first_fit``, on (station, column). With seasonal
    terms it takes only the ``months`` in which extremes occur: spring's anomalies are not summer's.
    """

    estimates: list[Estimates]
    first_fit: NDArray
    centre: NDArray
    basis: NDArray
    is_seasonal: NDArray
    months: NDArray
    by_ratios: bool
    direction: int
    mean_excess: float
    year: NDArray  # of each record

    @classmethod
    def of(
        cls,
        records: xr.DataArray,
        direction: int,
        columns: NDArray,
        distances: NDArray,
        quantile: float,
        like: Self | None = None,
    ) -> Self:
        """With ``like``, the coefficients mean what they mean there."""
        values, month = records.to_numpy(), records["time"].dt.month.to_numpy()
        by_ratios = like.by_ratios if like else moves_by_ratios(values)
        basis = like.basis if like else _orthonormal_basis(columns)
        standard = (columns - columns.mean(axis=0)) @ basis
        regression = QuantileRegression.of(records, direction, standard, quantile, by_ratios)
        if regression is None:
            raise ValueError(
                f"Terms on time need a station with {FEWEST_YEARS} years of records, and no term "
                "may rest on one year alone. Use longer records, or drop those terms."
            )
        known, seasonal = regression.is_estimated, is_seasonal(standard, month)
        months = np.unique(month)
        if seasonal.any():
            months = like.months if like else _high_season(direction * values, month, quantile)
        reports = np.isin(month, months) * np.isfinite(values).sum(axis=1)
        estimates = [_estimates(s, distances[np.ix_(known, known)]) for s in regression.slopes]
        return cls(
            estimates=[each.among(known, 100 * regression.mean_excess) for each in estimates],
            first_fit=np.transpose([_shrunk(each, known) for each in estimates]),
            centre=like.centre if like else np.average(columns, axis=0, weights=reports),
            basis=basis,
            is_seasonal=seasonal,
            months=months,
            by_ratios=by_ratios,
            direction=direction,
            mean_excess=regression.mean_excess,
            year=regression.year,
        )

    def in_season(self, time: xr.DataArray) -> NDArray:
        """Which records the tail is fitted to."""
        return np.isin(time.dt.month, self.months)

    def moves(self, columns: NDArray, coefficients: NDArray) -> Values:
        """What days add on (..., day, site), from coefficients on (..., site, column)."""
        change = (columns - self.centre) @ self.basis @ coefficients.swapaxes(-1, -2)
        return {FACTOR: change} if self.by_ratios else {SHIFT: self.direction * change}

    def steady(self, upward: xr.DataArray, columns: NDArray, resolution: NDArray) -> xr.DataArray:
        """The records in the climate of ``centre``.

        Rounded values are first spread over their step, or the trend would break their ties and
        leave them in clumps. Nothing of an amount stays nothing.
        """
        values = upward.to_numpy()
        day, station = np.ogrid[: len(values), : len(resolution)]
        within = (day * constants.golden + station * np.sqrt(2)) % 1 - 0.5
        spread = np.where(self.by_ratios & (values == 0), 0, values + resolution * within)
        return upward.copy(data=unmoved(spread, self.moves(columns, self.first_fit)))

    def as_dataset(self) -> xr.Dataset:
        flat = {name: value for name, value in vars(self).items() if name != "estimates"}
        for field in dataclasses.fields(Estimates):
            flat[field.name] = np.array([getattr(each, field.name) for each in self.estimates])
        return xr.Dataset(
            {n: ([f"{n}_{k}" for k in range(np.ndim(v))], v) for n, v in flat.items()}
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        flat: dict = {str(n): v.to_numpy() if v.ndim else v.item() for n, v in dataset.items()}
        parts = [flat.pop(field.name) for field in dataclasses.fields(Estimates)]
        return cls(list(map(Estimates, *parts)), **flat)


def _orthonormal_basis(columns: NDArray) -> NDArray:
    root = np.linalg.qr((columns - columns.mean(axis=0)) / np.sqrt(len(columns)), mode="r")
    return np.linalg.inv(root * np.sign(root.diagonal())[:, None])


def _high_season(upward: NDArray, month: NDArray, quantile: float) -> NDArray:
    is_high = upward > np.nanquantile(upward, quantile, axis=0)
    counts = np.bincount(month, is_high.sum(axis=1))
    order = np.argsort(-counts, kind="stable")
    needed = np.searchsorted(counts[order].cumsum(), _HIGH_SEASON * counts.sum()) + 1
    return np.sort(order[: max(needed, _FEWEST_MONTHS)])


def _estimates(slopes: Slopes, distances: NDArray) -> Estimates:
    """The sandwich, with a Student factor. Its correlations are smoothed over distance, since there
    may be more stations than years.

    The shared part has the network's dispersion at every station. With their own, noisy ones, the
    stations' differences would seem to reveal the error that they share.
    """
    years = 1 / (slopes.exposure**2).sum(axis=0)
    variance = (slopes.influence**2).sum(axis=0)
    dispersion = np.average(variance / slopes.nominal_variance, weights=years)
    usual = dispersion * slopes.nominal_variance
    further = np.maximum(variance - usual, 0) * years / (years + _PRIOR_YEARS)
    # Both in terms of a typical year, whose anomaly has a variance of 1.
    anomalies = slopes.influence * np.sqrt(years / variance)
    between = correlation_of_years(anomalies, slopes.exposure * years, distances)
    covariance = np.sqrt(np.outer(usual, usual)) * between * slopes.overlap + np.diag(further)
    student = stats.t.ppf(0.95, slopes.degrees_of_freedom) / stats.norm.ppf(0.95)
    return Estimates(slopes.value, student**2 * covariance, slopes.influence)


def _shrunk(estimates: Estimates, is_estimated: NDArray) -> NDArray:
    """Each station's best linear predictor, with the variance between them from moments."""
    value, covariance = estimates.value, estimates.covariance
    weights = 1 / covariance.diagonal() / (1 / covariance.diagonal()).sum()
    noise = weights @ covariance.diagonal() - weights @ covariance @ weights
    between = max(weights @ (value - weights @ value) ** 2 - noise, 0)
    precision = np.linalg.inv(covariance + between * np.eye(len(value)))
    shared = (precision @ value).sum() / precision.sum()
    shrunk = np.full(len(is_estimated), shared)
    shrunk[is_estimated] += between * precision @ (value - shared)
    return shrunk
