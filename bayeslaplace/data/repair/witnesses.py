"""What nearby stations, and the days around, say of a station's high values."""

import numpy as np
from numpy.typing import NDArray

from ..screening.network import Network

_EXTREME = 0.998  # about the level of one day in a year or two


def calmness(
    network: Network, column: int, rows: NDArray[np.intp], usual: NDArray[np.intp]
) -> NDArray[np.float64]:
    """For each row, the share of the ``usual`` rows on which the neighbours were as calm.

    It is a p-value, and 1 where no neighbour reported.
    """
    on_rows = _highest_rank(network, column, rows)
    on_usual = _highest_rank(network, column, usual)
    on_usual = on_usual[~np.isnan(on_usual)]
    as_calm = (on_usual <= on_rows[:, None]).sum(axis=1)
    return np.where(np.isnan(on_rows), 1.0, (1 + as_calm) / (1 + len(on_usual)))


def is_vouched_for(network: Network, column: int, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether the station or a neighbour has another extreme within a day. A code repeats
    itself, so the very same value is no evidence."""
    columns = np.append(column, network.neighbours(column))
    nearby = network.values[_within_a_day(network, rows)[..., None], columns]
    is_extreme = nearby > [network.quantile(other, _EXTREME) for other in columns]
    is_another = nearby != network.values[rows, column][:, None, None]
    return (is_extreme & is_another).any(axis=(1, 2))


def _within_a_day(network: Network, rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """On (row, 3). Observers close their days at different hours."""
    around = np.clip(rows[:, None] + np.array([-1, 0, 1]), 0, len(network.values) - 1)
    is_near = np.abs(network.days[around] - network.days[rows, None]) <= 1
    return np.where(is_near, around, rows[:, None])


def _highest_rank(network: Network, column: int, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    around, highest = _within_a_day(network, rows), np.full(len(rows), np.nan)
    for other in network.neighbours(column):
        ordered = network.ordered[other]
        peaks = np.fmax.reduce(network.values[around, other], axis=1)
        ranks = np.searchsorted(ordered, peaks) / max(len(ordered), 1)
        highest = np.fmax(highest, np.where(np.isnan(peaks), np.nan, ranks))
    return highest
