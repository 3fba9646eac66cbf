"""A formula's columns at the stations and on the days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import has_dates, year_phase
from ..data.records import covariate_values
from ..maths.namespace import Array
from ..messages import listed
from .formula import PHASE, Design, parse
from .inputs import Inputs


def day_table(records: xr.DataArray) -> pd.DataFrame:
    """The covariates on time: the data's own coordinates, the year, and the phase of the year."""
    time = records["time"]
    columns = {"year": time.dt.year.to_numpy(), PHASE: year_phase(time)} if has_dates(time) else {}
    own = {str(k): covariate_values(c) for k, c in records.coords.items() if c.dims == ("time",)}
    return pd.DataFrame(columns | own).set_index("time")


@dataclass(frozen=True)
class Columns(Inputs):
    """A design at the stations, with the time covariates at their means, and on each class of
    days as departures from those means; and each column's mean and sd."""

    sites: Array
    days: Array | None
    means: Array
    sds: Array


class Regressors:
    """One formula's design: columns that vary by site, then those that vary by day.

    With ``sites_apart`` the site terms are left out of it, and form the design ``apart``.
    """

    def __init__(
        self, formula: str, stations: pd.DataFrame, days: pd.DataFrame, sites_apart: bool = False
    ) -> None:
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
        on_sites = {term: names for term, names in terms.items() if term not in on_days}
        self.apart = Design(on_sites if sites_apart else {}, stations, "stations")
        self.sites = Design({} if sites_apart else on_sites, stations, "stations")
        self.days = Design(on_days, days, "days") if on_days else None
        self.names = self.sites.names + (self.days.names[1:] if self.days else [])
        self.daily = self.days.matrix[:, 1:] if self.days else np.empty((len(days), 0))

    def site_design(self, columns: np.ndarray) -> np.ndarray:
        """Rows for sites, with the time covariates at their means."""
        return np.hstack([columns, np.tile(self.daily.mean(axis=0), (len(columns), 1))])

    def day_design(self, columns: np.ndarray) -> np.ndarray:
        """Rows for days, as departures from the means."""
        zeros = np.zeros((len(columns), len(self.sites.names)))
        return np.hstack([zeros, columns[:, 1:] - self.daily.mean(axis=0)])

    def columns(self, days: np.ndarray) -> Columns:
        """``days`` holds one day of each class."""
        design = self.site_design(self.sites.matrix)
        return Columns(
            design,
            self.day_design(self.days.matrix[days]) if self.days else None,
            design.mean(axis=0),
            np.concatenate([self.sites.matrix.std(axis=0), self.daily.std(axis=0)]),
        )
