"""Return levels and periods of the highest value anywhere in a region, or of its mean."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ..inference.posterior import Posterior
from ..inference.threads import in_threads, one_blas_thread
from ..maths.weather import Weather
from ..messages import listed, require_count, warn
from ..messages.waiting import progress, step
from .any_site import AnySite
from .bulk import Bulk
from .climate import climate
from .clustering import EVERY_DAY, Clustering, of_mean, over_sites
from .margins import SiteMargins, margins_of_draw, margins_of_draws
from .region_maximum import RegionMaximum
from .region_mean import RegionMean, simulated_means
from .results import (
    Periods,
    checked_numbers,
    labelled,
    sample_coordinates,
)
from .sites import Where, as_table, resolve
from .today import When

_TYPICAL_RARITY = 7.0
_MOST_VALUES = 40_000_000
_SHARED = 100_000, 12_000_000
_MEANINGS = {"max": "anywhere in the region", "mean": "mean over the region"}


def _proposal(margins: SiteMargins) -> np.ndarray:
    """Each site's share of the exceedances of a common level, for frequent and rare levels."""
    levels = margins.level(np.array([[-5.0], [-16.0]])).max(axis=1, keepdims=True)
    shares = special.softmax(margins.log_survival(levels), axis=1)
    return 0.49 * (shares[0] + shares[1]) + 0.02 / len(shares[0])


class ArealRequest:
    def __init__(
        self,
        posterior: Posterior,
        over: Where,
        when: When,
        draws: int | None,
        mc_samples: int,
        seed: int | None,
        progressbar: bool,
        present: np.ndarray | None = None,
        per: str = "day",
        of: str = "max",
    ) -> None:
        """``present`` on (day, site) counts only the sites that report on a day."""
        if not isinstance(of, str) or of not in _MEANINGS:
            raise ValueError(f'of is "max" or "mean"; got {of!r}.')
        self.of = of
        self.periods = Periods.of(posterior.spec, per)
        self.posterior, self.spec, self.progressbar = posterior, posterior.spec, progressbar
        self.sites = resolve(as_table(over, self.spec), self.spec)
        require_count("mc_samples", mc_samples, 100)
        # A mean needs every value in the data's units, which takes several arrays.
        most = _MOST_VALUES // len(self.sites) // (4 if of == "mean" else 1)
        self.mc_samples = min(mc_samples, most)
        self.indices = posterior.spread_indices(draws)
        self.days = climate(posterior, self.indices, when, with_ranges=True)
        self.bulk = Bulk(self.spec, self.sites)
        self.streams = np.random.default_rng(seed).spawn(len(self.indices))
        self._present = present
        self._cuts = list[float]()
        self._clustering = self._find_clustering()

    def _find_clustering(self) -> Clustering:
        if not self.periods.counts_storms:
            return EVERY_DAY
        if self.of == "mean":
            return of_mean(self.spec, self.indices, self.sites)
        few = self.posterior.spread_indices(16)
        rng = np.random.default_rng(0)
        margins = margins_of_draws(self.posterior, few, self.sites, rng)
        level = margins.level(np.asarray(-_TYPICAL_RARITY)).max(axis=-1, keepdims=True)
        logs = np.logaddexp.reduce(np.atleast_2d(margins.log_survival(level)))
        return over_sites(self.posterior, self.indices, self.sites, logs)

    def _maximum(self, row: int, margins: SiteMargins, weather: Weather) -> RegionMaximum:
        where, rng = (self.sites.places, _proposal(margins)), self.streams[row]
        # Days with ranges of their own share the samples.
        count = 1 if self.days.log_ranges is None else self.days.nodes
        samples = max(self.mc_samples // count, min(self.mc_samples, 200))
        any_sites = [
            AnySite(self.days.weather(weather, row, node), *where, samples, rng, self._present)
            for node in range(count)
        ]
        return RegionMaximum(any_sites, margins, self.days, row, self._clustering.of_draw(row))

    def _mean(self, row: int, margins: SiteMargins, weather: Weather) -> RegionMean:
        request = self.sites.places, self.days, row, self.mc_samples, self.streams[row]
        means = simulated_means(weather, margins, *request)
        return RegionMean(*means, self._clustering.of_draw(row))

    def _each_draw(self, answer: Callable[[RegionMaximum | RegionMean], tuple]) -> np.ndarray:
        """Values and errors, on (2, sample, argument). Each draw has its own random numbers."""
        spec, region = self.spec, self._mean if self.of == "mean" else self._maximum

        def prepare(row: int) -> tuple[int, SiteMargins, Weather]:
            """In the caller's thread, since it may evaluate a user's formulas, and warn."""
            values, rng = self.posterior.draw(self.indices[row]), self.streams[row]
            margins = margins_of_draw(spec, values, self.sites, self.bulk, rng, self.days.days)
            cuts = np.atleast_2d(margins.on_day(self.days.of_draw(row, margins)).cut)
            by_day = cuts.min(axis=1) if self.of == "mean" else cuts.max(axis=1)
            self._cuts.append((self.days.shares[row] * by_day).sum())
            return row, margins, spec.weather(values, self.sites)

        # Small work is mostly Python, which threads cannot share, and large work fills the memory.
        is_shared = _SHARED[0] < self.mc_samples * len(self.sites) < _SHARED[1]
        with one_blas_thread(), step("Areal exceedances", self.progressbar):
            draws = map(prepare, progress(range(len(self.indices)), "Draws"))
            found = in_threads(lambda draw: answer(region(*draw)), draws, None if is_shared else 1)
        return np.stack(found, axis=1)

    def _coordinates(
        self, dim: str, labels: np.ndarray, levels: np.ndarray, errors: np.ndarray
    ) -> dict:
        if (from_bulk := levels < np.median(self._cuts)).any():
            side = "under" if self.spec.options.direction > 0 else "above"
            warn(
                f"Levels {side} the threshold come from the records' own distribution, "
                f"not from the fitted tail: {dim} "
                f"{listed(f'{label:g}' for label in labels[from_bulk])}."
                + self.periods.caveat_of_bulk
            )
        return {
            dim: labels,
            **sample_coordinates(self.indices),
            **self.periods.coordinate,
            "of": ((), self.of, {"long_name": _MEANINGS[self.of]}),
            "mc_error": (("sample", dim), errors),
            "from_bulk": (dim, from_bulk),
        }

    def return_levels(self, periods: ArrayLike) -> xr.DataArray:
        periods, logs = self.periods.checked(periods)
        levels, errors = self._each_draw(lambda region: region.levels(logs))
        coords = self._coordinates("period", periods, np.median(levels, axis=0), errors)
        return labelled(self.spec, "areal_return_level", levels, ("sample", "period"), coords)

    def return_periods(self, levels: ArrayLike) -> xr.DataArray:
        levels = checked_numbers("levels", levels)
        upward = self.spec.options.direction * levels
        logs, relative_errors = self._each_draw(lambda region: region.log_chances(upward))
        periods = self.periods.years(logs)
        errors = self.periods.errors(logs, relative_errors)
        coords = self._coordinates("level", levels, upward, errors)
        dims = ("sample", "level")
        return labelled(self.spec, "areal_return_period", periods, dims, coords, "years")
