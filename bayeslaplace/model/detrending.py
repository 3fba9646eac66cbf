"""Records with their trends and seasons taken out, so that their ranks are alike on all days."""

from dataclasses import dataclass

import numpy as np

from .ranks import Ranks
from .tails import BoundTail, unmoved
from .unknowns import Values


@dataclass(frozen=True)
class Detrending:
    """Each day's ``factor`` is divided out, and so are the ``moves`` on (day, station). With a
    ``tail`` on (day, station), each value is instead replaced by its rarity on its own day."""

    factor: np.ndarray
    cut: np.ndarray
    moves: Values
    tail: BoundTail | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self.tail is None:
            return unmoved(values, self.moves) / self.factor[:, None]
        logs = np.minimum(self.tail.log_survival(np.fmax(values, self.cut)), -1e-9)
        share = Ranks(np.where(values > self.cut, np.nan, values)).probabilities()
        return -np.where(values > self.cut, logs, np.log1p(share * np.expm1(logs)))
