"""Consecutive days in the data's units, from a fit whose storms last."""

import datetime

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import day_numbers, has_dates
from ..data.limits import check_grid
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..maths.spells import draw_spell_given, draw_spells
from ..messages import require_count
from ..messages.waiting import progress
from ..model.points import Days, Sites
from ..model.regressors import day_table
from ..model.spec import Spec
from ..model.tails import added
from ..model.unknowns import Values
from .bulk import Bulk
from .climate import days_along
from .given import Given, paired_draws, site_values, twins, warn_of_strange_values
from .margins import RAREST, SiteMargins, margins_of_draw
from .results import labelled, sample_coordinates
from .sites import Where, as_table, resolve
from .today import When


class Calendar:
    """The covariates of consecutive days: the records' own, from a random day on, unless the
    days have ``dates``. Each spell takes one step of ``when`` at random."""

    def __init__(self, spec: Spec, when: When, dates: Days | None = None) -> None:
        self._spec = spec
        self._is_dated = dates is not None
        self._steps = days_along(spec, when, dates)

    def days(self, length: int, rng: np.random.Generator) -> Days:
        step = self._steps[rng.integers(len(self._steps))]
        if self._is_dated:
            return step
        return step.take((rng.integers(len(step)) + np.arange(length)) % len(step))

    def shifts(
        self,
        values: Values,
        margins: SiteMargins,
        days: Days,
        rng: np.random.Generator,
        season: np.ndarray | None = None,
    ) -> Values:
        """What the days add to margins that were made for them, on (day, site or 1).

        Each ``season`` gets a fresh effect, but dated days of the records keep their own.
        """
        spec, predictors = self._spec, self._spec.predictors
        by_key = predictors.time_shifts(values, spec.terms.day_designs(days))
        for effect in predictors.season_effects:
            labels = season
            if labels is None:
                recorded = np.asarray(predictors.data.season)[spec.terms.day_class]
                labels = np.where(days.row >= 0, recorded[days.row], -1)
            effects = values[effect.sd.name] * rng.standard_normal(labels.max() + 2)
            if self._is_dated:
                effects[:-1] = values[effect.name][: len(effects) - 1]
            by_key = added(by_key, {effect.key: effects[labels]})
        return added({key: shift[:, None] for key, shift in by_key.items()}, margins.local)


def _dates(spec: Spec, given: xr.DataArray, length: int) -> Days:
    """That many days from the first of ``given``, with its covariates or else the records'."""
    time = given["time"]
    day = np.array(1)
    if has_dates(time):
        day = np.array(np.timedelta64(1, "D") if time.dtype.kind == "M" else datetime.timedelta(1))
    dates = xr.DataArray(np.zeros(length), {"time": time.to_numpy()[0] + np.arange(length) * day})
    table = day_table(dates)
    recorded = spec.terms.days.table
    for source in (recorded, day_table(given)):
        table = source.reindex(table.index).combine_first(table)
    return Days(table, pd.Index(recorded.index).get_indexer(table.index))


def is_over_days(given: Given) -> bool:
    sizes = given.sizes if isinstance(given, xr.DataArray) else {}
    return max(sizes.get("time", 1), sizes.get("day", 1)) > 1


