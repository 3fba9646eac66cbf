"""The whole distribution at some sites: the bulk, joined to the fitted tail."""

import functools
from dataclasses import dataclass

import numpy as np

from ..inference.posterior import Posterior
from ..model.points import Days, Sites
from ..model.predictors import THRESHOLDS
from ..model.spec import Spec
from ..model.tails import CEILING, FACTOR, SHIFT, BoundTail
from ..model.unknowns import Values
from .bulk import Bulk, placement
from .sites import resolve

RAREST = -60.0


@dataclass(frozen=True)
class SiteMargins:
    """Arrays have sites on their last axis, after any axis of posterior draws or of days.

    A level of the bulk is ``shift`` + ``stretch`` × the tabulated one. ``local`` is what some
    days add to the tail at these sites alone, on (..., day, site).
    """

    tail: BoundTail
    bulk: Bulk
    stretch: np.ndarray | float
    shift: np.ndarray | float
    local: Values

    def on_day(self, shifts: Values) -> "SiteMargins":
        factor = np.exp(shifts.get(FACTOR, 0.0))
        shift = self.shift * factor + shifts.get(SHIFT, 0.0)
        return SiteMargins(self.tail.shifted(shifts), self.bulk, self.stretch * factor, shift, {})

    @functools.cached_property
    def cut(self) -> np.ndarray:
        return self.shift + self.stretch * self.bulk.cut

    @functools.cached_property
    def log_rate(self) -> np.ndarray:
        """The log chance of exceeding the threshold."""
        return np.minimum(self.tail.log_survival(self.cut), -1e-9)

    @property
    def _ceiling(self) -> np.ndarray | float | None:
        ceiling = self.tail.linked.get(CEILING, np.inf)
        return ceiling + self.tail.linked.get(SHIFT, 0.0) if ceiling < np.inf else None

    def log_survival(self, level: np.ndarray) -> np.ndarray:
        logs = self.tail.log_survival(np.maximum(level, self.cut))
        is_calm = np.broadcast_to(level < self.cut, logs.shape)
        if is_calm.any():
            tabulated = np.broadcast_to((level - self.shift) / self.stretch, logs.shape)
            share = self.bulk.share(tabulated[is_calm], is_calm.nonzero()[-1])
            logs[is_calm] = np.log1p(share * np.expm1(np.minimum(logs[is_calm], -1e-9)))
        return logs if self._ceiling is None else np.where(level > self._ceiling, RAREST, logs)

    def log_survival_of_record(self, value: np.ndarray) -> np.ndarray:
        """The same, kept finite. A value at an atom, such as no rain, goes to the atom's middle."""
        nudge = 1e-12 * (1 + np.abs(value))
        middle = np.logaddexp(self.log_survival(value - nudge), self.log_survival(value + nudge))
        return np.clip(middle - np.log(2), RAREST, -1e-4)

    def level(self, log_survival: np.ndarray) -> np.ndarray:
        log_survival, log_rate = np.broadcast_arrays(log_survival, self.log_rate)
        levels = self.tail.level(np.minimum(log_survival, log_rate))
        is_calm = log_survival > log_rate
        if is_calm.any():
            share = (
                np.expm1(log_survival[is_calm])
                / np.broadcast_to(np.expm1(self.log_rate), levels.shape)[is_calm]
            )
            sites = np.broadcast_to(np.arange(levels.shape[-1]), levels.shape)
            levels[is_calm] = self.bulk.level(share, sites[is_calm])
            levels = np.where(is_calm, self.shift + self.stretch * levels, levels)
        return levels if self._ceiling is None else np.minimum(levels, self._ceiling)


def _joined(
    spec: Spec,
    values: Values,
    sites: Sites,
    bulk: Bulk,
    own: Values,
    days: Days | None,
    rng: np.random.Generator,
) -> SiteMargins:
    tail, local = spec.predictors.at(values, sites, own, days, rng)
    stretch, shift = placement(spec.censoring, own.get(THRESHOLDS))
    return SiteMargins(tail, bulk, stretch, shift, local)


def margins_of_draw(
    spec: Spec,
    values: Values,
    sites: Sites,
    bulk: Bulk,
    rng: np.random.Generator,
    days: Days | None = None,
) -> SiteMargins:
    """For one posterior draw. New sites are drawn jointly."""
    own = spec.predictors.of_sites(values, sites, rng, True)
    return _joined(spec, values, sites, bulk, own, days, rng)


def margins_of_draws(
    posterior: Posterior,
    indices: np.ndarray,
    sites: Sites,
    rng: np.random.Generator,
    days: Days | None = None,
) -> SiteMargins:
    """For many draws. Each new site has its own law, but not their joint one."""
    spec, values = posterior.spec, posterior.many(indices)
    predictors = spec.predictors
    if (predictors.station_effects or predictors.threshold_surface) and (sites.station < 0).any():
        own = _stacked(
            [spec.predictors.of_sites(posterior.draw(i), sites, rng, False) for i in indices]
        )
    else:
        own = spec.predictors.of_sites(values, sites, rng, False)
    return _joined(spec, values, sites, Bulk(spec, sites), own, days, rng)


def margins_left_out(
    spec: Spec, values: Values, stations: Sites, bulk: Bulk, rng: np.random.Generator
) -> SiteMargins:
    """For one draw: each station as if it were a new site among the others."""
    return _joined(spec, values, stations, bulk, spec.predictors.left_out(values, rng), None, rng)


def margins_of_left_out(
    posterior: Posterior, indices: np.ndarray, rng: np.random.Generator, days: Days | None
) -> SiteMargins:
    """The same for many draws."""
    spec = posterior.spec
    stations = resolve(spec.stations, spec)
    own = _stacked([spec.predictors.left_out(posterior.draw(i), rng) for i in indices])
    bulk = Bulk(spec, stations, without_own=True)
    return _joined(spec, posterior.many(indices), stations, bulk, own, days, rng)


def _stacked(draws: list[Values]) -> Values:
    return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
