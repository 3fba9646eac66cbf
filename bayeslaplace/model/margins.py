"""The records as the marginal likelihood sees them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import has_dates, season_years, year_phase
from ..data.records import site_table
from ..data.rounding import detect_resolution
from ..maths.namespace import Array, Namespace
from ..maths.tails import Tail, censoring_point
from ..messages import listed, warn
from .formula import PHASE, Design, parse
from .parameters import Known
from .tails import TailFamily

FEWEST_EXCEEDANCES = 20


@dataclass(frozen=True)
class Censoring:
    """The nominal threshold, and per station the rounding step and the true edge, ``cut``."""

    threshold: float
    resolution: np.ndarray
    cut: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, labels: pd.Index, tail: TailFamily, level: float
    ) -> "Censoring":
        threshold = float(np.nanquantile(values, level) if tail.above is None else tail.above)
        if tail.resolution == "auto":
            resolution = _coarsest_resolution(values, labels)
        else:
            resolution = np.full(values.shape[1], float(tail.resolution))
        # The lattice need not pass through 0: whole °F in °C do not.
        turns = np.nanmean(
            np.exp(2j * np.pi * values / np.where(resolution, resolution, 1)), axis=0
        )
        shift = np.angle(turns) / (2 * np.pi)
        offset = np.where((np.abs(turns) > 0.7) & (np.abs(shift) > 0.05), shift * resolution, 0)
        return cls(threshold, resolution, offset + censoring_point(threshold - offset, resolution))


def _coarsest_resolution(values: np.ndarray, labels: pd.Index) -> np.ndarray:
    """A fine value read as a coarse one loses little, but the reverse biases the shape."""
    overall, coarsest = detect_resolution(values), np.zeros(values.shape[1])
    for period in np.array_split(values, np.clip(len(values) // 400, 1, 8)):
        is_telling = np.array(
            [len(np.unique(column[~np.isnan(column)])) >= 12 for column in period.T]
        )
        coarsest = np.maximum(coarsest, detect_resolution(period) * is_telling)
    if (has_changed := coarsest > 1.5 * overall).any():
        warn(
            f"The rounding changed over the years at {listed(labels[has_changed])}, so the "
            f"coarsest step is assumed there, up to {coarsest[has_changed].max():.4g}. "
            "To choose another, set resolution=."
        )
    return np.where(has_changed, coarsest, overall)


def day_table(records: xr.DataArray) -> pd.DataFrame:
    """The covariates on time: the data's own coordinates, the year, and the phase of the year."""
    time = records["time"]
    columns = {"year": time.dt.year.to_numpy(), PHASE: year_phase(time)} if has_dates(time) else {}
    own = {str(k): c.to_numpy() for k, c in records.coords.items() if c.dims == ("time",)}
    return pd.DataFrame(columns | own).set_index("time")


class Regressors:
    """One formula's design: columns that vary by site, then those that vary by day."""

    def __init__(self, formula: str, stations: pd.DataFrame, days: pd.DataFrame) -> None:
        terms, daily = parse(formula), set(days) - set(stations)
        if shadowed := set(days) & set(stations) & set().union(*terms.values()):
            raise ValueError(
                f"{listed(sorted(shadowed))} is both a site and a time covariate: rename one."
            )
        on_days = {term: names for term, names in terms.items() if names & daily}
        if mixed := [term for term, names in on_days.items() if names & set(stations)]:
            raise ValueError(
                f"These terms mix site and time covariates: {listed(mixed)}. A time effect "
                "scales all stations alike, so add the two as separate terms."
            )
        self.sites = Design(
            {t: n for t, n in terms.items() if t not in on_days}, stations, "stations"
        )
        self.days = Design(on_days, days, "days") if on_days else None
        self.names = self.sites.names + (self.days.names[1:] if self.days else [])
        self._daily = self.days.matrix[:, 1:] if self.days else np.empty((1, 0))

    def site_design(self, columns: np.ndarray) -> np.ndarray:
        """Rows for sites, with the time covariates at their means."""
        return np.hstack([columns, np.tile(self._daily.mean(axis=0), (len(columns), 1))])

    def day_design(self, columns: np.ndarray) -> np.ndarray:
        """Rows for days, as departures from the means."""
        zeros = np.zeros((len(columns), len(self.sites.names)))
        return np.hstack([zeros, columns[:, 1:] - self._daily.mean(axis=0)])

    def inputs(self, name: str) -> Known:
        design = self.site_design(self.sites.matrix)
        inputs = {
            f"{name}_design": design,
            f"{name}_means": design.mean(axis=0),
            f"{name}_sds": np.concatenate([self.sites.matrix.std(axis=0), self._daily.std(axis=0)]),
        }
        return inputs | ({"day_design": self.day_design(self.days.matrix)} if self.days else {})


