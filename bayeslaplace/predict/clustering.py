"""How exceedances bunch into storms: the share θ of exceedance days that start one.

A day starts a storm if the level was not passed on the ``quiet_days`` before it. Storms then come θ
times as often as days do. θ depends on the day's rarity, −log P(exceedance), and rises with it.

In the records, the odds (1 − θ)/θ are counted on a ladder of rarities, for as long as there are
storms enough. Beyond that they go on falling at the pace of the last rungs. That errs towards too
many storms, since the fall slows down in a Gaussian or Laplace series, and stops in others.

A fit with ``lasting=True`` takes θ from its own memory instead, at every rarity. At single
sites, a tail of peaks has θ in closed form.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.spatial import KDTree

from ..data.calendar import QUIET_DAYS, day_numbers
from ..inference.posterior import Posterior
from ..maths.namespace import NUMPY
from ..model.peaks.tail import log_days, log_peaks
from ..model.points import Sites
from ..model.ranks import Ranks
from ..model.spec import Spec
from ..model.unknowns import Values
from .storm_starts import curves_of_memory

_STEP = np.log(2)
RARITIES = -np.log(0.16) + _STEP * np.arange(32)
_FEWEST_STORMS, _LAST_RUNGS, _SLOWEST_FALL = 15, 4, 0.05
_RESAMPLES = 200


@dataclass(frozen=True)
class Clustering:
    """``table`` holds curves of log θ over ``RARITIES``, and ``curve`` picks one of them for each
    (draw, site). θ may at most double from one rung to the next, so that storms get rarer."""

    table: np.ndarray
    curve: np.ndarray

    def of_draw(self, row: int) -> "Clustering":
        return replace(self, curve=self.curve[row]) if self.curve.ndim else self

    def log_share(self, log_chance: np.ndarray) -> np.ndarray:
        """log θ, for days that exceed with this log chance."""
        place = np.clip((-log_chance - RARITIES[0]) / _STEP, 0, len(RARITIES) - 1.000001)
        rung = np.nan_to_num(place).astype(int)
        low, high = self.table[self.curve, rung], self.table[self.curve, rung + 1]
        return low + (place - rung) * (high - low)

    def log_storms(self, log_chance: np.ndarray) -> np.ndarray:
        """The log chance that such a day starts a storm."""
        return log_chance + self.log_share(log_chance) if self.table.any() else log_chance

    def log_days(self, log_storms: float | np.ndarray) -> np.ndarray:
        """The reverse, as far as a level that every day passes."""
        found = np.asarray(log_storms)
        for _ in range(300 * self.table.any()):
            found, last = np.minimum(log_storms - self.log_share(found), -1e-9), found
            if np.abs(found - last).max() < 1e-12:
                break
        return found


EVERY_DAY = Clustering(np.zeros((1, len(RARITIES))), np.array(0))


@dataclass(frozen=True)
class PeakClustering(Clustering):
    """The storms are the peaks that the tail was fitted to. ``values`` are that tail's."""

    values: Values

    def log_share(self, log_chance: np.ndarray) -> np.ndarray:
        return self.log_storms(log_chance) - log_chance

    def log_storms(self, log_chance: np.ndarray) -> np.ndarray:
        return log_peaks(log_chance, self.values, NUMPY)

    def log_days(self, log_storms: float | np.ndarray) -> np.ndarray:
        return np.minimum(log_days(np.asarray(log_storms), self.values, NUMPY), -1e-9)


def at_sites(posterior: Posterior, indices: np.ndarray, sites: Sites) -> Clustering:
    """On (draw, site). In each draw, new sites take the curve of one station, picked at random."""
    spec = posterior.spec
    if peaks := spec.peaks:
        values = {"rate": np.exp(-peaks.depth), "shortening": peaks.shortening}
        values["duration"] = peaks.durations(sites.station)
        return PeakClustering(EVERY_DAY.table, EVERY_DAY.curve, values)
    if spec.options.lasting:
        table = _rising(curves_of_memory(posterior, RARITIES))
        curve = indices[:, None] * len(table) // len(posterior)
        return Clustering(table, np.repeat(curve, len(sites), axis=1))
    stations = len(spec.stations)
    picked = np.random.default_rng(0).integers(stations, size=len(posterior))[indices, None]
    station = np.where(sites.station >= 0, sites.station, picked)
    return Clustering(_of_stations(spec), indices[:, None] % _RESAMPLES * stations + station)


