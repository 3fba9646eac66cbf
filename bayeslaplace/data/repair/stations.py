"""Records that are no sample of a station's days: copies of another's, and a mere few days."""

from collections.abc import Iterator

import numpy as np

from ..screening.lone_days import lone_extremes
from ..screening.network import Network
from .discount import Discount, dates_of

_HIGH_DAYS, _FEWEST_SHARED, _ALIKE = 100, 20, 0.95
_FEWEST_DAYS = 100  # fewer need not hold one day above a threshold at the 0.99 quantile


def copied_stations(network: Network) -> Iterator[Discount]:
    """Two instruments never agree in storm after storm. The longer record keeps the shared days."""
    is_present = ~np.isnan(network.values)
    longest_first = np.argsort(-is_present.sum(axis=0), kind="stable")
    for place, column in enumerate(longest_first.tolist()):
        if len(ordered := network.ordered[column]) < _HIGH_DAYS:
            continue
        own, longer = network.values[:, column], longest_first[:place]
        high = np.flatnonzero(own > ordered[-_HIGH_DAYS])
        theirs = network.values[np.ix_(high, longer)]
        shared = (~np.isnan(theirs)).sum(axis=0)
        equal = np.isclose(theirs, own[high, None], rtol=1e-6, atol=0).sum(axis=0)
        for original in longer[(shared >= _FEWEST_SHARED) & (equal >= _ALIKE * shared)][:1]:
            rows = np.flatnonzero(is_present[:, column] & is_present[:, original])
            reason = (
                f"repeats station {network.sites[original]} {dates_of(network, rows)}, so those "
                "days count only there"
            )
            yield Discount("copy of a station", column, rows, reason)


def remembered_events(network: Network) -> Iterator[Discount]:
    for column in range(len(network.sites)):
        if len(rows := lone_extremes(network, column)):
            reason = (
                f"has extremes {dates_of(network, rows)}, years from its other records, so they "
                "are left out. Give such events as history="
            )
            yield Discount("lone days", column, rows, reason)


def scant_stations(network: Network) -> Iterator[Discount]:
    """Their thresholds would be noise, and would pull on the others'."""
    counts = np.array([len(ordered) for ordered in network.ordered])
    if counts.max() < 2 * _FEWEST_DAYS:  # all are short, which is for the model to judge
        return
    for column in np.flatnonzero((counts > 0) & (counts < _FEWEST_DAYS)).tolist():
        rows = np.flatnonzero(~np.isnan(network.values[:, column]))
        reason = (
            f"has records only {dates_of(network, rows)}, too few for a tail, so it is left out. "
            "Predict there as at any new site"
        )
        yield Discount("too few records", column, rows, reason)
