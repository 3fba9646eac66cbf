"""The stations or cells of a CF dataset, with their positions and covariates."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ...messages import listed
from .. import limits
from ..positions import metres_per_unit, position_names, standard_positions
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
_DEGREES = re.compile(r"degrees?_?(?:(?P<lon>e|east)|(?P<lat>n|north))", re.IGNORECASE)
_FALSE_ORIGIN = ("false_easting", "false_northing")
_ROTATED = {"rlon": "x", "rlat": "y"}


def find_axes(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """The variables that hold lon and lat or, failing those, x and y."""
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    axes: dict[str, xr.DataArray] = {}
    for key, variable in dataset.variables.items():
        degrees = _DEGREES.fullmatch(str(variable.attrs.get("units")).replace(" ", "_"))
        axis = (
            _STANDARD_NAMES.get(variable.attrs.get("standard_name", ""))
            or _ROTATED.get(str(key))
            or (degrees and degrees.lastgroup)
            or names.role(str(key))
            or str(variable.attrs.get("axis", "")).lower()
        )
        if axis and key not in bounds:
            axes.setdefault(axis, dataset[key])
    return {axis: axes[axis] for axis in position_names(axes)}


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
        if key == options.mask:
            variable = _fixed_mask(variable, dims)
        variable = variable.squeeze(
            [d for d in variable.dims if d not in dims and variable.sizes[d] == 1]
        )
        is_id = variable.attrs.get("cf_role") == "timeseries_id"
        if not set(variable.dims) <= set(dims) or (dims and not variable.ndim):
            continue
        if (
            is_mapping(variable)
            or "sample_dimension" in variable.attrs
            or variable.dtype.kind in "Mm"
        ):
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
    crs = options.crs or (grid_mapping(name, dataset, axes["x"], field) if "x" in axes else None)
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


def _fixed_mask(mask: xr.Variable, dims: list[Hashable]) -> xr.Variable:
    """ERA5 repeats its land-sea mask at every time. One that does change is left as it is."""
    others = [dim for dim in mask.dims if dim not in dims]
    if not others or mask.dtype.kind not in "fiub":
        return mask
    low, high = mask.min(others), mask.max(others)
    return high if ((low >= 0.5) == (high >= 0.5)).all() else mask


def is_mapping(variable: xr.Variable | xr.DataArray) -> bool:
    return "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs


def grid_mapping(
    name: str, dataset: xr.Dataset, x: xr.DataArray, field: xr.DataArray | None
) -> pyproj.CRS | None:
    """The coordinate system that the field names for `x`, or else the only one there is."""
    named: set[Hashable] = set()
    for user in dataset.data_vars.values() if field is None else [field]:
        text = user.attrs.get("grid_mapping") or user.encoding.get("grid_mapping") or ""
        # CF's long form is "mapping: x y other_mapping: lat lon".
        uses = re.findall(r"(\S+):([^:]*?)(?=\s+\S+:|$)", text) or [(text.strip(), str(x.name))]
        named |= {mapping for mapping, axes in uses if mapping and x.name in axes.split()}
    present = {key for key, variable in dataset.variables.items() if is_mapping(variable)}
    if lost := named - present:
        raise ValueError(
            f"{name} lacks its grid mapping {listed(lost)}, so its positions are unknown. Give "
            "the whole Dataset with variable=, or pass crs=."
        )
    if len(mappings := named or present) > 1:
        raise ValueError(
            f"{name} has several grid mappings, {listed(sorted(map(str, mappings)))}, and does not "
            "say which applies. Pass crs=."
        )
    if not mappings:
        angular = x.name in _ROTATED or x.attrs.get("standard_name") == "grid_longitude"
        if angular or str(x.attrs.get("units")).lower().startswith(("deg", "rad")):
            raise ValueError(
                f"{name} gives {x.name} as an angle, but has no grid mapping to say where its pole "
                "is. Pass crs=, or add lon and lat."
            )
        return None
    try:
        return pyproj.CRS.from_cf(_in_metres(dataset[mappings.pop()].attrs, x))
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise ValueError(f"{name} has an unreadable grid mapping. Pass crs=.") from error


def _in_metres(mapping: dict, x: xr.DataArray) -> dict:
    """CF gives the false origin in the unit of the axes, and pyproj takes it in metres."""
    metres = metres_per_unit(x.attrs.get("units")) or 1
    origin = {key: float(mapping[key]) * metres for key in _FALSE_ORIGIN if key in mapping}
    # Many files with axes in km give metres all the same, and no origin is 30,000 km away.
    return mapping | origin if all(abs(offset) < 3e7 for offset in origin.values()) else mapping
