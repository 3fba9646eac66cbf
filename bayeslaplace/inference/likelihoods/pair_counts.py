"""Each value's class of rarity: how often two stations meet in each pair of classes, and how often
a day hits many stations."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from ...maths.censored import gap_patterns
from ...maths.classes import CELLS, CUTS
from ...maths.meetings import high_and_present, meetings
from ...messages import listed
from .sandwich import SEED

RARITIES = np.array([1, 0.4, 0.16, 0.04])  # of the cuts, relative to the threshold's
_LARGEST_TIE = 0.25


@dataclass(frozen=True)
class Counts:
    """Days on (pair, cell), one group of days under another; and on (..., no or yes), the days on
    which something happened.

    On one day, that is so many stations passing a cut. For days apart, it is a stormy day being
    followed by another.
    """

    pairs: np.ndarray
    days: np.ndarray


def evenly_spaced(items: np.ndarray, count: int) -> np.ndarray:
    """The middle item of each of that many equal parts."""
    return items[((np.arange(count) + 0.5) * len(items) / count).astype(int)]


class DayPairs:
    """Some ``days``, each with an ``other`` day, which may be itself.

    ``before`` and ``after`` say who is present on either, for each distinct pair of gaps, and
    ``which`` is each pair's.
    """

    def __init__(self, tally: "PairCounts", days: np.ndarray, others: np.ndarray) -> None:
        self.days, self.others, self._present = days, others, tally.present
        count = len(tally.patterns)
        codes, self.which = np.unique(
            tally.pattern[days] * count + tally.pattern[others], return_inverse=True
        )
        self.before, self.after = tally.patterns[codes // count], tally.patterns[codes % count]

    def counts(
        self, weights: np.ndarray, classes: sparse.csr_array, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """On (pair of stations, cell). A pair of days has the weight of its first."""
        day_weights = weights[self.days]
        by_column = classes.tocsc()
        rows = classes.indptr.astype(int), classes.indices.astype(int)
        columns = by_column.indptr.astype(int), by_column.indices.astype(int)
        early = late = high_and_present(*rows, self._present, self.days, self.others, day_weights)
        if self.others is not self.days:
            late = high_and_present(*rows, self._present, self.others, self.days, day_weights)
        both = self.before.T * np.bincount(self.which, day_weights) @ self.after
        other_day = np.zeros(len(weights), int)
        other_day[self.days] = self.others
        weight = np.zeros(len(weights))
        weight[self.days] = day_weights
        pairs = first, second, np.argsort(first, kind="stable")
        return meetings(*rows, *columns, other_day, weight, early, late, both, *pairs)

    def by_day(
        self, terms: np.ndarray, classes: sparse.csr_array, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """For each of ``days``, the sum over its pairs of terms on (pair of stations, cell)."""
        stations = self._present.shape[1]
        size = CUTS * stations
        table = np.zeros((CUTS + 1, stations, CUTS + 1, stations))
        for (a, b), cell_terms in zip(CELLS, terms.T, strict=True):
            table[a, first, b, second] = table[b, first, a, second] = cell_terms
        # Class 0 now stands for "present", which the other classes are too.
        table[1:] -= table[0]
        table[:, :, 1:] -= table[:, :, :1]
        daily = (self.before @ table[0, :, 0] * self.after).sum(axis=1)[self.which]
        early, late = classes[self.days], classes[self.others]
        for high, part, present in (
            (early, table[1:, :, 0].reshape(size, -1), self.after),
            (late, table[0, :, 1:].reshape(-1, size).T, self.before),
        ):
            rows = np.flatnonzero(np.diff(high.indptr))
            daily[rows] += (high[rows] @ part * present[self.which[rows]]).sum(axis=1)
        rows = np.flatnonzero(np.diff(early.indptr))
        both = late[rows] * (early[rows] @ table[1:, :, 1:].reshape(size, size))
        daily[rows] += both.sum(axis=1)
        return daily


class PairCounts:
    """Ties are broken at random, once, so that each class holds its exact share of the days.

    With a ``group`` for each day, pairs are counted by group. The stations' ranks are then pooled
    and ranked again within each group, so that a calm season does not pass for a local one.
    """

    def __init__(
        self,
        values: np.ndarray,
        labels: pd.Index,
        level: float,
        group: np.ndarray | None = None,
        most_hit: int | None = None,
    ) -> None:
        """Days are counted on which 1, 2, 4 and so on stations pass a cut, up to ``most_hit``."""
        self.at_least = 2 ** np.arange((most_hit or len(labels)).bit_length())
        # Unweighted, the many small and mild events would decide, and design is for the others.
        # So a day weighs as much as the stations that it hits, and the cuts share that evenly.
        self.hit_weights = self.at_least[:, None, None] / RARITIES[:, None] / CUTS
        self.group = np.zeros(len(values), int) if group is None else group
        self.groups = [np.flatnonzero(self.group == index) for index in np.unique(self.group)]
        self.chances = (1 - level) * RARITIES
        self.present = np.ascontiguousarray(~np.isnan(values))
        self.patterns, self.pattern = gap_patterns(self.present)
        self._same_days = [DayPairs(self, days, days) for days in self.groups]
        # With this weight, a day's pairs count about as much as its stations.
        self.weight = 1 / self.present.sum(axis=1).mean()
        self._sizes = self.present.sum(axis=1)
        self._by_size = np.argsort(self._sizes, kind="stable")
        self._pairs = np.triu_indices(len(labels), 1)
        # In the order of the labels, so that the order of the columns does not matter.
        alphabetical = np.argsort(np.argsort(labels))
        tie_breaks = np.random.default_rng(SEED).random(values.shape)[:, alphabetical]
        order = np.lexsort((tie_breaks, -values), axis=0)
        # Resamples move the cuts, but hardly ever this far down.
        depth = int(3 * self.chances[0] * len(values)) + 50
        if group is not None:
            is_real = np.take_along_axis(self.present, order, axis=0)
            for index, days in enumerate(self.groups):
                reached = ((group[order] == index) & is_real).sum(axis=1).cumsum()
                wanted = 2 * self.chances[0] * self._sizes[days].sum()
                depth = max(depth, int(np.searchsorted(reached, wanted)) + 50)
        self._top = order[:depth]
        self._is_real = np.take_along_axis(self.present, self._top, axis=0)
        # A cut at 3.8 values takes 4 at some stations and 3 at others.
        self._dither = (alphabetical + 0.5) / len(labels)
        self._check(values, labels, level)
        self.classes = self.ranked(np.ones(len(values)))

    def _check(self, values: np.ndarray, labels: pd.Index, level: float) -> None:
        thresholds = np.nanquantile(values, level, axis=0, method="higher")
        ties = (values == thresholds).sum(axis=0)
        is_tied = ties > np.maximum(_LARGEST_TIE * self.present.sum(axis=0), 10)
        if is_tied.any():
            raise ValueError(
                f"At {listed(labels[is_tied])} the {level:g} quantile is a value that fills over a "
                "quarter of the days, such as no rain. Raise threshold=, or leave those out."
            )

    def ranked(self, day_weights: np.ndarray) -> sparse.csr_array:
        """A 1 at (day, (class − 1)·stations + station) for each value above the threshold, when
        each day counts that many times."""
        stations = self.present.shape[1]
        weights = day_weights[self._top] * self._is_real
        rank = weights.cumsum(axis=0) - (weights - 1) / 2
        totals = np.bincount(self.pattern, day_weights) @ self.patterns
        if len(self.groups) > 1:
            chances = (rank - self._dither) / np.maximum(totals, 1)
            classes = self._within_groups(chances, weights, day_weights)
        else:
            classes = (rank <= self.chances[:, None, None] * totals + self._dither).sum(axis=0)
        depth, station = np.nonzero(classes * self._is_real)
        cells = self._top[depth, station], (classes[depth, station] - 1) * stations + station
        return sparse.csr_array((np.ones(len(depth)), cells), (len(day_weights), CUTS * stations))

    @functools.cached_property
    def _members(self) -> list[np.ndarray]:
        """Where each group's values lie among the top ones."""
        group = np.where(self._is_real, self.group[self._top], -1)
        return [np.flatnonzero(group == index) for index in range(len(self.groups))]

    def _within_groups(
        self, chances: np.ndarray, weights: np.ndarray, day_weights: np.ndarray
    ) -> np.ndarray:
        classes = np.zeros(chances.size, int)
        totals = np.bincount(self.group, day_weights * self._sizes)
        for members, total in zip(self._members, totals, strict=True):
            members = members[np.argsort(chances.ravel()[members], kind="stable")]
            member_weights = weights.ravel()[members]
            ranks = member_weights.cumsum() - member_weights / 2
            classes[members] = (ranks < self.chances[:, None] * total).sum(axis=0)
        return classes.reshape(chances.shape)

    def absences(self, count: int, group: int | None = None) -> np.ndarray:
        """That many days, spread evenly from the emptiest to the fullest, with ∞ at their gaps."""
        days = self._by_size if group is None else self._by_size[self.group[self._by_size] == group]
        days = evenly_spaced(days, count)
        return np.where(self.present[days], 0.0, np.inf)

    def hits(self, classes: sparse.csr_array) -> np.ndarray:
        """How many stations pass each cut, on (cut, day)."""
        days, stations = self.present.shape
        day, column = classes.nonzero()
        in_class = np.bincount(column // stations * days + day, minlength=CUTS * days)
        return in_class.reshape(CUTS, days)[::-1].cumsum(axis=0)[::-1]

    def highest(self, classes: sparse.csr_array) -> np.ndarray:
        """Each day's highest class."""
        return (self.hits(classes) > 0).sum(axis=0)

    def counts(
        self, day_weights: np.ndarray | None = None, classes: sparse.csr_array | None = None
    ) -> Counts:
        """When each day counts that many times, ranked afresh unless ``classes`` already are."""
        weights = np.ones(len(self.pattern)) if day_weights is None else day_weights
        classes = self.ranked(weights) if classes is None else classes
        pairs = [days.counts(weights, classes, *self._pairs) for days in self._same_days]
        most = self.present.shape[1]
        by_hits = np.array([np.bincount(hits, weights, most + 1) for hits in self.hits(classes)])
        fewer = by_hits.cumsum(axis=1)[:, self.at_least - 1].T
        return Counts(np.vstack(pairs), np.stack([fewer, weights.sum() - fewer], axis=-1))

    def by_day(self, pair_terms: np.ndarray, grouped: "PairCounts | None" = None) -> np.ndarray:
        """Each day's sum, over its pairs, of terms on (pair, cell), one group under another.

        The groups are those of ``grouped``, by default its own.
        """
        groups = (grouped or self)._same_days
        daily = np.zeros(len(self.present))
        for days, terms in zip(groups, np.split(pair_terms, len(groups)), strict=True):
            daily[days.days] = days.by_day(terms, self.classes, *self._pairs)
        return daily
