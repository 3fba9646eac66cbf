"""What a station missed on the days when it did not report, as its neighbours tell it.

Instruments fail in storms, so gaps are no random sample of days.
"""

import numpy as np
from numpy.typing import NDArray

from .events import Events

_NEIGHBOURS = 8
_FEWEST_DAYS_IN_A_YEAR, _FEWEST_SHARED_DAYS = 30, 100


def with_gaps_filled(values: NDArray, events: Events, distances: NDArray) -> NDArray:
    """In the years when a station was open, its best-correlated neighbour stands in for it."""
    present = np.isfinite(values)
    is_open = events.by_year(present.astype(int))[events.year] >= _FEWEST_DAYS_IN_A_YEAR
    filled = values.copy(order="F")
    for station, record in enumerate(values.T):
        wanted = is_open[:, station] & ~present[:, station]
        nearest = np.argsort(distances[station], kind="stable")[: _NEIGHBOURS + 1]
        able = [other for other in nearest if (wanted & present[:, other]).any()]
        donors = [donor for other in able if (donor := _rescaled(values[:, other], record))]
        for _, guess in sorted(donors, key=lambda donor: -donor[0]):
            days = wanted & np.isfinite(guess)
            filled[days, station] = guess[days]
            wanted &= ~days
    return filled


def _rescaled(neighbour: NDArray, record: NDArray) -> tuple[float, NDArray] | None:
    """Their correlation, and the neighbour with the record's median and its mean top twentieth."""
    shared = np.isfinite(neighbour) & np.isfinite(record)
    if shared.sum() < _FEWEST_SHARED_DAYS:
        return None
    both = np.array([record[shared], neighbour[shared]])
    ordered = np.sort(both)
    medians = ordered[:, shared.sum() // 2]
    spreads = ordered[:, -shared.sum() // 20 :].mean(axis=1) - medians
    if not (spreads > 1e-9 * np.abs(medians)).all():
        return None
    return np.corrcoef(both)[0, 1], medians[0] + spreads[0] / spreads[1] * (neighbour - medians[1])
