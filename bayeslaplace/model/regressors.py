"""A formula's columns at the stations and on the days."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import has_dates, year_phase
from ..data.records import covariate_values, site_table
from ..maths.namespace import Array
from ..messages import listed
from .formula import PHASE, Design, parse
from .inputs import Inputs
from .mixed_terms import MixedDesign, site_day_covariates
from .parameters import Link
from .points import Days

_CYCLE = re.compile(f"harmonics|{PHASE}")


def day_table(records: xr.DataArray) -> pd.DataFrame:
    """The covariates on time: the data's own coordinates, the year, and the phase of the year."""
    time = records["time"]
    columns = {"year": time.dt.year.to_numpy(), PHASE: year_phase(time)} if has_dates(time) else {}
    own = {str(k): covariate_values(c) for k, c in records.coords.items() if c.dims == ("time",)}
    return pd.DataFrame(columns | own).set_index("time")


@dataclass(frozen=True)
class Columns(Inputs):
    """A design at the stations, with the time covariates at their means, and on each class of
    days as departures from those means; and each column's mean and sd, and the sd of the default
    prior on its coordinate.

    ``mixed`` holds the last columns, which vary by both, on (class, station, column).
    """

    sites: Array
    days: Array | None
    means: tuple[Array, ...]
    sds: tuple[Array, ...]
    spreads: tuple[Array, ...]
    mixed: Array | None = None


class Regressors:
    """One formula's design: columns that vary by site, then by day, then by both.

    With ``sites_apart`` the site terms are left out of it, and form the design ``apart``.
    """

    def __init__(
        self, formula: str, records: xr.DataArray, days: Days, sites_apart: bool = False
    ) -> None:
        terms, stations = parse(formula), site_table(records)
        used = set().union(*terms.values())
        if shadowed := set(days.table) & set(stations) & used:
            raise ValueError(
                f"{listed(sorted(shadowed))} is both a site and a time covariate: rename one."
            )
        by_both = site_day_covariates(records, used)
        self.covariates_of_days = used & {*days.table, *by_both}
        timed = {term: names for term, names in terms.items() if names & self.covariates_of_days}
        on_days = {t: names for t, names in timed.items() if not names & {*stations, *by_both}}
        on_sites = {term: names for term, names in terms.items() if term not in timed}
        self.apart = Design(on_sites if sites_apart else {}, stations, "stations")
        self.sites = Design({} if sites_apart else on_sites, stations, "stations")
        self.days = Design(on_days, days.table, "days") if on_days else None
        self.names = self.sites.names + (self.days.names[1:] if self.days else [])
        self.daily = self.days.matrix[:, 1:] if self.days else np.empty((len(days), 0))
        self.mixed = None
        self.read_by_mixed = set().union(*(names for t, names in timed.items() if t not in on_days))
        if len(timed) > len(on_days):
            self.mixed = MixedDesign(terms, self.names + self.apart.names, stations, days, by_both)
            self.names += self.mixed.names

    @property
    def day_kinds(self) -> np.ndarray:
        """Columns that are equal on days which this formula cannot tell apart."""
        return np.column_stack([self.daily, self.mixed.kind]) if self.mixed else self.daily

    def _padded(self, *columns: np.ndarray) -> np.ndarray:
        design = np.hstack(columns)
        return np.pad(design, ((0, 0), (0, len(self.names) - design.shape[1])))

    def site_design(self, columns: np.ndarray) -> np.ndarray:
        """Rows for sites, with the time covariates at their means."""
        return self._padded(columns, np.tile(self.daily.mean(axis=0), (len(columns), 1)))

    def day_design(self, columns: np.ndarray) -> np.ndarray:
        """Rows for days, as departures from the means."""
        zeros = np.zeros((len(columns), len(self.sites.names)))
        return self._padded(zeros, columns[:, 1:] - self.daily.mean(axis=0))

    def _spreads(self, link: Link, thresholds_differ: bool) -> np.ndarray:
        """Thresholds per station leave site covariates no more to explain than an effect has.

        Time does not change a climate by more than that either, apart from the annual cycle.
        """
        minor, count = link.effect_spread / 2, len(self.sites.names)
        of_time = [4 * minor if _CYCLE.search(name) else minor for name in self.names[count:]]
        of_sites = [minor if thresholds_differ else 1.0] * (count - 1)
        return np.array([link.declared.spread, *of_sites, *of_time])

    def columns(self, days: np.ndarray, link: Link, thresholds_differ: bool) -> Columns:
        """``days`` holds one day of each class."""
        design, sds = self.site_design(self.sites.matrix), [self.sites.matrix, self.daily]
        mixed = self.mixed.by_kind[self.mixed.kind[days]] if self.mixed else None
        sds += [] if mixed is None else [mixed.reshape(-1, mixed.shape[-1])]
        return Columns(
            design,
            self.day_design(self.days.matrix[days]) if self.days else None,
            tuple(design.mean(axis=0)),
            tuple(np.concatenate([columns.std(axis=0) for columns in sds])),
            tuple(self._spreads(link, thresholds_differ)),
            mixed,
        )
