"""Where the stations lie, in the forms that correlations and effects read."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from ..maths.namespace import Array, Operand
from .inputs import Inputs


@dataclass(frozen=True)
class Geometry(Inputs):
    """Each pair has a ``first`` and a ``second`` station and a lag in km; ``pair_index`` counts
    the pairs from 1.

    ``typical_km`` is the median distance between sites that lie apart, and ``spacing_km`` the
    median distance to the nearest of them. ``day_spreads`` are the standard deviations of the
    terms of a formula for the range. Under ``smallest_km``, the effects of new sites are smooth.
    """

    places: Array
    typical_km: Operand
    spacing_km: Operand
    first: Array
    second: Array
    east: Array
    north: Array
    pair_index: Array
    distances: Array
    identity: Array
    day_spreads: tuple[Array, ...] = ()
    smallest_km: float = 0.0

    @classmethod
    def of(cls, places: np.ndarray) -> "Geometry":
        first, second = np.triu_indices(len(places), 1)
        index = np.zeros((len(places), len(places)), int)
        index[first, second] = index[second, first] = np.arange(1, len(first) + 1)
        east, north = (places[first] - places[second]).T
        apart = pdist(places)
        distances, typical, spacing = np.append(0.0, np.hypot(east, north))[index], 1.0, 1.0
        if apart.any():
            typical = float(np.median(apart[apart > 0]))
            spacing = float(np.median(np.where(distances > 0, distances, np.inf).min(axis=1)))
        return cls(
            places,
            typical,
            spacing,
            first,
            second,
            east,
            north,
            index,
            distances,
            np.eye(len(places)),
        )
