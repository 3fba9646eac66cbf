"""A station's peaks over its threshold, and the L-moments of their excesses.

L-moments are linear in the values, so they are nearly normal and unbiased even for a few peaks,
where a likelihood's estimate of the shape is neither (Hosking and Wallis).
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

_FEWEST_PEAKS = 3


def growth(rarity: NDArray | float, shape: NDArray, depth: float) -> NDArray:
    """The excess, in scales, that one peak in exp(rarity) passes: the generalised Weibull.

    ``depth`` is the rarity of the threshold itself, −log(its peaks per record).
    """
    return depth * special.boxcox1p(np.maximum(rarity / depth, -0.99), shape)


@dataclass(frozen=True)
class Moments:
    """Of the excesses in scales, along a ladder of shapes. Covariances are those of one peak's
    influence on the log of the mean and on the L-CV."""

    shape: NDArray
    mean: NDArray
    l_cv: NDArray
    log_mean_variance: NDArray
    covariance: NDArray
    l_cv_variance: NDArray

    def at(self, l_cv: NDArray | float, column: NDArray) -> NDArray:
        return np.interp(l_cv, self.l_cv, column)


@functools.lru_cache(maxsize=8)
def moments_at(depth: float) -> Moments:
    root = (np.arange(600) + 0.5) / 600
    rarity = 16 * root**2
    weight = np.exp(-rarity) * root
    weight /= weight.sum()
    balance = 2 * np.cumsum(weight) - weight - 1  # 2F − 1
    shape = np.linspace(-6, 6, 120)
    excess = growth(rarity, shape[:, None], depth)
    mean = excess @ weight
    excess /= mean[:, None]
    l_cv = excess @ (weight * balance)
    partial_mean = np.cumsum(excess * weight, axis=1) - excess * weight / 2
    mean_distance = excess * balance + 1 - 2 * partial_mean
    on_mean, on_l_cv = excess - 1, mean_distance - l_cv[:, None] * (1 + excess)
    products = on_mean**2, on_mean * on_l_cv, on_l_cv**2
    return Moments(shape, mean, l_cv, *(product @ weight for product in products))


@dataclass(frozen=True)
class Peaks:
    """Highest first, as ``recorded`` and with ties spread over their rounding step. The first
    ``count`` are above the threshold, which is the next one."""

    recorded: NDArray
    height: NDArray
    year: NDArray
    count: int

    @classmethod
    def of(cls, values: NDArray, years: NDArray, step: float, wanted: float) -> Self:
        order = np.argsort(-values, kind="stable")
        recorded = values[order]
        _, first, ties = np.unique(-recorded, return_index=True, return_counts=True)
        place = np.arange(len(values)) - np.repeat(first, ties)
        height = recorded + step * (0.5 - (place + 0.5) / np.repeat(ties, ties))
        count = min(max(round(wanted), _FEWEST_PEAKS), len(values) - 1)
        # Where the rounding changed over the years, spread ties overlap the finer values.
        again = np.argsort(-height, kind="stable")
        return cls(recorded[again], height[again], years[order[again]], count)

    @property
    def has_a_tail(self) -> bool:
        return self.count >= _FEWEST_PEAKS and self.mean > 0

    @functools.cached_property
    def excess(self) -> NDArray:
        return self.height[: self.count] - self.height[self.count]

    @functools.cached_property
    def mean(self) -> float:
        return self.excess.mean()

    @functools.cached_property
    def _mean_distance(self) -> NDArray:
        """Of each excess to the others, in mean excesses."""
        distances = np.abs(self.excess[:, None] - self.excess)
        return distances.sum(axis=1) / (self.count - 1) / self.mean

    @property
    def l_cv(self) -> float:
        return self._mean_distance.mean() / 2

    @property
    def influence_on_log_mean(self) -> NDArray:
        return self.excess / self.mean - 1

    @property
    def influence_on_l_cv(self) -> NDArray:
        return self._mean_distance - self.l_cv * (1 + self.excess / self.mean)

    def by_year(self, terms: NDArray, years: int) -> NDArray:
        return np.bincount(self.year[: self.count], terms, years)

    def days_per_peak(self, record: NDArray, count: int) -> float:
        """The days above a level over the peaks above it, at the level of that many peaks."""
        level = self.recorded[count - 1]
        return max((record >= level).sum() / (self.recorded >= level).sum(), 1.0)
