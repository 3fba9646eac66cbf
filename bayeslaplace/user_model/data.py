"""Station records as the data of a PyMC model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor.variable import TensorVariable

from ..data.records import checked_records
from ..data.repair import repaired
from ..messages import recorded
from ..model.block_inputs import project
from ..model.user.data import covariates_of


class ModelData(Mapping[str, TensorVariable]):
    """``pm.Data`` by name, and the ``records`` that they describe."""

    def __init__(self, records: xr.DataArray, repair: bool) -> None:
        self.model = pm.modelcontext(None)
        self.repair = repair
        self.as_given = checked_records(records)
        with recorded() as self.notes:
            self.records, self.discounted = repaired(self.as_given, repair)
        is_placed = self.records.sizes["site"] > 1 or {"lon", "x"} & set(self.records.coords)
        places = project(self.records) if is_placed else np.zeros((1, 2))
        self.covariates = {
            name: replace(covariate, data_name=self.model.name_for(name))
            for name, covariate in covariates_of(self.records, places).items()
        }
        self.model.add_coords(
            {dim: self.records[dim].to_numpy() for dim in ("time", "site")}
            | {"east_north": ["east", "north"]}
        )
        self._arrays = {}
        for name, covariate in self.covariates.items():
            self._arrays[name] = pm.Data(name, np.nan_to_num(covariate.values), dims=covariate.dims)
            if np.isnan(covariate.values).any():  # pm.Data itself refuses gaps
                self._arrays[name].set_value(covariate.values)

    def __getitem__(self, name: str) -> TensorVariable:
        if name not in self._arrays:
            raise KeyError(f"The records have no coordinate {name!r}, only: {', '.join(self)}.")
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        shapes = (f"{name} ({', '.join(c.dims)})" for name, c in self.covariates.items())
        return f"ModelData: {', '.join(shapes)}"


def model_data(records: xr.DataArray, *, repair: bool = True) -> Mapping[str, TensorVariable]:
    """Put the records' coordinates into the current PyMC model, for ``LaplaceField.records``.

    The model gets the dimensions ``time`` and ``site``. Days are sorted, and those without any
    value are left out. ``repair`` discounts damaged records, as in ``Model``.

    Returns
    -------
    Mapping
        ``pm.Data`` by name: ``"places"`` on (site, 2), east and north in km; ``"year"`` and
        ``"year_phase"``, from 0 to 1, on time; and every coordinate of the records. Text becomes
        whole numbers from 0, in alphabetical order, so that it can index a vector of effects.

    Examples
    --------
    >>> import bayeslaplace as bl, pymc as pm
    >>> with pm.Model():
    ...     data = bl.model_data(bl.simulated_network().records)
    ...     trend = pm.Normal("trend", 0, 0.01) * (data["year"] - 2010)
    """
    return ModelData(records, repair)
