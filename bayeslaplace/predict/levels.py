"""Return levels and periods at single sites."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import elementwise

from ..data.limits import check_grid
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..messages import listed, warn
from ..messages.waiting import progress, step
from .climate import Climate, climate
from .clustering import EVERY_DAY, Clustering, at_sites
from .margins import SiteMargins, margins_of_draws
from .results import Periods, checked_numbers, labelled, sample_coordinates
from .sites import Where, as_table, resolve
from .today import When

_VALUES_AT_ONCE = 2_000_000


class YearRound:
    """The distribution of a day taken at random from the year, on (draw, site).

    With a ``clustering``, its chances are those of starting a storm above the level.
    """

    def __init__(
        self, margins: SiteMargins, days: Climate, clustering: Clustering = EVERY_DAY
    ) -> None:
        self.margins, self.days, self.clustering = margins, days, clustering
        self._days = [margins.on_day(days.of_node(node, margins)) for node in range(days.nodes)]

    def log_survival(self, level: np.ndarray) -> np.ndarray:
        shares = self.days.shares.T[..., None]
        terms = [
            np.log(s) + self.clustering.log_storms(day.log_survival(level))
            for day, s in zip(self._days, shares, strict=True)
        ]
        return np.logaddexp.reduce(terms)

    @property
    def cut(self) -> np.ndarray:
        """Where the tail begins, on an average day."""
        shares = self.days.shares.T[..., None]
        return np.sum([s * day.cut for day, s in zip(self._days, shares, strict=True)], axis=0)

    def level(self, log_survival: float | np.ndarray) -> np.ndarray:
        log_chance = self.clustering.log_days(log_survival)
        levels = np.array([day.level(log_chance) for day in self._days])
        if self.days.nodes == 1:
            return np.broadcast_to(levels[0], (len(self.days.shares), levels.shape[-1]))
        low, high = levels.min(axis=0), levels.max(axis=0)
        return _root(lambda level: self.log_survival(level) - log_survival, low, high)

    def predictive_level(self, log_survival: float, periods: Periods) -> np.ndarray:
        """The level at which one over the period has the right mean over the draws."""
        wanted = periods.log_frequency(np.asarray(log_survival))

        def miss(level: np.ndarray) -> np.ndarray:
            logs = periods.log_frequency(self.log_survival(level))
            return np.logaddexp.reduce(logs) - np.log(len(logs)) - wanted

        levels = self.level(log_survival)
        return _root(miss, levels.min(axis=0), levels.max(axis=0))


def _root(falling: Callable, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The roots of a decreasing function that must be given whole arrays."""
    whole = np.array(low, float)

    def partial(levels: np.ndarray, index: np.ndarray) -> np.ndarray:
        whole.flat[index.astype(int)] = levels
        return falling(whole).ravel()[index.astype(int)]

    margin = 1e-9 * (np.abs(low) + np.abs(high)) + 1e-300
    bracket = (low - margin).ravel(), (high + margin).ravel()
    found = elementwise.find_root(
        partial, bracket, args=(np.arange(low.size),), tolerances={"xrtol": 1e-10}
    )
    return np.where(found.success, found.x, (low + high).ravel() / 2).reshape(low.shape)