class Margins:
    """The records in cells: all with one station, value and covariates share one term."""

    def __init__(self, records: xr.DataArray, tail: TailFamily, censoring: Censoring) -> None:
        self.tail, self.censoring = tail, censoring
        values, stations, days = records.to_numpy(), site_table(records), day_table(records)
        self.regressors = {n: Regressors(f, stations, days) for n, f in tail._formulas().items()}
        self.seasons = np.empty(0, int)
        inputs: Known = {"site_cut": censoring.cut}
        if getattr(tail, "season_effects", False):
            if not has_dates(records["time"]):
                raise ValueError("season_effects needs dates in the coordinate 'time'.")
            self.seasons, inputs["day_season"] = np.unique(
                season_years(records), return_inverse=True
            )
        for name, regressors in self.regressors.items():
            inputs |= regressors.inputs(name)
        self.varies_in_time = "day_design" in inputs or "day_season" in inputs
        if self.varies_in_time and tail._family != "weibull":
            raise ValueError(
                "Time covariates need bl.WeibullTail. Fit one season at a time instead."
            )
        self.present, self.exceeds = ~np.isnan(values), values > censoring.cut
        self._check(values, stations.index)
        excess = (values - censoring.cut)[self.exceeds]
        inputs |= tail._anchors(
            censoring.threshold, len(excess) / self.present.sum(), excess.mean()
        )
        day, site = self.present.nonzero()
        censored = np.maximum(values, censoring.cut)[self.present]
        is_calm, keys = ~self.exceeds[self.present], site + 1j * censored
        if self.varies_in_time:
            keys = np.arange(len(day))
        # Calm cells come first, since they have a cheaper term of their own.
        _, first, cell = np.unique(
            keys - len(day) * is_calm, return_index=True, return_inverse=True
        )
        self.cell = np.full(values.shape, len(first))  # one past the last cell marks a gap
        self.cell[self.present], self._cells = cell, len(first)
        calm, high = first[is_calm[first]], first[~is_calm[first]]
        self.inputs = inputs | {
            "calm_site": site[calm],
            "calm_day": day[calm],
            "calm_cut": censoring.cut[site[calm]],
            "high_site": site[high],
            "high_day": day[high],
            "high_cut": censoring.cut[site[high]],
            "high_value": censored[high],
            "high_resolution": censoring.resolution[site[high]],
            **self.weighted(np.ones(len(values))),
        }

    def _check(self, values: np.ndarray, labels: pd.Index) -> None:
        days, threshold = self.exceeds.any(axis=1).sum(), self.censoring.threshold
        if days < FEWEST_EXCEEDANCES or len(np.unique(values[self.exceeds])) < 2:
            raise ValueError(
                f"Too few exceedances: {days} days pass the threshold of {threshold:g}, and a tail "
                f"needs at least {FEWEST_EXCEEDANCES}, with differing values. Lower the threshold, "
                "or use longer records."
            )
        mostly_above = self.exceeds.sum(axis=0) > 0.45 * self.present.sum(axis=0)
        if mostly_above.any():
            raise ValueError(
                f"The threshold of {threshold:g} is no extreme at {listed(labels[mostly_above])}, "
                "which exceed it on over 45% of days. Raise it, or check those stations' units."
            )

    def weighted(self, day_weights: np.ndarray) -> Known:
        """The inputs that change when each day counts that many times."""
        weights = np.repeat(day_weights, self.cell.shape[1])
        return {"cell_count": np.bincount(self.cell.ravel(), weights)[: self._cells]}

    def log_factor(self, known: Known) -> Array:
        """Each day's log scale, relative to the mean over the record's covariates."""
        total = known["season_effect"][known["day_season"]] if len(self.seasons) else 0.0
        return total + (
            known["day_design"] @ known["weibull_log_scale"] if "day_design" in known else 0.0
        )

    def cell_tails(self, cells: str, known: Known, xp: Namespace) -> Tail:
        """The tail of each of the "calm" or the "high" cells."""
        tail, at_stations = self.tail._at(known, xp), known["site_cut"] * 0
        values = {name: (v + at_stations)[known[f"{cells}_site"]] for name, v in vars(tail).items()}
        if self.varies_in_time:
            values["log_scale"] += self.log_factor(known)[known[f"{cells}_day"]]
        return type(tail)(**values)

    def cell_terms(self, known: Known, xp: Namespace) -> Array:
        calm = self.cell_tails("calm", known, xp).log_cdf(known["calm_cut"], xp)
        cells = known["high_value"], known["high_cut"], known["high_resolution"]
        return xp.concatenate([calm, self.cell_tails("high", known, xp).log_exceedance(*cells, xp)])

    def by_day(self, cell_terms: np.ndarray) -> np.ndarray:
        return np.append(cell_terms, 0.0)[self.cell].sum(axis=1)
