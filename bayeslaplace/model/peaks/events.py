"""Declustering: how long a network's events last, where their peaks are, and when its year turns.

Arrays are on (day, station), with a row for every day of the calendar and NaN for gaps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

DAYS = 365
# Peaks are independent if they lie this many durations of an event apart, but no season is longer.
_SEPARATION, _LONGEST_SEPARATION_DAYS = 3, 120
_MONTH, _FIVE_MONTHS = 31, 151


def is_peak(values: NDArray, separation: int) -> NDArray:
    """The highest value within ``separation`` days on either side; of equal ones, the first."""
    known = np.where(np.isnan(values), -np.inf, values)
    highest = ndimage.maximum_filter1d(known, 2 * separation + 1, axis=0)
    peak = (known == highest) & np.isfinite(known)
    backwards = (separation - 1) // 2
    lately = ndimage.maximum_filter1d(peak, separation, 0, mode="constant", origin=backwards)
    peak[1:] &= ~lately[:-1]
    return peak


def _around_the_year(values: NDArray, days: int) -> NDArray:
    return np.maximum(ndimage.uniform_filter1d(values.astype(float), days, mode="wrap"), 0)


@dataclass(frozen=True)
class Events:
    """``rate`` is the number of peaks a year that the tail is fitted to. Each day has its ``year``,
    counted from 0, and its ``share`` of a year's extremes."""

    separation: int
    rate: float
    year: NDArray
    share: NDArray

    @classmethod
    def of(cls, values: NDArray, day_of_year: NDArray, quantile: float, per_year: float) -> Self:
        """The days above each station's ``quantile`` make fewer events the longer those last."""
        present = np.isfinite(values)
        counts = np.ceil(present.sum(axis=0) * (1 - quantile)).astype(int)
        thresholds = -np.take_along_axis(np.sort(-values, axis=0), counts[None] - 1, axis=0)
        is_high = (values >= thresholds) & (values > np.nanmin(values, axis=0))
        separation, duration = _separation_and_duration(values, is_high)
        season = _season(day_of_year, present, is_high)
        smooth = _around_the_year(_around_the_year(season, _FIVE_MONTHS), _MONTH)
        since_quietest = (day_of_year - np.argmin(smooth.round(12))) % DAYS
        year = np.cumsum(np.diff(since_quietest, prepend=since_quietest[0]) < 0)
        rate = max((1 - quantile) * per_year / duration, 1.0)  # never fewer than annual maxima
        return cls(separation, rate, year, season[day_of_year])

    def by_year(self, daily: NDArray) -> NDArray:
        return np.add.reduceat(daily, np.flatnonzero(np.diff(self.year, prepend=-1)), axis=0)

    def exposure(self, values: NDArray) -> NDArray:
        """On (year, station): the share of a year's extremes for which the station has values."""
        return np.minimum(self.by_year(np.isfinite(values) * self.share[:, None]), 1)


def _separation_and_duration(values: NDArray, is_high: NDArray) -> tuple[int, float]:
    """A wider separation merges events, which then last longer, so it grows until it is enough."""
    separation = _SEPARATION
    while True:
        peaks = (is_peak(values, separation) & is_high).sum(axis=0)
        duration = max(float(np.median(is_high.sum(axis=0) / np.maximum(peaks, 1))), 1.0)
        wanted = min(round(_SEPARATION * duration), _LONGEST_SEPARATION_DAYS)
        if wanted <= separation:
            return separation, duration
        separation = wanted


def _season(day_of_year: NDArray, present: NDArray, is_high: NDArray) -> NDArray:
    """Each day of the year's share of the high days, in the part of the year that is recorded."""
    reports = np.bincount(day_of_year, present.sum(axis=1), DAYS)
    is_recorded = reports > 0.1 * reports.max()
    high = _around_the_year(np.bincount(day_of_year, is_high.sum(axis=1), DAYS), _MONTH)
    season = is_recorded * high / np.maximum(_around_the_year(reports, _MONTH), 1)
    return season / season.sum()
