"""Average ranks within each station, quick to redo when the days are resampled."""

import numpy as np


class Ranks:
    """Each value's rank/(n + 1) among its own station's records."""

    def __init__(self, values: np.ndarray) -> None:
        self.present = ~np.isnan(values)
        order = np.argsort(values, axis=0)
        ordered = np.take_along_axis(values, order, axis=0).T
        # Each station's gaps come last, and form one tie group that never counts.
        is_new = (np.diff(ordered, prepend=-np.inf) != 0) & ~np.isnan(ordered)
        is_new |= np.diff(np.isnan(ordered), prepend=False)
        self._group = np.empty(values.shape, int)
        np.put_along_axis(self._group, order, (is_new.cumsum() - 1).reshape(is_new.shape).T, 0)
        self._station = is_new.nonzero()[0]
        self._is_gap = np.isnan(ordered[is_new])

    def probabilities(self, day_weights: np.ndarray | None = None) -> np.ndarray:
        """The ranks as probabilities when each day counts that many times; NaN at gaps."""
        weights = None if day_weights is None else np.repeat(day_weights, self._group.shape[1])
        counts = np.bincount(self._group.ravel(), weights) * ~self._is_gap
        totals = np.bincount(self._station, counts)
        ranks = counts.cumsum() - (totals.cumsum() - totals)[self._station] - (counts - 1) / 2
        return np.where(self._is_gap, np.nan, ranks / (totals + 1)[self._station])[self._group]
