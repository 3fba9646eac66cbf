"""A formula's columns at the stations and on the days."""

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import has_dates, year_phase
from ..messages import listed
from .formula import PHASE, Design, parse
from .parameters import Known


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
