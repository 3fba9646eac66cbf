"""A field whose days are of one or more kinds, each with a correlation of its own.

All kinds share the storm scale's law, so the margins are those of the field, exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .correlation_matrix import Correlation
from .fields import Field
from .simulation import draw_field


class Kind(NamedTuple):
    share: float
    correlation: Correlation


@dataclass(frozen=True)
class Weather:
    """The spatial law of one day, with numbers for parameters. The usual kind comes first."""

    field: Field
    kinds: tuple[Kind, ...]

    @property
    def shares(self) -> np.ndarray:
        return np.array([kind.share for kind in self.kinds])

    def mean(self, function: Callable[[Correlation], np.ndarray]) -> np.ndarray:
        """The average over days of something that depends on the correlation."""
        return np.tensordot(self.shares, [function(kind.correlation) for kind in self.kinds], 1)

    def shares_given(self, places: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Each kind's chance on (row, kind), given rows of values in which NaN is unknown."""
        if len(self.kinds) == 1 or not x.size:
            return np.tile(self.shares, (len(x), 1))
        # At the origin every density is infinite, but their ratio is not.
        x = np.where(x == 0, 1e-9, x)
        logs = [self.field.log_density(kind.correlation.among(places), x) for kind in self.kinds]
        return special.softmax(np.log(self.shares) + np.transpose(logs), axis=1)

    def draw(
        self,
        places: np.ndarray,
        size: int,
        rng: np.random.Generator,
        known_places: np.ndarray | None = None,
        known: np.ndarray | None = None,
    ) -> np.ndarray:
        """Days on the field's scale, given its values at other sites if there are any."""
        shares = self.shares
        if known is not None and known_places is not None:
            shares = self.shares_given(known_places, known[None])[0]
        which, days = pick(np.tile(shares, (size, 1)), rng), np.empty((size, len(places)))
        for index in np.unique(which):
            rows, correlation = which == index, self.kinds[index].correlation
            days[rows] = draw_field(
                self.field, correlation, places, int(rows.sum()), rng, known_places, known
            )
        return days


def pick(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row of chances. With one column, no random number is used."""
    if chances.shape[1] == 1:
        return np.zeros(len(chances), int)
    return (chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)