def over_sites(
    posterior: Posterior,
    indices: np.ndarray,
    sites: Sites,
    log_chances: np.ndarray,
    at_least: int = 1,
) -> Clustering:
    """On (draw), for days on which so many sites exceed. ``log_chances`` are theirs at a typical
    level, and only their differences matter. The nearest station stands in for a new site."""
    spec = posterior.spec
    if spec.options.lasting and at_least == 1:
        table = _rising(curves_of_memory(posterior, RARITIES, sites.places, log_chances))
        return Clustering(table, indices * len(table) // len(posterior))
    station = nearest_stations(spec, sites)
    weights = special.softmax(np.maximum(log_chances, -600))
    if at_least == 1:
        station, group = np.unique(station, return_inverse=True)
        weights = np.bincount(group, weights)
    heights = _rarities(spec)[:, station] + np.log(weights)
    series = -np.sort(-heights, axis=1)[:, at_least - 1]
    if at_least == 1:  # a day without the sites that matter is unknown, not calm
        reporting = np.isfinite(heights) @ weights
        series[reporting < reporting.max() / 2] = np.nan
    return Clustering(_curves(spec, _ranked(series[:, None])), indices % _RESAMPLES)


def of_mean(spec: Spec, indices: np.ndarray, sites: Sites) -> Clustering:
    """On (draw), for the mean over the sites. The nearest station stands in for a new site."""
    weights = np.bincount(nearest_stations(spec, sites), minlength=len(spec.stations))
    values = spec.detrending(spec.values)
    reporting = np.isfinite(values) @ weights
    # Departures from each station's mean, so that a gap does not move the series.
    total = np.nan_to_num(values - np.nanmean(values, axis=0)) @ weights
    series = total / np.where(reporting < reporting.max() / 2, np.nan, reporting)
    return Clustering(_curves(spec, _ranked(series[:, None])), indices % _RESAMPLES)


def nearest_stations(spec: Spec, sites: Sites) -> np.ndarray:
    return np.where(sites.station >= 0, sites.station, KDTree(spec.places).query(sites.places)[1])


def highest_before(
    values: np.ndarray, days: np.ndarray, quiet_days: int = QUIET_DAYS
) -> np.ndarray:
    """For each row, the highest value of the ``quiet_days`` before. A gap counts as quiet."""
    highest = np.full(values.shape, -np.inf)
    for lag in range(1, quiet_days + 1):
        rows = np.flatnonzero(days[lag:] - days[:-lag] <= quiet_days)
        highest[rows + lag] = np.fmax(highest[rows + lag], values[rows])
    return highest


def _ranked(values: np.ndarray) -> np.ndarray:
    return -np.log1p(-Ranks(values).probabilities())


@functools.lru_cache(maxsize=1)
def _rarities(spec: Spec) -> np.ndarray:
    """On (day, station), without the trends and seasons that the margins account for."""
    return _ranked(spec.detrending(spec.values))


@functools.lru_cache(maxsize=1)
def _of_stations(spec: Spec) -> np.ndarray:
    return _curves(spec, _rarities(spec))


def _curves(spec: Spec, rarities: np.ndarray) -> np.ndarray:
    """log θ on (resample × series, rung), by a Bayesian bootstrap of the blocks of days.

    The series share the shape of the odds, and each has a factor of its own.
    """
    before = highest_before(rarities, day_numbers(spec.records["time"]), spec.quiet_days)
    rng, days = np.random.default_rng(0), np.arange(len(rarities))
    by_block = sparse.csr_array((np.ones(len(days)), (spec.blocks, days)))
    weights = rng.standard_exponential((_RESAMPLES, by_block.shape[0]))
    counts: list[list[np.ndarray]] = []
    for rarity in RARITIES:
        exceeds, follows = rarities > rarity, before > rarity
        if counts and np.median((exceeds & ~follows).sum(axis=0)) < _FEWEST_STORMS:
            break
        counts.append([weights @ (by_block @ (exceeds & kind)) for kind in (~follows, follows)])
    first, later = np.stack(counts, axis=-1)  # on (resample, series, rung)
    first = first + 1  # so that few records mean little clustering
    odds = later.sum(axis=1, keepdims=True) / first.sum(axis=1, keepdims=True) + 1e-12
    last = np.s_[..., -_LAST_RUNGS:]
    factor = later[last].sum(-1, keepdims=True) / (first * odds)[last].sum(-1, keepdims=True)
    ends = np.log(odds[last])
    fall = np.ones((_RESAMPLES, 1, 1))  # that of independent days
    if ends.shape[-1] > 1:
        fall = (ends[..., :1] - ends[..., -1:]) / (_STEP * (ends.shape[-1] - 1))
    beyond = RARITIES[len(counts) :] - RARITIES[len(counts) - 1]
    falling = odds[..., -1:] * np.exp(-np.clip(fall, _SLOWEST_FALL, 1) * beyond)
    logs = -np.log1p(factor * np.concatenate([odds, falling], axis=-1)).reshape(-1, len(RARITIES))
    return _rising(logs)


def _rising(logs: np.ndarray) -> np.ndarray:
    """Curves of log θ under which storms get rarer from each rung to the next."""
    steepest = 0.9 * RARITIES
    return steepest + np.maximum.accumulate((logs - steepest)[:, ::-1], axis=1)[:, ::-1]
