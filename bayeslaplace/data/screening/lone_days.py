"""Famous events from before a station's records, which would count as ordinary days."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...messages import listed
from ..calendar import has_dates
from .network import Network, Suspect

_FEWEST_IN_A_RECORD, _GAP_DAYS = 10, 2 * 366


def lone_extremes(network: Network, column: int) -> NDArray[np.intp]:
    """The rows of a few days that lie years from all others, and hold an extreme."""
    own = network.values[:, column]
    rows = np.flatnonzero(~np.isnan(own))
    low, high = (network.quantile(column, q) for q in (1 - network.threshold, network.threshold))
    stretches = np.split(rows, np.flatnonzero(np.diff(network.days[rows]) > _GAP_DAYS) + 1)
    lone = [
        stretch
        for stretch in stretches
        if len(stretch) < _FEWEST_IN_A_RECORD
        and ((own[stretch] < low) | (own[stretch] > high)).any()
    ]
    return np.concatenate([rows[:0], *lone])


def lone_days(network: Network) -> Iterator[Suspect]:
    if not has_dates(network.data["time"]):
        return
    for column, site in enumerate(network.sites):
        if days := [network.day(row) for row in lone_extremes(network, column)]:
            yield Suspect(
                "lone days",
                site,
                f"Station {site} has extremes that lie years from its other days, and would count "
                f"as ordinary days: {listed(days)}. Give such events as history=.",
                days[0],
                days[-1],
            )
