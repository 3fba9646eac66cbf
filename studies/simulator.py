"""Simulated networks and their true return levels, written from the model's definition alone.

It imports nothing from bayeslaplace, so that a mistake there cannot hide by being repeated here.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, signal, special, stats

RECORDS_PER_YEAR = 182.25


@dataclass(frozen=True)
class Truth:
    shape: float = 2.0
    intercept: float = 2.6
    slope: float = -0.0015
    range_km: float = 400.0
    power: float = 1.0
    ratio: float = 1.6
    bearing: float = 60.0
    nugget: float = 0.0
    storm_shape: float = 1.0  # 1 is the Laplace field, and inf the Gaussian

    def correlation(self, places: np.ndarray) -> np.ndarray:
        angle = np.radians(self.bearing)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        lags = (places[:, None] - places) @ (np.diag([self.ratio, 1]) @ turn).T
        smooth = np.exp(-((np.linalg.norm(lags, axis=-1) / self.range_km) ** self.power))
        return (1 - self.nugget) * smooth + self.nugget * np.eye(len(places))

    def scale(self, places: np.ndarray) -> np.ndarray:
        return np.exp(self.intercept + self.slope * places[:, 0])

    def site_level(self, places: np.ndarray, years: float) -> np.ndarray:
        return self.scale(places) * np.log(RECORDS_PER_YEAR * years) ** (1 / self.shape)

    def areal_level(self, places: np.ndarray, years: float, draws: int = 1_000_000) -> float:
        """For the Laplace field: W by brute force, and Y in closed form. Plain draws of W hold too
        few high values, so each is shifted at one site, and weighted back."""
        rng, matrix, shift = np.random.default_rng(0), self.correlation(places), 2.5
        gaussian = rng.multivariate_normal(np.zeros(len(places)), matrix, draws)
        gaussian += shift * rng.choice(matrix, draws)
        gaussian = gaussian[gaussian.max(axis=1) > 1]
        weights = 1 / np.exp(shift * gaussian - shift**2 / 2).mean(axis=1)

        def miss(level: float) -> float:
            thresholds = (level / self.scale(places)) ** self.shape - np.log(2)
            needed = 1 / (gaussian / thresholds).max(axis=1)
            return np.log(stats.rayleigh.sf(needed) @ weights / draws * RECORDS_PER_YEAR * years)

        lowest = self.site_level(places, years).max()
        return optimize.brentq(miss, 0.9 * lowest, 1.5 * lowest, xtol=1e-4)


def _persistent_normals(rng: np.random.Generator, shape: tuple, memory: float) -> np.ndarray:
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=0)


def survival_chances(
    truth: Truth, places: np.ndarray, days: int, rng: np.random.Generator, memory: float = 0.0
) -> np.ndarray:
    """Each value's chance of being exceeded. Y and W both persist with this lag-1 correlation."""
    root = np.linalg.cholesky(truth.correlation(places))
    gaussian = _persistent_normals(rng, (days, len(places)), memory) @ root.T
    if np.isinf(truth.storm_shape):
        return special.ndtr(-gaussian)
    normals = _persistent_normals(rng, (days, 1), memory)
    if truth.storm_shape == 1:
        x = np.sqrt(-2 * special.log_ndtr(-normals)) * gaussian
        tail = np.exp(-np.abs(x)) / 2
        return np.where(x > 0, tail, 1 - tail)
    squares = stats.gamma(truth.storm_shape, scale=2 / truth.storm_shape)
    x = np.sqrt(squares.ppf(special.ndtr(normals))) * gaussian
    grid, scales = np.linspace(-16, 16, 1601), np.sqrt(squares.ppf(np.arange(0.5, 4000) / 4000))
    return np.exp(np.interp(x, grid, np.log(special.ndtr(-grid[:, None] / scales).mean(axis=1))))


def long_gaps(shape: tuple[int, int], share: float, rng: np.random.Generator) -> np.ndarray:
    """A mask that takes this share of each station's days, in runs of about 150 days."""
    gaps = np.zeros(shape, bool)
    for column in gaps.T:
        while (lacking := int(share * len(column)) - column.sum()) > 0:
            start = rng.integers(len(column))
            column[(start + np.arange(min(rng.integers(50, 250), lacking))) % len(column)] = True
    return gaps


def as_sites(places: np.ndarray, prefix: str = "s") -> xr.Dataset:
    columns = {"x": places[:, 0], "y": places[:, 1], "inland_km": places[:, 0]}
    labels = [f"{prefix}{number}" for number in range(len(places))]
    return xr.Dataset(coords={"site": labels, **{k: ("site", v) for k, v in columns.items()}})


