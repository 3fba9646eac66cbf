"""What a user's own model means on some records."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...data.calendar import has_dates, season_years
from ...data.records import site_table
from ..censoring import Censoring
from ..points import Days, Sites
from ..tails import TailFamily
from ..terms import PredictorData, Terms
from .basis import Basis
from .expressions import Expressions
from .model_copy import ModelCopy

VARIABLE = "variable "  # before the name of a free variable of the user's, among our values
_SEASONAL = 6  # more patterns in time than this each belong to a few blocks of days


@dataclass(frozen=True, eq=False)
class UserModel:
    """A user's PyMC model, as a fit uses it. A saved fit keeps only the ``basis``."""

    basis: Basis
    model_copy: ModelCopy | None = None
    expressions: Expressions | None = None


class UserTerms(Terms):
    """The records may be some of the stations and days that the model was written for."""

    model_copy: ModelCopy | None

    def __init__(
        self, tail: TailFamily, records: xr.DataArray, censoring: Censoring, user_model: UserModel
    ) -> None:
        super().__init__(tail, records, censoring)
        self.basis = user_model.basis
        self.model_copy = user_model.model_copy
        self._expressions = user_model.expressions
        self.prefix = user_model.basis.name
        self.stations = pd.Index(self.basis.labels).get_indexer(site_table(records).index)
        self.rows = pd.Index(self.basis.times).get_indexer(records["time"].to_numpy())
        self.day_class = self.basis.day_class[self.rows]
        self._table = site_table(records)
        seasons = season_years(records) if has_dates(records["time"]) else self.day_class
        self._season_of = np.unique(seasons, return_inverse=True)[1]
        self._timed = [key for key in self.basis.columns if key[1] != "site"]

    @property
    def expressions(self) -> Expressions:
        if self._expressions is None:
            raise ValueError(
                "This needs the PyMC model that was fitted, and a saved fit holds no code. Build "
                "that model again, and open the fit with bl.load(path, model=your_model)."
            )
        return self._expressions

    @property
    def varies_in_time(self) -> bool:
        return bool(self._timed)

    @property
    def covariates_of_days(self) -> set[str]:
        return set(self.basis.covariates)

    @property
    def is_local(self) -> bool:
        return any(side == "both" for _, side in self._timed)

    def is_local_on(self, days: Days) -> bool:
        return self.is_local or bool((self.classes_of(days) < 0).any())

    def check_stations(self, sites: Sites) -> None:
        known = sites.station >= 0
        for name in self.basis.site_covariates:
            theirs = sites.table[name][known] if known.any() else []
            ours = self._table[name]
            if list(theirs) != list(ours.iloc[sites.station[known]]):
                raise ValueError(
                    f"{name} differs from the records' at some stations, and a model of your own "
                    "keeps a station's. To ask what another value would do, use other site labels."
                )

    def season_weights(self, draws: np.ndarray, days: Days) -> np.ndarray:
        """Effects of seasons are a sample of those to come, so each draw weighs the seasons anew,
        by a Bayesian bootstrap."""
        if not self.seasonal_freedom:
            return super().season_weights(draws, days)
        shape = draws.max() + 1, self._season_of.max() + 1
        weights = np.random.default_rng(0).standard_exponential(shape)
        return weights[draws][:, self._season_of[days.row]]

    @property
    def follows_rows(self) -> bool:
        return self.basis.follows_rows

    def is_seasonal(self, key: tuple[str, str]) -> bool:
        return key[1] == "day" and self.basis.columns[key].shape[-1] > _SEASONAL

    @property
    def seasonal_freedom(self) -> int:
        sizes = [self.basis.columns[key].shape[-1] for key in self._timed if self.is_seasonal(key)]
        return max(sizes, default=0)

    def day_designs(self, days: Days) -> tuple:
        return (days,)

    def classes_of(self, days: Days) -> np.ndarray:
        """The class of the records' days that each day equals, or −1."""
        names = sorted(self.covariates_of_days & set(days.table))
        if not set(names) <= set(self.days.table):
            return np.full(len(days), -1)

        def keys(subset: Days) -> pd.MultiIndex:
            row = np.where(subset.row >= 0, self.day_class[subset.row], -1) * self.follows_rows
            return pd.MultiIndex.from_arrays([row, *(subset.table[name] for name in names)])

        known = pd.Series(self.day_class, keys(self.days))
        known = known[~known.index.duplicated()]
        return known.reindex(keys(days), fill_value=-1).to_numpy()

    def in_the_model(self, days: Days) -> Days:
        """With the rows of the records that the model was written for."""
        if self.follows_rows and (days.row < 0).any():
            raise ValueError(
                "Your model changes in time by more than its covariates say, so it knows only the "
                "records' own days. Drop the date from given=, with .drop_vars('time')."
            )
        return Days(days.table, self.rows[days.row])

    def posterior_name(self, name: str) -> str:
        is_theirs = name.startswith(VARIABLE)
        return name.removeprefix(VARIABLE) if is_theirs else f"{self.prefix}::{name}"

    def dim(self, role: str) -> str:
        return f"{self.prefix}::{super().dim(role)}"

    def data(self, values: np.ndarray, blocks: np.ndarray) -> PredictorData:
        patterns = [
            columns if side == "day" else columns[..., self.stations, :]
            for (_, side), columns in self.basis.columns.items()
        ]
        patterns.append(self.basis.offset[self.stations])
        return dataclasses.replace(super().data(values, blocks), patterns=tuple(patterns))

    @property
    def coords(self) -> dict[str, np.ndarray]:
        sizes = {self.pattern_dim(key): c.shape[-1] for key, c in self.basis.columns.items()}
        return super().coords | {dim: np.arange(size) for dim, size in sizes.items()}

    def pattern_dim(self, key: tuple[str, str]) -> str:
        return f"{self.prefix}::{'_by_'.join(key)}_pattern"
