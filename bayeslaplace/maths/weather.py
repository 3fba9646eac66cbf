"""A field whose days are of one or more kinds, each with a correlation of its own.

All kinds share the storm scale's law, so the margins are those of the field, exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .correlation_matrix import Correlation
from .fields import Field
from .memory import Memory
from .simulation import draw_field, draw_gaussian, pick


class Kind(NamedTuple):
    share: float
    correlation: Correlation


@dataclass(frozen=True)
class Weather:
    """The law of a day, with numbers for parameters. The usual kind comes first.

    If the storm scale varies in space, ``storm`` is the correlation of the normal G behind it.
    """

    field: Field
    kinds: tuple[Kind, ...]
    storm: Correlation | None = None
    memory: Memory | None = None

    def stretched(self, log_factors: ArrayLike, shares: ArrayLike = 1.0) -> "Weather":
        """With a longer range on the usual days; or on these shares of them, each a kind."""
        if not np.any(log_factors):
            return self
        (share, usual), *others = self.kinds
        parts = np.broadcast(shares, log_factors)
        stretched = [Kind(share * part, usual.stretched(log_factor)) for part, log_factor in parts]
        return replace(self, kinds=(*stretched, *others))

    def smoothed(self, smallest_km: float) -> "Weather":
        """With a smallest scale."""
        kinds = (Kind(share, replace(own, smallest_km=smallest_km)) for share, own in self.kinds)
        return replace(self, kinds=tuple(kinds))

    @property
    def shares(self) -> np.ndarray:
        return np.array([kind.share for kind in self.kinds])

    def mean(self, function: Callable[[Correlation], np.ndarray]) -> np.ndarray:
        """The average over days of something that depends on the correlation."""
        return np.tensordot(self.shares, [function(kind.correlation) for kind in self.kinds], 1)

    def shares_given(self, places: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Each kind's chance on (row, kind), given rows of values in which NaN is unknown.

        This is exact only if the sites share one storm scale.
        """
        if len(self.kinds) == 1 or not x.size:
            return np.tile(self.shares, (len(x), 1))
        # At the origin every density is infinite, but their ratio is not.
        x = np.where(x == 0, 1e-9, x)
        matrices = (kind.correlation.of_points.among(places) for kind in self.kinds)
        log_densities = [self.field.log_density(matrix, x) for matrix in matrices]
        return special.softmax(np.log(self.shares) + np.transpose(log_densities), axis=1)

    def draw(self, places: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent days on the field's scale."""
        kind_of_day = pick(np.tile(self.shares, (size, 1)), rng)
        days = np.empty((size, len(places)))
        for index in np.unique(kind_of_day):
            rows = np.flatnonzero(kind_of_day == index)
            correlation = self.kinds[index].correlation
            if self.storm:
                days[rows] = draw_gaussian(correlation, places, len(rows), rng)
            else:
                days[rows] = draw_field(self.field, correlation, places, len(rows), rng)
        if self.storm:
            days *= self.field.scale_map(draw_gaussian(self.storm, places, size, rng))
        return days
