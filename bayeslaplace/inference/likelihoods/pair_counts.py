"""Each value's class of rarity, and how often two stations meet in each pair of classes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ...maths.censored import gap_patterns
from ...maths.classes import CELLS, CUTS
from ...messages import listed
from .sandwich import SEED

RARITIES = np.array([1, 0.4, 0.16, 0.04])  # of the cuts, relative to the threshold's
_LARGEST_TIE = 0.25


@dataclass(frozen=True)
class Counts:
    """Days on (pair, cell), and days by their highest class."""

    pairs: np.ndarray
    highest: np.ndarray


class PairCounts:
    """Ties are broken at random, once, so that each class holds its exact share of the days."""

    def __init__(self, values: np.ndarray, labels: pd.Index, level: float) -> None:
        self.chances, self.present = (1 - level) * RARITIES, ~np.isnan(values)
        self.patterns, self.pattern = gap_patterns(self.present)
        # With this weight, a day's pairs count about as much as its stations.
        self.weight = 1 / self.present.sum(axis=1).mean()
        self._by_size = np.argsort(self.present.sum(axis=1), kind="stable")
        self._pairs = np.triu_indices(len(labels), 1)
        # In the order of the labels, so that the order of the columns does not matter.
        alphabetical = np.argsort(np.argsort(labels))
        chance = np.random.default_rng(SEED).random(values.shape)[:, alphabetical]
        # Resamples move the cuts, but hardly ever this far down.
        depth = min(int(3 * self.chances[0] * len(values)) + 50, len(values))
        self._top = np.lexsort((chance, -values), axis=0)[:depth]
        self._is_real = np.take_along_axis(self.present, self._top, axis=0)
        # A cut at 3.8 values takes 4 at some stations and 3 at others.
        self._dither = (alphabetical + 0.5) / len(labels)
        self._check(values, labels, level)
        self.classes = self._classes(np.ones(len(values)))

    def _check(self, values: np.ndarray, labels: pd.Index, level: float) -> None:
        tied = (values == np.nanquantile(values, level, axis=0, method="higher")).sum(axis=0)
        if (is_tied := tied > np.maximum(_LARGEST_TIE * self.present.sum(axis=0), 10)).any():
            raise ValueError(
                f"At {listed(labels[is_tied])} the {level:g} quantile is a value that fills over a "
                "quarter of the days, such as no rain. Raise threshold=, or leave those out."
            )

    def _classes(self, day_weights: np.ndarray) -> sparse.csr_array:
        """A 1 at (day, (class − 1)·stations + station) for each value above the threshold."""
        weights, stations = day_weights[self._top] * self._is_real, self.present.shape[1]
        rank = weights.cumsum(axis=0) - (weights - 1) / 2
        totals = np.bincount(self.pattern, day_weights) @ self.patterns
        classes = (rank <= self.chances[:, None, None] * totals + self._dither).sum(axis=0)
        depth, station = np.nonzero(classes * weights)
        cells = self._top[depth, station], (classes[depth, station] - 1) * stations + station
        return sparse.csr_array((np.ones(len(depth)), cells), (len(day_weights), CUTS * stations))

    def absences(self, count: int) -> np.ndarray:
        """That many days, spread evenly from the emptiest to the fullest, with ∞ at their gaps."""
        days = self._by_size[((np.arange(count) + 0.5) * len(self._by_size) / count).astype(int)]
        return np.where(self.present[days], 0.0, np.inf)

    def highest(self, classes: sparse.csr_array) -> np.ndarray:
        day, column = classes.nonzero()
        found = np.zeros(classes.shape[0], int)
        np.maximum.at(found, day, column // self.present.shape[1] + 1)
        return found

    def counts(self, day_weights: np.ndarray | None = None) -> Counts:
        """When each day counts that many times, ranked afresh."""
        weights = np.ones(len(self.pattern)) if day_weights is None else day_weights
        classes, stations = self._classes(weights), self.present.shape[1]
        weighted = sparse.csr_array(classes.T * weights)
        by_pattern = weighted @ sparse.csr_array(
            (np.ones(len(weights)), (np.arange(len(weights)), self.pattern))
        )
        # On (class, station, class, station), with class 0 at first standing for "present".
        table = np.empty((CUTS + 1, stations, CUTS + 1, stations))
        table[0, :, 0] = self.patterns.T * np.bincount(self.pattern, weights) @ self.patterns
        table[1:, :, 0] = (by_pattern @ self.patterns).reshape(CUTS, stations, stations)
        table[0, :, 1:] = table[1:, :, 0].transpose(2, 0, 1)
        table[1:, :, 1:] = (weighted @ classes).toarray().reshape(CUTS, stations, CUTS, stations)
        table[0] -= table[1:].sum(axis=0)
        table[:, :, 0] -= table[:, :, 1:].sum(axis=2)
        ordered, (a, b) = table[:, self._pairs[0], :, self._pairs[1]], CELLS.T
        pairs = ordered[:, a, b] + (a != b) * ordered[:, b, a]
        return Counts(pairs, np.bincount(self.highest(classes), weights, CUTS + 1))

    def by_day(self, pair_terms: np.ndarray) -> np.ndarray:
        """Each day's sum, over its pairs, of terms on (pair, cell)."""
        stations, (first, second) = self.present.shape[1], self._pairs
        table = np.zeros((CUTS + 1, stations, CUTS + 1, stations))
        for (a, b), terms in zip(CELLS, pair_terms.T, strict=True):
            table[a, first, b, second] = table[b, first, a, second] = terms
        table = table + table.transpose(2, 3, 0, 1)
        # The transpose of the steps in ``counts``.
        table[1:] -= table[0]
        table[:, :, 1:] -= table[:, :, :1]
        daily = ((self.patterns @ table[0, :, 0]) * self.patterns).sum(axis=1)[self.pattern] / 2
        days = np.flatnonzero(np.diff(self.classes.indptr))
        high, size = self.classes[days], CUTS * stations
        daily[days] += ((high @ table[1:, :, 0].reshape(size, -1)) * self.present[days]).sum(axis=1)
        daily[days] += (high * (high @ table[1:, :, 1:].reshape(size, size))).sum(axis=1) / 2
        return daily
