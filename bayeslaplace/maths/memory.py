"""How a Gaussian field remembers earlier days, and consecutive days of it.

The field is a fast part plus a slow one, each with the day's spatial correlation. The slow part is
an AR(1) process. The fast one builds up and dies down as a flood wave does,

    fast(s, t) ∝ Σₖ (k + 1)·φᵏ · εₜ₋ₖ(s − min(k, TRAVEL_DAYS)·drift),

so with a drift, what enters it travels for some days and then stays.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from .correlation_matrix import Correlation
from .simulation import coloured

TRAVEL_DAYS = 3
_RANGE_STEP, _MOST_RANGES = 0.04, 32  # days with a like log range share one matrix


def persistent(noise: np.ndarray, memory: float) -> np.ndarray:
    """Standard normals whose correlation from one row to the next is ``memory``."""
    gain = np.sqrt(1 - memory**2)
    return signal.lfilter([gain], [1, -memory], noise, axis=0, zi=(1 - gain) * noise[:1])[0]


@dataclass(frozen=True)
class Persistence:
    """The autocorrelation of a field.

    ``fast`` and ``slow`` are each part's correlation with the day before. ``drift`` is in km a
    day, to the east and the north.
    """

    fast: float = 0.0
    slow: float = 0.0
    slow_share: float = 0.0
    drift: tuple[float, float] | None = None

    @property
    def in_place(self) -> "Persistence":
        return replace(self, drift=None)

    @property
    def _root(self) -> float:
        """φ"""
        return self.fast / (1 + np.sqrt(1 - self.fast**2))

    def impulse(self, age: np.ndarray | int) -> np.ndarray:
        """The weight in the fast part of what entered it that many days ago."""
        root = self._root
        return np.sqrt((1 - root**2) ** 3 / (1 + root**2)) * (age + 1) * root**age

    def filtered(self, innovations: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The fast part that these rows of standard normals make, after a random past."""
        root = self._root
        last, other = rng.standard_normal((2, *innovations.shape[1:]))
        before = self.fast * last + np.sqrt(1 - self.fast**2) * other
        past = np.array([2 * root * last - root**2 * before, -(root**2) * last])
        denominator = [1, -2 * root, root**2]
        return signal.lfilter([self.impulse(0)], denominator, innovations, axis=0, zi=past)[0]

    def at(self, lag: np.ndarray | int) -> np.ndarray:
        """The autocorrelation at that many days, without the drift."""
        lag = np.abs(lag)
        fast = self._root**lag * (1 + lag * np.sqrt(1 - self.fast**2))
        return (1 - self.slow_share) * fast + self.slow_share * self.slow**lag

    def _by_travel(self, lags: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """That correlation, split by how many days its source travels in between."""
        ages = np.arange(TRAVEL_DAYS)
        apart = np.abs(lags)[..., None]
        moving = (1 - self.slow_share) * self.impulse(ages) * self.impulse(ages + apart)
        travel = np.sign(lags)[..., None] * np.minimum(apart, TRAVEL_DAYS - ages)
        yield 0, self.at(lags) - (moving * (travel != 0)).sum(axis=-1)
        for days in np.unique(travel[travel != 0]):
            yield days, (moving * (travel == days)).sum(axis=-1)

    def across(
        self, displaced: Callable[[np.ndarray | None], np.ndarray], lags: np.ndarray
    ) -> np.ndarray:
        """The correlation of some sites with others that many days later.

        ``displaced(step)`` is the day's correlation if the first sites move by that step.
        """
        if self.drift is None:
            return self.at(lags) * displaced(None)
        parts = [
            weight * displaced(days * np.array(self.drift) if days else None)
            for days, weight in self._by_travel(lags)
        ]
        return np.sum(parts, axis=0)

    def draw(
        self,
        correlation: Correlation,
        places: np.ndarray,
        log_factors: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The field on (day, run, site).

        ``log_factors`` on (day, run) stretch each day's range. Where they are NaN the field is 0.
        """
        shape = (*log_factors.shape, len(places))
        share = self.slow_share
        field = np.zeros((log_factors.size, len(places)))
        span = np.nanmax(log_factors) - np.nanmin(log_factors)
        steps = np.rint(log_factors.ravel() / max(_RANGE_STEP, span / _MOST_RANGES))
        still = np.sqrt(share) * persistent(rng.standard_normal(shape), self.slow) if share else 0.0
        if self.drift is None:
            still = still + np.sqrt(1 - share) * self.filtered(rng.standard_normal(shape), rng)
        else:
            moving = _Moving(self, places, log_factors.shape, rng)
        for step in np.unique(steps[~np.isnan(steps)]):
            rows = np.flatnonzero(steps == step)
            stretched = correlation.stretched(log_factors.ravel()[rows].mean())
            if np.ndim(still):
                field[rows] = coloured(stretched, places, np.reshape(still, field.shape)[rows])
            if self.drift is not None:
                field[rows] += np.sqrt(1 - share) * moving.on(rows, stretched)
        return field.reshape(shape)


class _Moving:
    """The fast part with a drift. Each day's innovation is drawn wherever it will be needed."""

    def __init__(
        self,
        persistence: Persistence,
        places: np.ndarray,
        shape: tuple[int, ...],
        rng: np.random.Generator,
    ) -> None:
        days, runs = shape
        ages = np.arange(TRAVEL_DAYS + 1)
        self._places = np.concatenate([places - age * np.array(persistence.drift) for age in ages])
        self._weights = persistence.impulse(ages[:-1])
        self._back = runs * (TRAVEL_DAYS - ages[:-1])
        innovations = rng.standard_normal((days + TRAVEL_DAYS, runs, len(self._places)))
        filtered = persistence.filtered(innovations, rng)
        self._settled = filtered[TRAVEL_DAYS:].reshape(days * runs, -1)
        self._innovations = innovations.reshape(-1, len(self._places))
        for weight, back in zip(self._weights, self._back, strict=True):
            self._settled -= weight * self._innovations[back : back + days * runs]

    def on(self, rows: np.ndarray, correlation: Correlation) -> np.ndarray:
        """For some rows of (day, run)."""
        needed, which = np.unique(rows + self._back[:, None], return_inverse=True)
        noise = np.concatenate([self._innovations[needed], self._settled[rows]])
        by_age = coloured(correlation, self._places, noise).reshape(len(noise), TRAVEL_DAYS + 1, -1)
        recent = sum(self._weights[age] * by_age[of_age, age] for age, of_age in enumerate(which))
        return recent + by_age[len(needed) :, -1]


@dataclass(frozen=True)
class Memory:
    """Of W, and of the normal G behind the storm scale. The kind of day lasts as long as G."""

    field: Persistence = Persistence()
    scale: Persistence = Persistence()

    def of_kind(self, index: int) -> Persistence:
        """Each kind of day has a W of its own, and only the usual one drifts."""
        return self.field.in_place if index else self.field

    def kind_changes(self, shares: np.ndarray, lag: int) -> np.ndarray:
        """The chance of each kind (columns), that many days after each kind (rows)."""
        stays = max(float(self.scale.at(1)), 0.0) ** lag
        return stays * np.eye(len(shares)) + (1 - stays) * shares

    def draw_kinds(
        self, shares: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
    ) -> np.ndarray:
        """On (day, run)."""
        is_fresh = rng.random(shape) >= self.scale.at(1)
        latest = np.maximum.accumulate(is_fresh * np.arange(shape[0])[:, None], axis=0)
        return np.take_along_axis(rng.choice(len(shares), shape, p=shares), latest, axis=0)
