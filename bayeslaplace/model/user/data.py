"""The records' coordinates as the arrays that a user's expressions read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ...data.records import site_table
from ...messages import listed
from ..regressors import day_table

PLACES = "places"
SITE = ("site",)
TIME = ("time",)
BOTH = ("time", "site")


@dataclass(frozen=True)
class Covariate:
    """Text becomes its position among the ``categories``, which are sorted.

    ``data_name`` is that of its ``pm.Data``, which a named model gives a prefix.
    """

    name: str
    dims: tuple[str, ...]
    values: np.ndarray
    categories: pd.Index | None = None
    data_name: str = ""

    def encoded(self, column: pd.Series) -> np.ndarray:
        """Other values of it, as the same kind of number."""
        if self.categories is not None:
            codes = self.categories.get_indexer(column.astype(str))
            if (codes < 0).any():
                raise ValueError(
                    f"{self.name} is {listed(column[codes < 0].unique())} here. Use only the "
                    f"records' categories: {listed(self.categories)}."
                )
            return codes
        numbers = column.to_numpy(float)
        if not np.isfinite(numbers).all():
            raise ValueError(f"Your model needs {self.name}, which is missing here. Add it.")
        if self.values.dtype.kind == "i" and (numbers % 1).any():
            raise ValueError(
                f"{self.name} holds whole numbers in the records, and fractions here. Round them, "
                "or build the model on records in which it is a float."
            )
        return numbers.astype(self.values.dtype)


def _covariate(name: str, dims: tuple[str, ...], column: pd.Series | np.ndarray) -> Covariate:
    if column.dtype.kind in "biuf":
        return Covariate(name, dims, np.asarray(column, float if column.dtype.kind == "f" else int))
    codes, categories = pd.factorize(pd.Series(column).astype(str), sort=True)
    return Covariate(name, dims, codes, pd.Index(categories))


def _filled(covariate: xr.DataArray, records: xr.DataArray) -> np.ndarray:
    """On a day without a record, a station's mean stands in for a gap."""
    is_spare = covariate.isnull() & records.isnull()
    return (
        covariate.where(~is_spare, covariate.mean("time")) if is_spare.any() else covariate
    ).values


def covariates_of(records: xr.DataArray, places: np.ndarray) -> dict[str, Covariate]:
    tables = {SITE: site_table(records), TIME: day_table(records)}
    covariates = [_covariate(str(n), dims, t[n]) for dims, t in tables.items() for n in t]
    covariates += [
        _covariate(str(n), BOTH, _filled(c, records))
        for n, c in records.coords.items()
        if c.ndim == 2
    ]
    covariates.append(Covariate(PLACES, ("site", "east_north"), places))
    names = [covariate.name for covariate in covariates]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{listed(twice)} would name two things. Rename that coordinate.")
    return dict(zip(names, covariates, strict=True))