def network(
    seed: int,
    truth: Truth | None = None,
    *,
    sites: int = 15,
    winters: int = 22,
    memory: float = 0.0,
    rounded: bool = False,
    missing: float = 0.0,
    all_year: bool = False,
    places: np.ndarray | None = None,
) -> xr.DataArray:
    """Simulated gusts, by default at random places in a square of 250 km."""
    truth, rng = truth or Truth(), np.random.default_rng(seed)
    days = _days(winters, all_year)
    places = rng.uniform(0, 250, (sites, 2)) if places is None else places
    chances = survival_chances(truth, places, len(days), rng, memory)
    gusts = stats.weibull_min.isf(chances, truth.shape, scale=truth.scale(places))
    gusts = np.where(long_gaps(gusts.shape, missing, rng), np.nan, gusts)
    return _as_records(gusts.round() if rounded else gusts, days, places)


def _days(winters: int, all_year: bool) -> pd.DatetimeIndex:
    days = pd.date_range("2000-10-01", f"{2000 + winters}-{'09-30' if all_year else '03-31'}")
    return days[all_year | (days.month >= 10) | (days.month <= 3)]


def _as_records(gusts: np.ndarray, days: pd.DatetimeIndex, places: np.ndarray) -> xr.DataArray:
    return xr.DataArray(
        gusts,
        dims=("time", "site"),
        coords={"time": days, **as_sites(places).coords},
        attrs={"units": "m/s", "source": "simulated"},
    )


@dataclass(frozen=True)
class UnequalStations:
    """A world whose stations differ beyond any formula, and which has days of local storms.

    Each site is a Weibull variable with a location of its own, so that the 0.975 quantile, the
    scale of excesses over it and the curvature all vary.
    """

    places: np.ndarray
    quantile: np.ndarray
    excess_scale: np.ndarray
    curvature: np.ndarray
    local_share: float = 0.08
    local_range_km: float = 20.0

    @classmethod
    def draw(cls, places: np.ndarray, rng: np.random.Generator, size_sd: float = 0.2):
        apart = np.linalg.norm(places[:, None] - places, axis=-1)
        mixed = 0.6 * np.exp(-apart / 120) + 0.4 * np.eye(len(places))
        size, scale, shape = rng.multivariate_normal(np.zeros(len(places)), mixed, 3)
        quantile = 26 * np.exp(size_sd * size - 0.0015 * places[:, 0])
        curvature = rng.uniform(0.6, 1.4) + 0.1 * shape
        return cls(places, quantile, 0.12 * quantile * np.exp(0.1 * scale), curvature)

    def take(self, sites: slice):
        parts = self.places, self.quantile, self.excess_scale, self.curvature
        return UnequalStations(*(p[sites] for p in parts), self.local_share, self.local_range_km)

    @property
    def margins(self):
        hazard, theta = -np.log(0.025), self.curvature
        span = self.excess_scale * hazard / theta
        return stats.weibull_min(1 / theta, self.quantile - span, span / hazard**theta)

    def _kinds(self) -> tuple[Truth, Truth]:
        return Truth(), Truth(range_km=self.local_range_km, ratio=1.0)

    def site_level(self, years: float) -> np.ndarray:
        return self.margins.isf(1 / (RECORDS_PER_YEAR * years))

    def areal_level(self, years: float, draws: int = 200_000) -> float:
        """W by brute force, and the Rayleigh Y in closed form."""
        rng, zeros = np.random.default_rng(0), np.zeros(len(self.places))
        kinds = [
            rng.multivariate_normal(zeros, k.correlation(self.places), draws) for k in self._kinds()
        ]
        kinds = [gaussian[gaussian.max(axis=1) > 1.5] for gaussian in kinds]

        def miss(level: float) -> float:
            thresholds = -self.margins.logsf(level) - np.log(2)
            sums = [stats.rayleigh.sf(1 / (w / thresholds).max(axis=1)).sum() for w in kinds]
            chance = np.dot([1 - self.local_share, self.local_share], sums) / draws
            return np.log(chance * RECORDS_PER_YEAR * years)

        lowest = self.site_level(years).max()
        return optimize.brentq(miss, 0.9 * lowest, 1.6 * lowest, xtol=1e-3)

    def records(
        self, rng: np.random.Generator, winters: int = 22, memory: float = 0.6
    ) -> xr.DataArray:
        """In whole m/s. Storms last, but each day is of the local kind by a chance of its own."""
        days = _days(winters, False)
        white = _persistent_normals(rng, (len(days), len(self.places)), memory)
        usual, local = (
            white @ np.linalg.cholesky(k.correlation(self.places)).T for k in self._kinds()
        )
        gaussian = np.where(rng.random((len(days), 1)) < self.local_share, local, usual)
        scales = stats.rayleigh.ppf(special.ndtr(_persistent_normals(rng, (len(days), 1), memory)))
        gusts = self.margins.isf(stats.laplace.sf(scales * gaussian))
        return _as_records(gusts.round(), days, self.places)
