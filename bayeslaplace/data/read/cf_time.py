"""When each record of a CF dataset was made."""

import re
from collections.abc import Hashable

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .clock import before_end, local_times
from .dates import DAY, HOUR, NO_TIME
from .ledger import Ledger
from .options import Options

EPOCH = "microseconds since 1970-01-01"
_OFFSET = re.compile(
    r"since .*[ T]\d\d?(?::\d\d?){0,2}(?:\.\d*)? ?(?:UTC)?([-+])(\d\d?):?(\d\d)?\s*$"
)


def find_time(name: str, dataset: xr.Dataset) -> xr.DataArray:
    """The times for which the values hold: for a forecast, its start plus its step."""
    candidates = [
        dataset[key]
        for key, variable in dataset.variables.items()
        if variable.ndim
        and variable.size
        and not is_bounds(dataset, key)
        and (
            variable.dtype.kind == "M"
            or (variable.dtype.kind == "O" and isinstance(variable.values.flat[0], cftime.datetime))
        )
    ]
    if not candidates:
        raise ValueError(f"{name} has no time axis with CF units, such as 'days since 1950-01-01'.")
    time = min(
        candidates,
        key=lambda time: (
            time.name not in ("valid_time", "time"),
            -time.size,
            time.name != "valid_time",
        ),
    )
    if "step" not in dataset.coords or time.name == "valid_time" or time.dtype.kind != "M":
        return time
    step = dataset["step"]
    if step.dtype.kind == "m":
        return time + step
    if step.attrs.get("units") in ("days", "hours", "minutes", "seconds"):
        return time + step * pd.Timedelta(1, step.attrs["units"]).to_timedelta64()
    return time


def is_bounds(dataset: xr.Dataset, key: Hashable) -> bool:
    return any(key == _bounds_name(variable) for variable in dataset.variables.values())


def _bounds_name(variable: xr.Variable | xr.DataArray) -> str | None:
    return variable.attrs.get("bounds") or variable.encoding.get("bounds")


def record_times(
    name: str,
    dataset: xr.Dataset,
    time: xr.DataArray,
    field: xr.DataArray,
    options: Options,
    ledger: Ledger,
) -> tuple[xr.Variable, str | None]:
    """Microseconds from 1970 on the clock whose days are wanted, and any unusual calendar."""
    times, calendar = _microseconds(time.values)
    known = times != NO_TIME
    bounded = _bounds_name(time) in dataset.variables
    if bounded:
        bounds = _microseconds(dataset[_bounds_name(time)].transpose(*time.dims, ...).values)[0]
        start, end = bounds.min(axis=-1), bounds.max(axis=-1)
        span = np.where(start == NO_TIME, 0, end - start)
        if (span > DAY + HOUR).any():
            raise ValueError(
                f"{name}: by its time bounds, a record covers up to {span.max() / DAY:.3g} days, "
                "and only daily records can be fitted. Select those with xarray, and pass them."
            )
        # The day that holds most of the interval; if two hold half each, the first.
        times = np.where(span > 0, before_end(start + span // 2), times)

    if calendar and options.timezone:
        raise ValueError(f"{name} has the calendar {calendar}, to which no timezone= applies.")
    zones, local = None, times[known]
    if offset := _OFFSET.search(time.encoding.get("units", "")):  # xarray has turned it into UTC
        minutes = (60 * int(offset[2]) + int(offset[3] or 0)) * int(f"{offset[1]}1")
        zones = np.array(minutes * HOUR // 60)
        local = local + zones
    if options.timezone or not (bounded or calendar):
        local = local_times(name, local, zones, options, ledger)
    ends = options.stamps == "end" or (options.stamps is None and _closes_steps(field, local))
    times[known] = before_end(local) if ends and not bounded else local
    return xr.Variable(time.dims, times), calendar


def _closes_steps(field: xr.DataArray, times: np.ndarray) -> bool:
    """GRIB stamps a maximum or total with its end. Days made from them are stamped as usual."""
    is_sub_daily = bool((np.diff(np.unique(times)) < DAY - HOUR).any())
    return is_sub_daily and field.attrs.get("GRIB_stepType") in ("max", "min", "accum", "avg")


def _microseconds(times: np.ndarray) -> tuple[np.ndarray, str | None]:
    if times.dtype.kind == "M":
        return times.astype("M8[us]").astype("i8"), None
    calendar = times.flat[0].calendar
    return np.asarray(cftime.date2num(times, EPOCH, calendar), dtype="i8"), calendar
