"""Average ranks within each station, quick to redo when the days are resampled."""

import functools

import numpy as np
from scipy import ndimage

from .tally import Tally

_RARE_TIE = 0.005  # of the days
_HIGHEST = np.finfo(float).max


class Ranks:
    """Each value's rank/(n + 1) among its own station's records."""

    def __init__(self, values: np.ndarray) -> None:
        self.present = ~np.isnan(values)
        # Each station's gaps come last, and form one tie group that never counts.
        series = np.ascontiguousarray(np.where(self.present, np.fmin(values, _HIGHEST), np.inf).T)
        order = np.argsort(series) + len(values) * np.arange(len(series))[:, None]
        ordered, is_new = series.take(order), np.ones(series.shape, bool)
        is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
        group, starts = np.empty(series.size, int), np.flatnonzero(is_new)
        group[order.ravel()] = is_new.cumsum() - 1
        self._group = np.ascontiguousarray(group.reshape(series.shape).T)
        self._station, self._is_gap = starts // len(values), ordered.take(starts) == np.inf
        self._tally = Tally(self._group)

    @functools.cached_property
    def _unweighted(self) -> np.ndarray:
        return self._of_groups(None)

    @functools.cached_property
    def _highest(self) -> np.ndarray:
        return np.fmax.reduce(self._unweighted.take(self._group), axis=1)

    def _of_groups(self, day_weights: np.ndarray | None) -> np.ndarray:
        counts = self._tally(day_weights) * ~self._is_gap
        totals = np.bincount(self._station, counts)
        ranks = counts.cumsum() - (totals.cumsum() - totals)[self._station] - (counts - 1) / 2
        return np.where(self._is_gap, np.nan, ranks / (totals + 1)[self._station])

    def probabilities(self, day_weights: np.ndarray | None = None) -> np.ndarray:
        """The ranks as probabilities when each day counts that many times; NaN at gaps."""
        return self._of_groups(day_weights)[self._group]

    def days_above(
        self, levels: np.ndarray, day_weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The counted days on which some station passes its level, and their probabilities."""
        chances = self._of_groups(day_weights)
        is_high = chances > levels[self._station]
        lowest = self._unweighted.min(where=is_high, initial=np.inf)
        days = np.flatnonzero(self._highest >= lowest)  # no other day need be looked at
        if day_weights is not None:
            days = days[day_weights[days] > 0]
        days = days[is_high.take(self._group[days]).any(axis=1)]
        return days, chances.take(self._group[days])


def with_dry_spells_ordered(values: np.ndarray) -> np.ndarray:
    """Where a station's most extreme value fills whole spells, as a dry river's does, the days
    deeper inside a spell rank higher. Only the order of the values is kept."""
    is_top = values == np.nanmax(values, axis=0)
    ordered = values.copy()
    for station in np.flatnonzero(is_top.mean(axis=0) > _RARE_TIE):
        depth = ndimage.distance_transform_edt(is_top[:, station])
        ordered[:, station] += depth * (1 + np.nanmax(np.abs(values[:, station])))
    return ordered
