"""Simulated days in the data's units: free, or given values at some sites."""

import numpy as np
import xarray as xr
from scipy import special
from scipy.spatial import KDTree

from ..data.limits import check_grid
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..maths.simulation import draw_field
from ..messages import warn
from ..model.parameters import Known
from ..model.problem import SAME_PLACE_KM
from ..model.regressors import day_table
from .bulk import Bulk
from .climate import When, climate, day_designs
from .given import Given, paired_draws, site_values
from .margins import RAREST, SiteMargins, margins_of_draw
from .results import labelled, progress, sample_coordinates
from .sites import Sites, Where, as_table, resolve


class Storms:
    """The conditioning sites come after the targets in ``sites``."""

    def __init__(
        self, posterior: Posterior, at: Where, given: Given, when: When, draws: int
    ) -> None:
        self.posterior, self.problem = posterior, posterior.problem
        self.targets = self.sites = resolve(as_table(at, self.problem), self.problem)
        self.indices = posterior.spread_indices(draws)
        self.values = np.empty((len(self.indices), 0))
        check_grid(len(self.targets), len(self.indices))
        self.twin, self.date = np.full(len(self.targets), -1), None
        if given is not None:
            given = site_values("given", given)
            self._condition_on(resolve(as_table(given, self.problem), self.problem, self.targets))
            self.indices, self.values = paired_draws(posterior, given, draws)
            if self.problem.margins.varies_in_time and "time" in given.coords:
                self.date = self._dated(given, when)
        self.bulk = Bulk(self.problem, self.sites)
        self.days = climate(posterior, self.indices, when)
        self.was_clipped = False

    def _condition_on(self, known: Sites) -> None:
        """Find the targets that are conditioning sites. With a nugget the label must match too."""
        self.sites = self.targets.joined(known)
        if self.problem.options.correlation._has_nugget:
            twin = known.table.index.get_indexer(self.targets.table.index)
        else:
            tree = KDTree(known.places)
            if tree.query_pairs(SAME_PLACE_KM):
                raise ValueError("given has two values at one place: keep one, or fit a nugget.")
            twin = tree.query(self.targets.places)[1]
        is_there = np.hypot(*(known.places[twin] - self.targets.places).T) <= SAME_PLACE_KM
        self.twin = np.where(is_there, twin, -1)

    def _dated(self, given: xr.DataArray, when: When) -> tuple[np.ndarray, int | None]:
        """The day's design, and its season if the records hold that day."""
        times = self.problem.records["time"].to_numpy()
        row = np.flatnonzero(times == given["time"].to_numpy())
        scalars = {str(n): ("time", [c.values[()]]) for n, c in given.coords.items() if not c.ndim}
        day = (
            self.problem.records[row]
            if len(row)
            else xr.DataArray([0], dims="time", coords=scalars)
        )
        design = np.mean(list(day_designs(self.problem, when, day_table(day))), axis=0)[0]
        seasons = self.problem.inputs.get("day_season")
        return design, None if seasons is None or not len(row) else seasons[row[0]]

    def _factor(
        self, row: int, known: Known, margins: SiteMargins, rng: np.random.Generator
    ) -> float:
        """The day's scale. An undated day is drawn given its rarest value."""
        if self.days.is_stationary:
            return 1.0
        if self.date:
            design, season = self.date
            fresh = known.get("season_sd", 0.0) * rng.standard_normal()
            effect = fresh if season is None else known["season_effect"][season]
            return float(np.exp(design @ known["weibull_log_scale"] + effect))
        factors, logs = self.days.factors[row], np.log(self.days.shares[row])
        if self.values.shape[1]:
            site = self._log_survival(margins, self.values[row]).argmin()
            edges = [
                [
                    np.exp(self._log_survival(margins, self.values[row] * e / f)[site])
                    for f in factors
                ]
                for e in (0.99, 1.01)
            ]
            logs = logs + np.log(np.maximum(np.subtract(edges[0], edges[1]), 1e-300))
        return float(rng.choice(factors, p=special.softmax(logs)))

    def _log_survival(self, margins: SiteMargins, values: np.ndarray) -> np.ndarray:
        """Of the given values."""
        count = len(self.targets)
        # The targets get a stand-in from the tail, which is far cheaper to look up than the bulk.
        stand_ins = self.bulk.cut[:count] + 1e-6 * (1 + np.abs(self.bulk.cut[:count]))
        return margins.log_survival_of_record(np.append(stand_ins, values))[count:]

    def draw(self, row: int, rng: np.random.Generator) -> np.ndarray:
        known, count = self.posterior.draw(self.indices[row]), len(self.targets)
        field = self.problem.field(known)
        margins = margins_of_draw(self.problem, known, self.sites, self.bulk, rng)
        factor = self._factor(row, known, margins, rng)
        logs = self._log_survival(margins, self.values[row] / factor)
        self.was_clipped |= bool((logs <= RAREST).any())
        x = np.concatenate([np.zeros(count), field.level(logs)])
        free = np.flatnonzero(self.twin < 0)
        if self.problem.is_spatial or len(free) > 1 or (self.targets.station < 0).any():
            places, given = self.targets.places[free], (self.sites.places[count:], x[count:])
            x[free] = draw_field(field, self.problem.correlation(known), places, 1, rng, *given)[0]
        else:
            x[free] = field.quantile(rng.random(len(free)))
        values = factor * margins.level(field.log_survival(x))[:count]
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
    storms = Storms(posterior, at, given, when, draws)
    draws = len(storms.indices)
    streams = np.random.default_rng(seed).spawn(draws)
    fields = np.empty((draws, len(storms.targets)))
    for row in progress(range(draws), "Simulating", progressbar):
        fields[row] = storms.draw(row, streams[row])
    lowest = float(posterior.problem.records.min())
    if (
        storms.values < lowest - 0.25 * (posterior.problem.settled.censoring.threshold - lowest)
    ).any():
        warn(
            f"given holds {storms.values.min():g}, far under any record, and it counts as a calm "
            "day. If it marks a gap, make it NaN."
        )
    if storms.was_clipped:
        warn(
            "Some given values lie beyond anything the fitted tail can produce, so the field "
            "around them is that of a lower value. Check their units."
        )
    coords = sample_coordinates(storms.indices) | site_coordinates(storms.targets.table)
    return labelled(posterior.problem, "simulated", fields, ("sample", "site"), coords)
