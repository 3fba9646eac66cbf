"""Simulated days in the data's units: free, or given values at some sites."""

import numpy as np
import xarray as xr
from scipy import special

from ..data.limits import check_grid
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..maths.spells import draw_day_given
from ..maths.weather import Weather
from ..messages.waiting import progress
from ..model.points import Days
from ..model.regressors import day_table
from ..model.tails import added
from ..model.unknowns import Values
from .bulk import Bulk
from .climate import climate, days_along
from .given import Given, is_paired, paired_draws, site_values, twins, warn_of_strange_values
from .margins import RAREST, SiteMargins, margins_of_draw
from .results import labelled, sample_coordinates
from .sites import Where, as_table, resolve
from .today import When

_MOST_TRIES = 4


class Storms:
    """Simulates one day for each posterior draw. In ``sites``, the targets come first."""

    def __init__(
        self, posterior: Posterior, at: Where, given: Given, when: When, draws: int, offset: float
    ) -> None:
        self.posterior, self.spec = posterior, posterior.spec
        self.targets = self.sites = resolve(as_table(at, self.spec), self.spec)
        self.indices = posterior.spread_indices(draws, offset)
        self.values = np.empty((len(self.indices), 0))
        check_grid(len(self.targets), len(self.indices))
        self.twin = np.full(len(self.targets), -1)
        self.date = None
        self.is_paired = False
        if given is not None:
            given = site_values("given", given)
            self.is_paired = is_paired(given)
            known = resolve(as_table(given, self.spec), self.spec, self.targets)
            self.sites = self.targets.joined(known)
            self.twin = twins(self.spec, self.targets, known)
            self.indices, self.values = paired_draws(posterior, given, draws, offset)
            if self.spec.follows_dates and "time" in given.coords:
                self.date = self._dated(given, when)
        self.bulk = Bulk(self.spec, self.sites)
        self.days = climate(posterior, self.indices, when, with_ranges=True)
        self.was_clipped = False

    def _dated(self, given: xr.DataArray, when: When) -> tuple[Days, tuple, int | None]:
        """The day along ``when``, its designs, and its season if the records hold that day."""
        times = self.spec.records["time"].to_numpy()
        row = np.flatnonzero(times == given["time"].to_numpy())
        scalars = {str(n): ("time", [c.values[()]]) for n, c in given.coords.items() if not c.ndim}
        day = self.spec.records[row] if len(row) else xr.DataArray([0], dims="time", coords=scalars)
        one = Days(day_table(day), row if len(row) else np.full(1, -1))
        steps = Days.joined(days_along(self.spec, when, one))
        designs = self.spec.terms.day_designs(steps)
        seasons = self.spec.predictor_data.season
        if seasons is None or not len(row):
            return steps, designs, None
        return steps, designs, seasons[self.spec.terms.day_class[row[0]]]

    def _day(
        self, row: int, draw: Values, margins: SiteMargins, rng: np.random.Generator
    ) -> tuple[Values, int | None]:
        """What the day adds to the tail, and its node if it is one. An undated day is drawn given
        its rarest value."""
        if self.days.is_stationary:
            return {}, None
        if self.date:
            (_, designs, season), predictors = self.date, self.spec.predictors
            common = {
                k: shift[:, None] for k, shift in predictors.time_shifts(draw, designs).items()
            }
            shifts = {k: shift.mean(axis=0) for k, shift in added(common, margins.local).items()}
            normals = rng.standard_normal(max(len(predictors.season_effects), 1))
            for effect, normal in zip(predictors.season_effects, normals, strict=False):
                of_season = (
                    draw[effect.sd.name] * normal if season is None else draw[effect.name][season]
                )
                shifts[effect.key] = shifts.get(effect.key, 0.0) + of_season
            return shifts, None
        logs = np.log(self.days.shares[row])
        given = self.values[row]
        if len(given):
            site = self._log_survival(margins, given).argmin()
            days = margins.on_day(self.days.of_draw(row, margins))
            step = 0.01 * np.abs(given) + 1e-9
            low, high = (
                np.exp(self._log_survival(days, given + s)[:, site]) for s in (-step, step)
            )
            logs = logs + np.log(np.maximum(low - high, 1e-300))
        node = rng.choice(len(logs), p=special.softmax(logs))
        return self.days.of_draw(row, margins, node), node

    def _weather(self, row: int, draw: Values, node: int | None) -> Weather:
        weather = self.spec.weather(draw, self.sites)
        ranges = self.days.log_ranges
        if ranges is None:
            return weather
        if self.date:
            return weather.stretched(self.spec.log_ranges(draw, self.date[0]).mean())
        if node is None:
            return weather.stretched(ranges[row], self.days.shares[row])
        return weather.stretched(ranges[row, node])

    def _log_survival(self, margins: SiteMargins, values: np.ndarray) -> np.ndarray:
        """Of the given values."""
        count = len(self.targets)
        # The targets get a stand-in from the tail, which is far cheaper to look up than the bulk.
        cut = np.atleast_2d(margins.cut).max(axis=0)[:count]
        stand_ins = cut + 1e-6 * (1 + np.abs(cut))
        return margins.log_survival_of_record(np.append(stand_ins, values))[..., count:]

    def _able_draw(
        self, row: int, rng: np.random.Generator
    ) -> tuple[Values, SiteMargins, int | None, np.ndarray]:
        """A draw, its margins and node, and the given values' log chances. A draw whose tail ends
        under those values is refuted by them, and gives way to the next."""
        days = self.date[0] if self.date else self.days.days
        first = self.indices[row]
        for step in range(1 if self.is_paired else _MOST_TRIES):
            self.indices[row] = (first + step) % len(self.posterior)
            draw = self.posterior.draw(self.indices[row])
            margins = margins_of_draw(self.spec, draw, self.sites, self.bulk, rng, days)
            shifts, node = self._day(row, draw, margins, rng)
            margins = margins.on_day(shifts)
            logs = self._log_survival(margins, self.values[row])
            if (logs > RAREST).all():
                break
        else:
            self.was_clipped = True
        return draw, margins, node, logs

    def draw(self, row: int, rng: np.random.Generator) -> np.ndarray:
        draw, margins, node, logs = self._able_draw(row, rng)
        count = len(self.targets)
        free = np.flatnonzero(self.twin < 0)
        at_targets = np.full(count, -np.log(2))
        if self.spec.is_spatial or len(free) > 1 or (self.targets.station < 0).any():
            weather = self._weather(row, draw, node)
            known = self.sites.places[count:], weather.field.level(logs)
            x = draw_day_given(weather, self.targets.places[free], *known, rng)
            at_targets[free] = weather.field.log_survival(x)
        else:
            at_targets[free] = np.log1p(-rng.random(len(free)))
        values = margins.level(np.append(at_targets, logs))[:count]
        values[self.twin >= 0] = self.values[row, self.twin[self.twin >= 0]]
        return values


def simulate(
    posterior: Posterior,
    at: Where,
    given: Given,
    when: When,
    draws: int,
    seed: int | np.random.Generator | None,
    progressbar: bool,
) -> xr.DataArray:
    rng = np.random.default_rng(seed)
    storms = Storms(posterior, at, given, when, draws, rng.random())
    draws = len(storms.indices)
    fields = np.empty((draws, len(storms.targets)))
    for row in progress(range(draws), "Draws", progressbar):
        fields[row] = storms.draw(row, rng.spawn(1)[0])
    warn_of_strange_values(posterior.spec, storms.values, storms.was_clipped)
    coords = sample_coordinates(storms.indices) | site_coordinates(storms.targets.table)
    return labelled(posterior.spec, "simulated", fields, ("sample", "site"), coords)
