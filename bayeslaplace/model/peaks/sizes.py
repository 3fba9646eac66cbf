"""The scale on which the levels of stations are compared."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

_RARELY = 0.005  # of the days


def has_floor(records: NDArray) -> bool:
    """Whether ordinary values crowd against a lower bound: amounts do, temperatures do not."""
    low, middle, high = np.nanquantile(records, [0.001, 0.5, 0.999], axis=0)
    return bool(np.median((high - middle) - 2 * (middle - low)) > 0)


@dataclass(frozen=True)
class SizeScale:
    """A level's size is the log of its distance from ``origin``. Levels are turned upwards.

    The origin is where the network's ordinary values end, so neither the unit nor its zero
    matters, and the ``direction`` from it is 1. For low flows it is a dry river, and the direction
    is −1. ``grain`` keeps the size at the origin finite.
    """

    direction: int
    origin: float
    grain: float

    @classmethod
    def of(cls, upward: NDArray, direction: int, grain: float) -> Self:
        lowest, highest = np.nanquantile(upward, [0.001, 0.999], axis=0)
        runs_dry = (np.mean(upward == 0, axis=0) > _RARELY).any()
        if direction < 0 and highest.max() <= grain and (runs_dry or has_floor(-upward)):
            return cls(-1, 0.0, grain)
        return cls(1, float(lowest.min()), grain)

    @property
    def ceiling(self) -> float:
        """The most extreme level there is: a river can do no more than run dry."""
        return self.origin if self.direction < 0 else np.inf

    def size(self, level: NDArray, pad: NDArray | float = 0) -> NDArray:
        distance = np.maximum(self.direction * (level - self.origin), 0)
        return self.direction * np.log(distance + self.grain + pad)

    def level(self, size: NDArray, pad: NDArray | float = 0) -> NDArray:
        return self.origin + self.direction * (np.exp(self.direction * size) - self.grain - pad)

    def slope(self, size: NDArray) -> NDArray:
        """Of the level against the size."""
        return np.exp(self.direction * size)
