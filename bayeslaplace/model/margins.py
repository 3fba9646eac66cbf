"""The records as the marginal likelihood sees them."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import has_dates, season_years
from ..data.records import site_table
from ..maths.namespace import Array, Namespace
from ..maths.tails import Tail
from ..messages import listed
from .censoring import Censoring
from .parameters import Known
from .regressors import Regressors, day_table
from .tails import TailFamily
from .tally import Tally

FEWEST_EXCEEDANCES = 20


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
        self._tally = Tally(self.cell)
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
            **self.weighted(None),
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

    def weighted(self, day_weights: np.ndarray | None) -> Known:
        """The inputs that change when each day counts that many times."""
        return {"cell_count": self._tally(day_weights)[: self._cells]}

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
