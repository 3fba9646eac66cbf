"""A Dataset in the form that the CF conventions ask of a NetCDF file."""

import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..messages import listed, warn

_KNOWN = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "x": {"standard_name": "projection_x_coordinate", "units": "km"},
    "y": {"standard_name": "projection_y_coordinate", "units": "km"},
    "time": {"standard_name": "time"},
    "period": {"long_name": "return period in years"},
    "sample": {"long_name": "draw"},
    "site": {"long_name": "site label"},
}
# CF's dictionary of units lacks these spellings, or reads them otherwise: mph is a milliphot.
_UNITS = {"mph": "mi/h", "kn": "knots", "mps": "m/s"} | dict.fromkeys(
    ("kph", "kmh", "km/u"), "km/h"
)
_PACKING = ("scale_factor", "add_offset")
_LAST_DIMS = ("time", "lat", "y", "lon", "x")
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


def as_cf(dataset: xr.Dataset) -> xr.Dataset:
    """A copy with the same values under the same labels, and the encoding to write it with."""
    for dim, index in dataset.indexes.items():
        is_text = index.dtype.kind in "OSUT" and not isinstance(index, xr.CFTimeIndex)
        if not (is_text or index.is_monotonic_increasing or index.is_monotonic_decreasing):
            dataset = dataset.sortby(dim)
    dataset = dataset.transpose(..., *_LAST_DIMS, missing_dims="ignore")
    names = _plain_names([*dataset.dims, *dataset.variables])
    variables = {
        names[name]: _described(name, variable, names, name in dataset.coords)
        for name, variable in dataset.variables.items()
    }
    title = listed(str(name).replace("_", " ") for name in dataset.data_vars) or "sites"
    attrs = {"title": title} | _attributes(dataset.attrs) | {"Conventions": "CF-1.11"}
    attrs["history"] = f"{attrs.get('history', '')}\nWritten by bayeslaplace".strip()
    if {"time", "site"} == set(dataset.dims) and "site" in variables:
        attrs["featureType"] = "timeSeries"
        variables["site"].attrs["cf_role"] = "timeseries_id"
    return xr.Dataset(variables, attrs=attrs).set_coords([names[name] for name in dataset.coords])


def _plain(name: Hashable) -> str:
    text = re.sub(r"\W", "_", str(name).replace("/", "_per_"), flags=re.ASCII)
    return text if text[:1].isalpha() else f"v{text}"


def _plain_names(names: list[Hashable]) -> dict[Hashable, str]:
    """Letters, digits and underscores. Names that are plain already choose first."""
    plain: dict[Hashable, str] = {}
    for name in sorted(dict.fromkeys(names), key=lambda name: _plain(name) != name):
        candidate = _plain(name)
        while candidate in plain.values():
            candidate += "_"
        plain[name] = candidate
    return plain


def _described(
    name: Hashable, variable: xr.Variable, names: dict[Hashable, str], is_coordinate: bool
) -> xr.Variable:
    values = variable.data
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        # In UTC, a local midnight could fall on another day.
        values = pd.DatetimeIndex(values).tz_localize(None).to_numpy()
    elif isinstance(variable.dtype, pd.api.extensions.ExtensionDtype):
        values = variable.to_numpy()
    attrs = _KNOWN.get(str(name), {}) | _attributes(variable.attrs)
    if (unit := str(attrs.get("units")).lower()) in _UNITS:
        attrs["units"] = _UNITS[unit]
    if names[name] != name:
        attrs.setdefault("long_name", str(name))
    elif "standard_name" not in attrs:
        attrs.setdefault("long_name", str(name).replace("_", " "))
    if packing := [key for key in _PACKING if key in attrs]:
        attrs |= {f"unapplied_{key}": attrs.pop(key) for key in packing}
        warn(
            f"{name} has the attribute {listed(packing)}, which readers would apply to its values, "
            "so it is written as unapplied_... instead. If the values are still packed, unpack "
            "them first with xarray.decode_cf."
        )
    encoding: dict = {"_FillValue": None} if is_coordinate else {}
    first = np.asarray(values).flat[0] if values.dtype.kind == "O" and values.size else None
    if values.dtype.kind == "M" or hasattr(first, "calendar"):
        if getattr(first, "calendar", "standard") in _REAL_CALENDARS:
            attrs.setdefault("units_metadata", "leap_seconds: none")
    elif values.dtype.kind in "OUT":
        values = np.asarray(values, object)
        if pd.api.types.infer_dtype(values.ravel()) in (
            "floating",
            "integer",
            "mixed-integer-float",
        ):
            values = np.where(pd.isna(values), np.nan, values).astype(float)
        elif not isinstance(first, bytes):
            values = np.where(pd.isna(values), "", values).astype(str)
            if variable.dims == (name,):
                # CF wants an axis of one dimension to be numbers. As characters this has two,
                # and xarray still reads it back as the axis's labels.
                encoding |= {"dtype": "S1", "char_dim_name": f"{names[name]}_characters"}
    return xr.Variable([names[dim] for dim in variable.dims], values, attrs, encoding)


def _attributes(attrs: Mapping) -> dict:
    """With plain names, and as text whatever NetCDF cannot hold."""
    names = _plain_names(list(attrs))
    return {
        key if key == "_FillValue" else names[key]: value if _is_storable(value) else str(value)
        for key, value in attrs.items()
    }


def _is_storable(value: object) -> bool:
    items = value.tolist() if isinstance(value, np.ndarray) and value.ndim else value
    parts = items if isinstance(items, list | tuple) else [items]
    kinds = {np.asarray(part).dtype.kind if np.isscalar(part) else "O" for part in parts}
    return kinds <= set("fiu") or kinds == {"U"}
