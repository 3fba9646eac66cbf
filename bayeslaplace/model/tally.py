"""Counts of labelled records, quick to redo when the days are resampled."""

import functools

import numpy as np
from scipy import sparse


class Tally:
    """How many records bear each label from 0 up. ``labels`` is on (day, station)."""

    def __init__(self, labels: np.ndarray) -> None:
        self._labels = labels

    @functools.cached_property
    def _by_day(self) -> sparse.csc_array:
        size, stations = self._labels.size, self._labels.shape[1]
        starts = np.arange(0, size + 1, stations)
        return sparse.csc_array((np.ones(size), self._labels.ravel(), starts))

    def __call__(self, day_weights: np.ndarray | None = None) -> np.ndarray:
        if day_weights is None:
            return np.bincount(self._labels.ravel()).astype(float)
        return self._by_day @ day_weights

    def by_group(self, groups: np.ndarray) -> sparse.csr_array:
        """The counts on (label, group), for days in groups numbered from 0."""
        days = np.arange(len(groups))
        return sparse.csr_array(
            self._by_day @ sparse.csr_array((np.ones(len(days)), (days, groups)))
        )
