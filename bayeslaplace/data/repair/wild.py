"""Values that cannot be weather.

To drop a real record-breaker would lower the design levels, which is worse than to keep a fault.
So lying beyond the station's tail is never enough: the neighbours must contradict the value, or it
must lie several times as far out as all others.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..screening.network import Network
from ..screening.spikes import FALSE_ALARMS, Break, breaks, is_supported
from .discount import Discount, dates_of
from .witnesses import calmness, is_vouched_for

_CONTRADICTED = 0.05  # the share of a station's real storms that its neighbours miss as badly
_RARE = 0.05  # values expected in a sound network
_FAR_OUT = 5  # times the excess of the highest value under the break


def wild_values(network: Network) -> Iterator[Discount]:
    for upward in network.both_ends():
        for column in range(len(network.sites)):
            own, is_wild = network.values[:, column], np.zeros(len(network.values), bool)
            for gap in breaks(upward, column):
                is_wild[_wild_rows(upward, column, gap)] = True
            for value in np.unique(own[is_wild]):
                rows = np.flatnonzero(is_wild & (own == value))
                reason = (
                    f"reads {value:g} {dates_of(network, rows)}, which neither its other days nor "
                    "its neighbours bear out, so that counts as missing"
                )
                yield Discount("wild value", column, rows, reason)


def _wild_rows(network: Network, column: int, gap: Break) -> NDArray[np.intp]:
    rows = gap.rows
    aloneness = np.minimum(
        np.where(is_supported(network, rows, column), 1.0, gap.share_alone),
        calmness(network, column, rows, gap.usual),
    )
    lone_values_expected = gap.expected * aloneness
    if gap.ratio > _FAR_OUT:
        if gap.expected < FALSE_ALARMS:
            return rows
        is_wild = lone_values_expected < _RARE
    else:
        is_wild = (lone_values_expected < FALSE_ALARMS) & (aloneness <= _CONTRADICTED)
    return rows[is_wild & ~is_vouched_for(network, column, rows)]
