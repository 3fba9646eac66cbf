"""One change to one station's records."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..screening.network import Network

KEEP_AS_GIVEN = "repair=False (--no-repair)"


@dataclass(frozen=True, eq=False)
class Discount:
    """These ``rows`` of a ``column`` become ``replacement``, for a ``reason`` that users read."""

    kind: str
    column: int
    rows: NDArray[np.intp]
    reason: str
    replacement: float = np.nan


def dates_of(network: Network, rows: NDArray[np.intp]) -> str:
    first, last = network.day(rows[0]), network.day(rows[-1])
    return f"on {first}" if len(rows) == 1 else f"on {len(rows):,} days from {first} to {last}"
