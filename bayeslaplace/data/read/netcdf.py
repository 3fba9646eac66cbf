"""CF datasets: station time series in any of their layouts, and gridded fields."""

from collections.abc import Hashable

import cftime
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from ...messages import listed, warn
from .. import limits
from . import names
from .cf_places import cf_places, find_axes
from .numbers import as_double
from .options import Options
from .series import Batch, Series, split_by_site

EPOCH = "microseconds since 1970-01-01"


def read_dataset(name: str, dataset: xr.Dataset, options: Options) -> Batch:
    """The series of one variable, at each station or unmasked cell."""
    time = _time(name, dataset)
    field = _field(name, dataset, time, options.variable)
    unit = field.attrs.get("units")
    ragged = _ragged_index(dataset)
    if ragged:
        dims, codes = [ragged[0]], ragged[1]
        limits.check_records(field.size, 1)
    else:
        along = time.dims[-1] if time.ndim == 1 else _observation_dim(dataset, time)
        dims = _site_dims(name, dataset, field, along)
        limits.check_records(field.sizes[along], field.size // max(1, field.sizes[along]))
    places = cf_places(name, dataset, dims, options, field)
    labels = list(places.index)

    if ragged:
        times, calendar = _microseconds(time.values)
        series = split_by_site(labels, codes, times, _values(field), unit)
    else:
        shape = (len(labels), field.sizes[along])
        values = _values(field.transpose(..., *dims, along)).reshape(shape)
        times, calendar = _microseconds(time.transpose(..., along).values)
        series = [
            Series(label, own_times, own_values, unit)
            for label, own_times, own_values in zip(
                labels, np.broadcast_to(times, shape), values, strict=True
            )
        ]
    series = [_timed(name, one) for one in series]

    kept = unmasked(name, places, options.mask)
    if len(dims) > 1:
        kept &= [not np.isnan(one.values).all() for one in series]
        if not kept.all():
            warn(f"{name}: {np.sum(~kept):,} of {kept.size:,} grid cells are masked: left out.")
    series = [one for one, keep in zip(series, kept, strict=True) if keep]
    return Batch(name, series, places[kept], calendar=calendar, credit=field.attrs.get("source"))


def unmasked(name: str, places: pd.DataFrame, mask: str | None) -> np.ndarray:
    """Where the variable `mask` is at least a half, as for land in a land-sea mask."""
    if mask is None:
        return np.ones(len(places), bool)
    if names.key(mask) not in places.select_dtypes("number"):
        raise ValueError(
            f"{name} has no mask {mask} that is fixed in time. It has {listed(places)}."
        )
    return np.array(places[names.key(mask)] >= 0.5)


def _time(name: str, dataset: xr.Dataset) -> xr.DataArray:
    found = [
        dataset[key]
        for key, variable in dataset.variables.items()
        if variable.ndim
        and variable.size
        and not _is_bounds(dataset, key)
        and (
            variable.dtype.kind == "M"
            or (variable.dtype.kind == "O" and isinstance(variable.values.flat[0], cftime.datetime))
        )
    ]
    if not found:
        raise ValueError(f"{name} has no time axis with CF units, such as 'days since 1950-01-01'.")
    return min(found, key=lambda time: (time.name not in ("valid_time", "time"), -time.size))


def _is_bounds(dataset: xr.Dataset, key: Hashable) -> bool:
    return any(key == variable.attrs.get("bounds") for variable in dataset.variables.values())


def _field(
    name: str, dataset: xr.Dataset, time: xr.DataArray, variable: str | None
) -> xr.DataArray:
    fields = {
        str(key): field
        for key, field in dataset.data_vars.items()
        if set(time.dims) <= set(field.dims)
        and field.dtype.kind in "fiu"
        and not {"instance_dimension", "flag_meanings"} & set(field.attrs)
        and not _is_bounds(dataset, key)
    }
    if variable is None and len(fields) == 1:
        return next(iter(fields.values()))
    if variable in fields:
        return fields[variable]
    if not fields:
        raise ValueError(f"{name} has no numeric variable along its time axis.")
    raise ValueError(f"{name} holds {listed(fields, 20)}. Choose one with variable=.")


def _ragged_index(dataset: xr.Dataset) -> tuple[Hashable, np.ndarray] | None:
    """For CF's ragged layouts: the station dimension, and the station of each observation."""
    for variable in dataset.variables.values():
        if "instance_dimension" in variable.attrs:
            return variable.attrs["instance_dimension"], variable.values.astype(int)
        if "sample_dimension" in variable.attrs:
            return variable.dims[0], np.repeat(
                np.arange(variable.size), variable.values.astype(int)
            )
    return None


def _observation_dim(dataset: xr.Dataset, time: xr.DataArray) -> Hashable:
    """Where each station has its own times, the dimension along which they run."""
    spatial = {dim for axis in find_axes(dataset).values() for dim in axis.dims}
    return [dim for dim in time.dims if dim not in spatial][-1]


def _site_dims(
    name: str, dataset: xr.Dataset, field: xr.DataArray, along: Hashable
) -> list[Hashable]:
    axes = find_axes(dataset)
    spatial = [dim for axis in ("lat", "lon", "y", "x") if axis in axes for dim in axes[axis].dims]
    dims = [dim for dim in dict.fromkeys(spatial) if dim in field.dims and dim != along]
    if along in spatial:
        raise ValueError(f"{name} gives positions that change with time. Stations must stay put.")
    extra = [dim for dim in field.dims if dim not in (along, *dims) and field.sizes[dim] > 1]
    if not dims and len(extra) <= 1:
        return extra or [dim for dim in field.dims if dim != along][:1]
    if extra:
        raise ValueError(
            f"{name}: {field.name} also varies along {listed(extra)}. Open the file with xarray, "
            "select one of each, and pass the result."
        )
    return dims


def _values(field: xr.DataArray) -> np.ndarray:
    """The values, with the two CF marks of missing data that xarray leaves in place."""
    values = as_double(field.values)
    scale, offset = field.encoding.get("scale_factor", 1), field.encoding.get("add_offset", 0)
    stored = np.dtype(field.encoding.get("dtype", field.dtype))
    packed = (values - offset) / scale
    if stored.kind in "iu" and {"scale_factor", "add_offset"} & set(field.encoding):
        packed = np.rint(packed)
        values = np.round(packed * as_double(np.array(scale)) + as_double(np.array(offset)), 12)
    low, high = field.attrs.get("valid_range", (-np.inf, np.inf))
    low, high = (
        np.array(field.attrs.get(f"valid_{end}", limit))
        for end, limit in (("min", low), ("max", high))
    )
    # CF states the range in stored units, but a range in floats for packed integers cannot be.
    finite = [limit for limit in (low, high) if np.isfinite(limit)]
    compared = (
        values
        if any(limit.dtype.kind == "f" for limit in finite) and stored.kind in "iu"
        else packed
    )
    invalid = (compared < as_double(low)) | (compared > as_double(high))
    if "_FillValue" not in field.encoding and stored.itemsize > 1:
        invalid |= packed == netCDF4.default_fillvals.get(stored.str[1:], np.nan)
    if invalid.any():
        warn(
            f"{invalid.sum():,} values of {field.name} are unwritten or outside its valid range, "
            "and were read as missing."
        )
    return np.where(invalid, np.nan, values)


def _microseconds(times: np.ndarray) -> tuple[np.ndarray, str | None]:
    if times.dtype.kind == "M":
        return times.astype("M8[us]").astype("i8"), None
    calendar = times.flat[0].calendar
    return np.asarray(cftime.date2num(times, EPOCH, calendar), dtype="i8"), calendar


def _timed(name: str, series: Series) -> Series:
    """The series without the padding that makes stations' time axes equally long."""
    padding = series.times == np.iinfo(np.int64).min
    if not padding.any():
        return series
    if not np.isnan(series.values[padding]).all():
        raise ValueError(
            f"{name} has values without a time at {series.site}. Correct its time axis."
        )
    return Series(series.site, series.times[~padding], series.values[~padding], series.unit)
