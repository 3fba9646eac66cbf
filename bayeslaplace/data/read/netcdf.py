"""CF datasets: station time series in any of their layouts, and gridded fields."""

import itertools
from collections.abc import Hashable

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from ...messages import listed, warn
from .. import limits
from . import names
from .calm import UNSTATED, with_calms
from .cf_places import cf_places, find_axes
from .cf_time import find_time, is_bounds, record_times
from .dates import NO_TIME
from .ledger import Ledger
from .numbers import as_double
from .options import Options
from .series import Batch, LacksVariable, Series, split_by_site


def read_dataset(name: str, dataset: xr.Dataset, options: Options, ledger: Ledger) -> Batch:
    """The series of one variable, at each station or cell that has values."""
    if options.variable and options.variable not in dataset.data_vars:
        raise LacksVariable(
            f"{name} holds {listed(dataset.data_vars, 20)}. Choose one with variable=."
        )
    if list(dataset.data_vars) == [options.mask]:
        raise LacksVariable(f"{name} holds only the mask {options.mask}. Add the file of records.")
    time = find_time(name, dataset)
    field = _field(name, dataset, time, options)
    ragged = _ragged_index(dataset)
    if ragged:
        dims, along = [ragged[0]], list(field.dims)
        limits.check_records(field.size, 1)
    else:
        along = _record_dims(dataset, field, time)
        dims = _site_dims(name, dataset, field, along)
        length = int(np.prod([field.sizes[dim] for dim in along]))
        limits.check_records(length, field.size // max(1, length))
    places = cf_places(name, dataset, dims, options, field)
    labels = list(places.index)

    if field.attrs.get("GRIB_stepType") == "accum" and options.daily == "sum":
        _check_not_running(name, field, time)
    stamps, calendar = record_times(name, dataset, time, field, options, ledger)
    ordered = field.transpose(..., *([] if ragged else dims), *along)
    values, bounds = _calms(_values(ordered), options, ledger)
    whole = Series("", stamps.values, values, field.attrs.get("units"), bounds)
    if ragged:
        series = split_by_site(labels, ragged[1], whole)
    else:
        sizes = {dim: dataset.sizes[dim] for dim in (*dims, *along) if dim in (*along, *time.dims)}
        times = (
            stamps.squeeze([dim for dim in time.dims if dim not in sizes]).set_dims(sizes).values
        )
        shape = (len(labels), length)
        whole.times = np.broadcast_to(times.reshape(-1, length), shape)
        whole.values = values.reshape(shape)
        whole.bounds = None if bounds is None else bounds.reshape(shape)
        series = [whole.take(row, label) for row, label in enumerate(labels)]
    series = [_timed(name, one) for one in series]

    ancillary = [
        key for key in field.attrs.get("ancillary_variables", "").split() if key in dataset
    ]
    flags = [key for key, other in dataset.data_vars.items() if "flag_meanings" in other.attrs]
    if flags := [key for key in ancillary or flags if set(time.dims) <= set(dataset[key].dims)]:
        ledger.remark(
            name, f"{listed(flags)} was not applied. If it marks values as unsound, remove them."
        )
    credit = field.attrs.get("source")
    batch = Batch(name, series, places, calendar=calendar, credit=credit, variable=str(field.name))
    # A mask that is not here may come in another file.
    mask = options.mask if options.mask in dataset.variables else None
    kept = unmasked(name, places, mask)
    if len(dims) > 1:
        kept &= [not np.isnan(one.values).all() for one in series]
    keep_cells(batch, kept, ledger)
    return batch


def _check_not_running(name: str, field: xr.DataArray, time: xr.DataArray) -> None:
    """ERA5-Land gives the total since midnight, under the same attributes as ERA5's hourly one."""
    if time.ndim > 1:
        return
    steps = field.transpose(*time.dims, ...).values
    steps = np.diff(steps, axis=0)[time.dt.hour.values[1:] != 1]
    rises, falls = steps[steps > 0].sum(), -steps[steps < 0].sum()
    if np.sum(steps > 0) > 5 and falls < 0.01 * rises:
        raise ValueError(
            f"{name}: {field.name} is a running total since midnight, so a sum would count it "
            "many times. Its last value is the day's total: pass daily='max'."
        )


def keep_cells(batch: Batch, kept: np.ndarray, ledger: Ledger) -> None:
    if not kept.all() and batch.places is not None:
        ledger.remark(
            batch.name, f"{np.sum(~kept):,} of {kept.size:,} grid cells are masked: left out."
        )
        batch.series, batch.places = (
            list(itertools.compress(batch.series, kept)),
            batch.places[kept],
        )


def fixed_fields(name: str, dataset: xr.Dataset, options: Options) -> pd.DataFrame:
    """What does not change with time, at each of a dataset's places."""
    dims = [dim for axis in reversed(find_axes(dataset).values()) for dim in axis.dims]
    return cf_places(name, dataset, list(dict.fromkeys(dims)), options)


def unmasked(name: str, places: pd.DataFrame, mask: str | None) -> np.ndarray:
    """Where the variable `mask` is at least a half, as for land in a land-sea mask."""
    if mask is None:
        return np.ones(len(places), bool)
    if names.key(mask) not in places.select_dtypes("number"):
        raise ValueError(
            f"{name} has no mask {mask} that is fixed in time. It has {listed(places)}."
        )
    return np.array(places[names.key(mask)] >= 0.5)


def _field(name: str, dataset: xr.Dataset, time: xr.DataArray, options: Options) -> xr.DataArray:
    fields = {
        str(key): field
        for key, field in dataset.data_vars.items()
        if set(time.dims) <= set(field.dims)
        and field.dtype.kind in "fiu"
        and not {"instance_dimension", "flag_meanings"} & set(field.attrs)
        and not is_bounds(dataset, key)
        and key != options.mask
    }
    if options.variable is None and len(fields) == 1:
        return next(iter(fields.values()))
    if options.variable in fields:
        return fields[options.variable]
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


def _record_dims(dataset: xr.Dataset, field: xr.DataArray, time: xr.DataArray) -> list[Hashable]:
    """The dimensions along which one station's records run."""
    spatial = {dim for axis in find_axes(dataset).values() for dim in axis.dims}
    along = [dim for dim in time.dims if dim not in spatial] or list(time.dims)
    if not spatial and "step" not in along:  # each station has its own times
        along = along[-1:]
    # ERA5's final and preliminary releases are parts of one record.
    return along + ["expver"] * ("expver" in field.dims)


def _site_dims(
    name: str, dataset: xr.Dataset, field: xr.DataArray, along: list[Hashable]
) -> list[Hashable]:
    axes = find_axes(dataset)
    spatial = [dim for axis in ("lat", "lon", "y", "x") if axis in axes for dim in axes[axis].dims]
    dims = [dim for dim in dict.fromkeys(spatial) if dim in field.dims]
    if set(along) & set(spatial):
        raise ValueError(f"{name} gives positions that change with time. Stations must stay put.")
    extra = [dim for dim in field.dims if dim not in (*along, *dims) and field.sizes[dim] > 1]
    if not dims and len(extra) <= 1:
        return extra or [dim for dim in field.dims if dim not in along][:1]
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
    if unsigned := stored.kind == "i" and field.encoding.get("_Unsigned") == "true":
        # xarray has taken the values as unsigned, but not the range.
        low, high = (
            limit.astype(stored).view(stored.str.replace("i", "u"))
            if limit.dtype.kind == "i"
            else limit
            for limit in (low, high)
        )
    # CF states the range in stored units, but a range in floats for packed integers cannot be.
    finite = [limit for limit in (low, high) if np.isfinite(limit)]
    compared = (
        values
        if any(limit.dtype.kind == "f" for limit in finite) and stored.kind in "iu"
        else packed
    )
    invalid = (compared < as_double(low)) | (compared > as_double(high))
    if "_FillValue" not in field.encoding and stored.itemsize > 1 and not unsigned:
        invalid |= packed == netCDF4.default_fillvals.get(stored.str[1:], np.nan)
    if invalid.any():
        warn(
            f"{invalid.sum():,} values of {field.name} are unwritten or outside its valid range, "
            "and were read as missing."
        )
    return np.where(invalid, np.nan, values)


def _calms(
    values: np.ndarray, options: Options, ledger: Ledger
) -> tuple[np.ndarray, np.ndarray | None]:
    calm = np.isin(values, options.calm_numbers) | (np.isnan(values) & ("" in options.calm_marks))
    if not calm.any():
        return np.where(np.isinf(values), np.inf, values), None
    marks, counts = np.unique(values[calm], return_counts=True)
    ledger.calms.update({f"{mark:g}": int(n) for mark, n in zip(marks, counts, strict=True)})
    return with_calms(values, np.where(calm, UNSTATED, np.nan))


def _timed(name: str, series: Series) -> Series:
    """The series without the padding that makes stations' time axes equally long."""
    padding = series.times == NO_TIME
    if not padding.any():
        return series
    if np.isfinite(series.values[padding]).any():
        raise ValueError(
            f"{name} has values without a time at {series.site}. Correct its time axis."
        )
    return series.take(~padding, series.site)
