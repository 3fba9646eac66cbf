"""How often one station's class meets another's, or its own, some days later."""

import numpy as np
from scipy import sparse

from .pair_counts import Counts, DayPairs, PairCounts, evenly_spaced

LAGS = (1, 2, 4, 8)
_MOST_PAIRS = 300


class LagCounts:
    """Of ``first`` on one day and ``second`` on a later one, for each lag in turn.

    Each station meets itself, and pairs at all distances meet in both orders. The stations' own
    pairs weigh as much as all the others, since they decide how a site's extremes cluster.
    """

    def __init__(self, tally: PairCounts, day_numbers: np.ndarray, places: np.ndarray) -> None:
        stations = len(places)
        first, second = np.triu_indices(stations, 1)
        order = np.argsort(np.hypot(*(places[first] - places[second]).T), kind="stable")
        order = order[np.unique(np.linspace(0, len(order) - 1, _MOST_PAIRS).astype(int))]
        self.first = np.concatenate([np.arange(stations), first[order], second[order]])
        self.second = np.concatenate([np.arange(stations), second[order], first[order]])
        # Together they weigh as much as a day's own pairs.
        pair_weights = np.where(self.first == self.second, 1, stations / (2 * len(order)))
        self.weights = np.tile(pair_weights, len(LAGS)) / (4 * len(LAGS))
        self._lags = []
        for lag in LAGS:
            days = np.flatnonzero(np.isin(day_numbers + lag, day_numbers))
            later = np.searchsorted(day_numbers, day_numbers[days] + lag)
            self._lags.append(DayPairs(tally, days, later))
        if 4 * len(self._lags[0].days) < len(day_numbers):
            raise ValueError(
                "lasting=True needs records of consecutive days, and few of these have a next day."
            )

    def counts(self, day_weights: np.ndarray, classes: sparse.csr_array) -> Counts:
        """Weighted, on (pair, cell); and how many stormy days end a run, and how many do not."""
        pairs = [lag.counts(day_weights, classes, self.first, self.second) for lag in self._lags]
        days, goes_on = self._stormy(classes)
        runs = np.bincount(goes_on, day_weights[days], 2)
        return Counts(self.weights[:, None] * np.vstack(pairs), runs)

    def _stormy(self, classes: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The days with an exceedance and a next day, and 1 where that has one too."""
        is_stormy = np.diff(classes.indptr) > 0
        lag = self._lags[0]
        today, tomorrow = is_stormy[lag.days], is_stormy[lag.others]
        return lag.days[today], tomorrow[today].astype(int)

    def meetings(self, classes: sparse.csr_array) -> np.ndarray:
        """For each day, how many pairs its exceedances make with those of the next."""
        exceedances = np.diff(classes.indptr)
        lag = self._lags[0]
        pairs = exceedances[lag.days] * exceedances[lag.others]
        return np.bincount(lag.days, pairs, len(exceedances))

    def absences(self, count: int) -> np.ndarray:
        """As in ``PairCounts``, on (day, station and then station on the next day)."""
        lag = self._lags[0]
        rows = evenly_spaced(np.sort(lag.which), count)
        return np.where(np.hstack([lag.before[rows], lag.after[rows]]), 0.0, np.inf)

    def by_day(self, terms: Counts, classes: sparse.csr_array) -> np.ndarray:
        """Each day's weighted sum of the terms of what is counted from it on."""
        stormy, goes_on = self._stormy(classes)
        daily = np.zeros(classes.shape[0])
        daily[stormy] = terms.days[goes_on]
        weighted = np.split(terms.pairs * self.weights[:, None], len(LAGS))
        for lag, lag_terms in zip(self._lags, weighted, strict=True):
            daily[lag.days] += lag.by_day(lag_terms, classes, self.first, self.second)
        return daily
