"""Gaps that were filled with a number, which is most often 0."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..floors import runs
from ..screening.network import Network
from .discount import Discount, dates_of

_WEEK, _MONTH = 7, 30
_MISSED_RISES = 50  # far more than the years without snow, or without flow, that weather brings
_LOW = 0.2  # the quantile under which a series counts as dwindling


def zeros_for_gaps(network: Network) -> Iterator[Discount]:
    """A river dwindles before it runs dry, and rain or calm comes and goes. A series that runs
    for months, drops to 0 from an ordinary value and jumps back has a gap."""
    for column in np.flatnonzero(np.isnan(network.floors)).tolist():
        ordered = network.ordered[column]
        if not len(ordered) or 0 not in (ordered[0], ordered[-1]):
            continue
        rows = np.flatnonzero(~np.isnan(network.values[:, column]))
        sizes = np.abs(network.values[rows, column])
        starts, lengths = runs(sizes > 0)
        spells = lengths[sizes[starts] > 0]
        turns = starts[1:][np.diff(network.days[rows])[starts[1:] - 1] == 1]
        if not len(turns) or np.median(spells) < _MONTH:
            continue
        if lengths[sizes[starts] == 0].max() < _WEEK and _reaches_zero(sizes):
            continue
        edges = np.maximum(sizes[turns - 1], sizes[turns])
        if np.median(edges) > np.quantile(sizes[sizes > 0], _LOW):
            zeros = rows[sizes == 0]
            reason = (
                f"drops to 0 from ordinary values {dates_of(network, zeros)}, so that counts as "
                "missing"
            )
            yield Discount("filled gap", column, zeros, reason)


def _reaches_zero(sizes: NDArray[np.float64]) -> bool:
    """Whether 0 is only the next step down from the other values, as a calm day's wind is."""
    steps = np.diff(np.unique(sizes)[:10])
    return bool(steps[0] < 3 * steps.mean())


def filled_runs(network: Network) -> Iterator[Discount]:
    """Runs of one value, in which the station should have risen time and again."""
    for column in range(len(network.sites)):
        rows = np.flatnonzero(~np.isnan(network.values[:, column]))
        values = network.values[rows, column]
        starts, lengths = runs(values)
        is_long = lengths > 2 * _MISSED_RISES
        if not is_long.any():
            continue
        is_trusted = np.repeat(lengths <= 366, lengths)
        is_trusted[starts[lengths.argmax()] :][: lengths.max()] = False
        rates = _rises_per_day(values, network.months[rows], is_trusted)
        missed = np.add.reduceat(rates, starts)
        for start, length in np.column_stack([starts, lengths])[is_long & (missed > _MISSED_RISES)]:
            run = rows[start : start + length]
            reason = (
                f"reads {values[start]:g} {dates_of(network, run)}, too long a run for its "
                "weather, so that counts as missing"
            )
            yield Discount("filled gap", column, run, reason)


def _rises_per_day(
    values: NDArray[np.float64], months: NDArray[np.intp], is_trusted: NDArray[np.bool_]
) -> NDArray[np.float64]:
    """For each record, how often the station rises through its median in that month of the year."""
    if not is_trusted.any():
        return np.zeros(len(values))
    is_high = values > np.median(values[is_trusted])
    rises = is_high & ~np.roll(is_high, 1) & is_trusted
    days = np.bincount(months, is_trusted)
    return (np.bincount(months, rises) / np.maximum(days, 1))[months]