class Spells:
    """Simulates one spell for each posterior draw.

    The conditioning sites come after the targets in ``sites``. ``values`` are on (draw, day,
    conditioning site), for the days ``offsets`` after the first.
    """

    def __init__(
        self,
        posterior: Posterior,
        at: Where,
        given: Given,
        when: When,
        draws: int,
        length: int | None,
        offset: float,
    ) -> None:
        self.posterior = posterior
        self.spec = spec = posterior.spec
        if not spec.options.lasting:
            raise ValueError(
                "given must hold one value per site, but it also runs over time. Select one day, "
                "as in .sel(time='2007-01-18'), or fit with lasting=True."
                if is_over_days(given)
                else "days= needs a fit with lasting=True: this one knows single days only."
            )
        self.targets = self.sites = resolve(as_table(at, spec), spec)
        self.indices = posterior.spread_indices(draws, offset)
        self.offsets = np.zeros(1, int)
        self.values = np.empty((len(self.indices), 1, 0))
        self.twin = np.full(len(self.targets), -1)
        dated = None
        if given is not None:
            dated = self._condition_on(given, draws, offset)
        self.length = self.offsets[-1] + 1 if length is None else length
        require_count("days", self.length)
        if self.length <= self.offsets[-1]:
            raise ValueError(
                f"given spans {self.offsets[-1] + 1} days: raise days= to that or more."
            )
        check_grid(len(self.targets), len(self.indices) * self.length)
        self.dates = None if dated is None else _dates(spec, dated, self.length)
        self.calendar, self.bulk = Calendar(spec, when, self.dates), Bulk(spec, self.sites)
        if given is not None and dated is None and spec.follows_dates:
            raise ValueError(
                "This fit changes with the date, so given= needs one with days=: give a DataArray "
                "with a coordinate 'time'."
            )
        self.was_clipped = False

    def _condition_on(self, given: Given, draws: int, offset: float) -> xr.DataArray | None:
        """Gives the values along ``time``, if they have dates."""
        if is_over_days(given):
            assert isinstance(given, xr.DataArray)
            is_dated = "time" in given.coords
            if "day" in given.dims:  # as simulated days are
                given = given.swap_dims(day="time") if is_dated else given.rename(day="time")
            given = given.sortby("time")
            self.offsets = day_numbers(given["time"])
            if "sample" in given.dims or not np.diff(self.offsets).all() or np.isinf(given).any():
                raise ValueError("given must hold one value, or NaN, for each day and site.")
            sites = site_values("given", given.max("time"))
            given = given if "site" in given.dims else given.expand_dims("site")
            values = given.transpose("time", "site").dropna("site", how="all").to_numpy()
            upward = self.spec.options.direction * values.astype(float)
            self.values = np.broadcast_to(upward, (len(self.indices), *values.shape))
            dated = given if is_dated else None
        else:
            sites = site_values("given", given)
            self.indices, values = paired_draws(self.posterior, sites, draws, offset)
            self.values = values[:, None]
            dated = None
            if "time" in sites.coords:
                scalars = {
                    n: ("time", [c.values[()]]) for n, c in sites.coords.items() if not c.ndim
                }
                dated = xr.DataArray([0], dims="time", coords=scalars)
        known: Sites = resolve(as_table(sites, self.spec), self.spec, self.targets)
        self.sites, self.twin = self.targets.joined(known), twins(self.spec, self.targets, known)
        return dated

    def draw(self, row: int, rng: np.random.Generator) -> np.ndarray:
        spec = self.spec
        draw = self.posterior.draw(self.indices[row])
        count = len(self.targets)
        days = self.calendar.days(self.length, rng)
        weather = spec.weather(draw, self.sites)
        margins = margins_of_draw(spec, draw, self.sites, self.bulk, rng, days)
        margins = margins.on_day(self.calendar.shifts(draw, margins, days, rng))
        log_ranges = spec.log_ranges(draw, days)
        places = self.sites.places
        if len(self.sites) == count:
            x = draw_spells(weather, places, log_ranges[:, None], rng)[:, 0]
            return margins.level(weather.field.log_survival(x))
        known = np.full((self.length, len(self.sites) - count), np.nan)
        known[self.offsets] = self.values[row]
        # What is unknown gets a stand-in from the tail, which is far cheaper to look up.
        cut = np.broadcast_to(margins.cut, (self.length, len(self.sites)))
        filled = cut + 1e-6 * (1 + np.abs(cut))
        is_known = ~np.isnan(known)
        filled[:, count:][is_known] = known[is_known]
        logs = margins.log_survival_of_record(filled)[:, count:]
        self.was_clipped |= bool((logs <= RAREST).any())
        free = np.flatnonzero(self.twin < 0)
        on_scale = weather.field.level(logs) + 0 * known
        weather = weather.stretched(log_ranges[self.offsets].mean())
        x = np.zeros(filled.shape)
        x[:, np.append(np.arange(count, len(self.sites)), free)] = draw_spell_given(
            weather, places[free], places[count:], on_scale, rng
        )
        values = margins.level(weather.field.log_survival(x))
        values[:, count:][is_known] = known[is_known]
        return values[:, np.where(self.twin < 0, np.arange(count), count + self.twin)]


def simulate_spells(
    posterior: Posterior,
    at: Where,
    given: Given,
    when: When,
    draws: int,
    days: int | None,
    seed: int | np.random.Generator | None,
) -> xr.DataArray:
    rng = np.random.default_rng(seed)
    spells = Spells(posterior, at, given, when, draws, days, rng.random())
    fields = np.empty((len(spells.indices), spells.length, len(spells.targets)))
    for row in progress(range(len(spells.indices)), "Draws"):
        fields[row] = spells.draw(row, rng.spawn(1)[0])
    warn_of_strange_values(posterior.spec, spells.values, spells.was_clipped)
    coords = sample_coordinates(spells.indices) | site_coordinates(spells.targets.table)
    coords["day"] = np.arange(spells.length)
    if spells.dates is not None:
        coords["time"] = "day", spells.dates.table.index.to_numpy()
    return labelled(posterior.spec, "simulated", fields, ("sample", "day", "site"), coords)