class SiteRequest:
    """Sites and posterior draws, in parts small enough to hold."""

    def __init__(
        self,
        posterior: Posterior,
        at: Where,
        when: When,
        draws: int | np.ndarray | None,
        seed: int | None,
        quiet: bool = False,
        per: str = "day",
    ) -> None:
        """``draws`` is their number, or their indices."""
        self.quiet, self.periods = quiet, Periods.of(posterior.spec, per)
        self.posterior, self.spec, self.seed = posterior, posterior.spec, seed
        self.sites = resolve(as_table(at, self.spec), self.spec)
        self.indices = draws if isinstance(draws, np.ndarray) else posterior.spread_indices(draws)
        self.days = climate(posterior, self.indices, when)

    @property
    def sites_at_once(self) -> int:
        rows = len(self.indices) * (1 if self.days.days is None else self.days.nodes)
        return max(_VALUES_AT_ONCE // rows, 1)

    def parts(self, size: int | None = None) -> Iterator[YearRound]:
        seed, size = np.random.SeedSequence(self.seed), size or self.sites_at_once
        for start in progress(range(0, len(self.sites), size), "Sites"):
            sites = self.sites.take(slice(start, start + size))
            rng = np.random.default_rng(seed)  # the same for each part, so that maps have no seams
            margins = margins_of_draws(self.posterior, self.indices, sites, rng, self.days.days)
            if self.periods.counts_storms:
                yield YearRound(margins, self.days, at_sites(self.posterior, self.indices, sites))
            else:
                yield YearRound(margins, self.days)

    @step("Levels and periods at sites")
    def _gather(self, method: Callable, arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The results on (..., argument, site), and the thresholds on (draw, 1, site)."""
        results, cuts = [], []
        for part in self.parts():
            results.append(np.stack([method(part, argument) for argument in arguments], axis=-2))
            shape = len(self.indices), results[-1].shape[-1]
            cuts.append(np.broadcast_to(part.cut, shape)[:, None])
        return np.concatenate(results, axis=-1), np.concatenate(cuts, axis=-1)

    def _coordinates(self, dim: str, labels: np.ndarray, from_bulk: np.ndarray) -> dict:
        if from_bulk.any() and not self.quiet:
            side = "under" if self.spec.options.direction > 0 else "above"
            warn(
                f"Levels at or {side} the threshold come from the records' own distribution, "
                f"not from the fitted tail, and their intervals are too narrow: {dim} "
                f"{listed(f'{label:g}' for label in labels[from_bulk.any(axis=1)])} at "
                f"{listed(self.sites.table.index[from_bulk.any(axis=0)])}. See `from_bulk`."
                + self.periods.caveat_of_bulk
            )
        table = self.sites.table.drop(columns=[dim, "sample", "per"], errors="ignore")
        coords = site_coordinates(table) | self.periods.coordinate
        return {dim: labels, **coords, "from_bulk": ((dim, "site"), from_bulk)}

    def return_levels(self, periods: ArrayLike) -> xr.DataArray:
        periods, logs = self.periods.checked(periods)
        check_grid(len(self.sites), len(self.indices) * len(periods))
        levels, cut = self._gather(YearRound.level, logs)
        coords = self._coordinates("period", periods, (levels < cut).mean(axis=0) > 0.025)
        coords |= sample_coordinates(self.indices)
        return labelled(self.spec, "return_level", levels, ("sample", "period", "site"), coords)

    def predictive_return_levels(self, periods: ArrayLike) -> xr.DataArray:
        periods, logs = self.periods.checked(periods)
        levels, cut = self._gather(lambda part, log: part.predictive_level(log, self.periods), logs)
        coords = self._coordinates("period", periods, levels < np.median(cut, axis=0))
        return labelled(self.spec, "predictive_return_level", levels, ("period", "site"), coords)

    def return_periods(self, levels: ArrayLike) -> xr.DataArray:
        levels = checked_numbers("levels", levels)
        check_grid(len(self.sites), len(self.indices) * len(levels))
        upward = self.spec.options.direction * levels
        logs, cut = self._gather(YearRound.log_survival, upward)
        coords = self._coordinates("level", levels, upward[:, None] < np.median(cut, axis=0))
        coords |= sample_coordinates(self.indices)
        periods, dims = self.periods.years(logs), ("sample", "level", "site")
        return labelled(self.spec, "return_period", periods, dims, coords, "years")

    def exceedance_risk(self, levels: ArrayLike, years: float) -> xr.DataArray:
        periods = self.return_periods(levels)
        risk = periods.copy(data=self.periods.risk(periods.to_numpy(), years))
        return risk.rename("exceedance_risk").assign_attrs(units="1")
