"""The scale on which the levels of stations are compared."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray


def has_floor(records: NDArray) -> bool:
    """Whether ordinary values crowd against a lower bound: amounts do, temperatures do not."""
    low, middle, high = np.nanquantile(records, [0.001, 0.5, 0.999], axis=0)
    return bool(np.median((high - middle) - 2 * (middle - low)) > 0)


@dataclass(frozen=True)
class SizeScale:
    """A level's size is the log of its distance from ``origin``, or the level if that is NaN.

    The origin comes from the records, so neither the unit nor its zero matters. Levels are turned
    upwards by ``direction``, and ``grain`` keeps the size of a dry river finite.
    """

    direction: int
    origin: float
    grain: float

    @classmethod
    def of(cls, records: NDArray, direction: int, grain: float) -> Self:
        lowest = float(np.nanquantile(records, 0.001, axis=0).min())
        if direction > 0:
            return cls(direction, lowest, grain)
        return cls(direction, min(lowest, 0.0) if has_floor(records) else np.nan, grain)

    @property
    def by_ratios(self) -> bool:
        return not np.isnan(self.origin)

    @property
    def ceiling(self) -> float:
        """The most extreme level there is: a river can do no more than run dry."""
        return -self.origin if self.by_ratios and self.direction < 0 else np.inf

    def size(self, level: NDArray, pad: NDArray | float = 0) -> NDArray:
        if not self.by_ratios:
            return level
        distance = np.maximum(self.direction * level - self.origin, 0)
        return self.direction * np.log(distance + self.grain + pad)

    def level(self, size: NDArray, pad: NDArray | float = 0) -> NDArray:
        if not self.by_ratios:
            return size
        return self.direction * (np.exp(self.direction * size) - self.grain - pad + self.origin)

    def slope(self, size: NDArray) -> NDArray:
        """Of the level against the size."""
        return np.exp(self.direction * size) if self.by_ratios else np.ones_like(size)
