"""The stations or cells of a CF dataset, with their positions and covariates."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from .. import limits
from ..positions import standard_positions
from . import names
from .numbers import as_double
from .options import Options

_STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}
_UNITS = {
    "degrees_east": "lon",
    "degree_east": "lon",
    "degrees_north": "lat",
    "degree_north": "lat",
}


def find_axes(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that hold lon and lat or, failing those, x and y."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    axes: dict[str, xr.DataArray] = {}
    for key, variable in dataset.variables.items():
        axis = (
            _STANDARD_NAMES.get(variable.attrs.get("standard_name", ""))
            or _UNITS.get(str(variable.attrs.get("units")))
            or names.role(str(key))
        )
        if axis and key not in bounds:
            axes.setdefault(axis, dataset[key])
    pair = next((pair for pair in (("lon", "lat"), ("x", "y")) if set(pair) <= set(axes)), ())
    return {axis: axes[axis] for axis in pair}


def cf_places(
    name: str,
    dataset: xr.Dataset,
    dims: list[Hashable],
    options: Options,
    field: xr.DataArray | None = None,
) -> pd.DataFrame:
    """One row for each element of `dims`, in C order, indexed by label."""
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    limits.check_grid(int(np.prod(list(sizes.values()))))
    axes = find_axes(dataset)
    renamed = {variable.name: axis for axis, variable in axes.items()}
    columns, identifier = {}, None
    for key, variable in dataset.variables.items():
        if field is not None and key == field.name:
            continue
        variable = variable.squeeze(
            [d for d in variable.dims if d not in dims and dataset.sizes[d] == 1]
        )
        is_id = variable.attrs.get("cf_role") == "timeseries_id"
        if not set(variable.dims) <= set(dims) or (dims and not variable.ndim):
            continue
        structural = {"sample_dimension", "grid_mapping_name", "crs_wkt"} & set(variable.attrs)
        if structural or variable.dtype.kind in "Mm":
            continue
        values = variable.set_dims(sizes).values.ravel()
        column = renamed.get(key) or names.key(str(key))
        numeric = values.dtype.kind in "fiub"
        columns[column] = (
            as_double(values) if numeric else np.array([names.label(v) for v in values])
        )
        identifier = column if is_id else identifier

    if identifier is None and len(dims) <= 1:
        known = (*names.NAMES["site"], *(names.key(str(dim)) for dim in dims))
        identifier = next((key for key in known if key in columns and key not in axes), None)
    labels = columns.pop(identifier) if identifier else range(int(np.prod(list(sizes.values()))))
    places = pd.DataFrame(columns, index=pd.Index(map(names.label, labels), name="site"))
    unit = axes["x"].attrs.get("units") if "x" in axes else None
    crs = options.crs or (_grid_mapping(name, dataset) if "x" in axes else None)
    places = standard_positions(places, name, crs, unit)
    if identifier is None and axes and len(dims) != 1:
        places.index = pd.Index(_cell_labels(places), name="site")
    if not places.index.is_unique:
        twice = places.index[places.index.duplicated()][0]
        raise ValueError(f"{name} has two stations or cells called {twice}. Keep one.")
    return places


def _cell_labels(places: pd.DataFrame) -> list[str]:
    """Labels from positions, so that a cell keeps its label in any cut of the grid."""
    if "lon" not in places:
        return [f"x{x:.9g}_y{y:.9g}" for x, y in zip(places["x"], places["y"], strict=True)]
    return [
        f"{abs(lat):.7g}{'NS'[lat < 0]}_{abs(lon):.7g}{'EW'[lon < 0]}"
        for lon, lat in zip(places["lon"], places["lat"], strict=True)
    ]


def _grid_mapping(name: str, dataset: xr.Dataset) -> Any:
    for variable in dataset.variables.values():
        if {"grid_mapping_name", "crs_wkt"} & set(variable.attrs):
            try:
                return pyproj.CRS.from_cf(variable.attrs)
            except (pyproj.exceptions.CRSError, KeyError) as error:
                raise ValueError(f"{name} has an unreadable grid mapping. Pass crs=.") from error
    return None
