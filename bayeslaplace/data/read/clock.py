"""Which day a time belongs to: time zones, and stamps at the end of an interval."""

import re

import numpy as np
import pandas as pd

from . import names, preamble
from .dates import DAY, HOUR, date_columns, read_times, time_columns, utc_offsets, wall_clock
from .ledger import Ledger
from .options import Options
from .table import Table

_TICK = 1000  # more than the microseconds that tell repeated hours apart
_ENDING = re.compile(r"(.*_)?(end|ende|ending)(_.*)?")
_ZONE = r":\d\d(?:[.,]\d+)? ?(?:(?P<utc>Z|UTC|GMT)|(?P<hour>[-+]\d\d):?(?P<minute>\d\d)?)$"


def table_times(table: Table, ledger: Ledger) -> np.ndarray:
    """Each row's time, on the clock whose days are wanted."""
    times, is_unix = read_times(table)
    column, options = date_columns(table)[0], table.options
    zones = None
    if is_unix:
        zones = np.zeros(1, "i8")
        stated = preamble.fact(table, "utc_offset_seconds")
        if len(stated) == 1 and re.fullmatch(r"-?\d+", offset := stated.pop()):
            zones += int(offset) * 1_000_000
            times = times + zones
    elif options.timezone or _evening_clocks(times):
        zones = _written_zones(table, column)
    times = local_times(table.name, times, zones, options, ledger)

    ends = options.stamps == "end"
    if options.stamps is None and _ENDING.fullmatch(names.key(table.headers[column])):
        # An end date without a time of day includes that day.
        ends = bool((times % DAY >= _TICK).any()) or ":" in str(table.cells[column].iloc[0])
    return before_end(times) if ends else times


def before_end(times: np.ndarray) -> np.ndarray:
    """Stamps at the end of an interval, moved just inside it, so that midnight closes a day."""
    return times - _TICK


def local_times(
    name: str, times: np.ndarray, zones: np.ndarray | None, options: Options, ledger: Ledger
) -> np.ndarray:
    """`times` are as written, `zones` ahead of UTC. Without `zones`, the file names none."""
    if options.timezone:
        if zones is None and not (times % DAY).any():  # bare dates have no zone to leave
            return times
        utc = times - times % _TICK - (0 if zones is None else zones)
        stamps = pd.Series(utc.astype("M8[us]").ravel()).dt.tz_localize("UTC")
        return wall_clock(stamps.dt.tz_convert(options.timezone)).reshape(times.shape)

    clocks = _evening_clocks(times)
    in_utc = zones is not None and not zones.any()
    summer_time = len(clocks) == 2 and (max(clocks) - min(clocks)) in (HOUR, DAY - HOUR)
    if not clocks or not (in_utc or (zones is None and summer_time)):
        return times
    shown = " or ".join(f"{c // HOUR:02}:{c % HOUR * 60 // HOUR:02}" for c in sorted(clocks))
    if clocks <= {0, 21 * HOUR, 22 * HOUR, 23 * HOUR}:
        ledger.remark(
            name,
            f"there is one record a day, at {shown}. These were taken as local midnights written "
            "in UTC, so each counts for the day that it opens. To settle the time zone, pass "
            "timezone=, such as 'Europe/Paris' or 'UTC'.",
        )
        return (times + DAY // 2) // DAY * DAY
    if in_utc and clocks != {12 * HOUR}:
        ledger.remark(
            name,
            f"there is one record a day, at {shown} UTC. If those are local midnights, the dates "
            "are a day early: name the time zone with timezone=, such as 'Asia/Tokyo'.",
        )
    return times


def _evening_clocks(times: np.ndarray) -> set[int]:
    """The times of day of daily records, if they could be midnight somewhere east of Greenwich."""
    clocks = pd.unique((times % DAY).ravel())
    if clocks.size > 3 or not ((clocks >= 11 * HOUR) & (clocks % (HOUR // 4) == 0)).any():
        return set()
    is_daily = (np.diff(np.unique(times)) >= DAY - HOUR).all()
    return set(clocks.tolist()) if is_daily else set()


def _written_zones(table: Table, column: int) -> np.ndarray | None:
    cells = table.cells[column]
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        return utc_offsets(cells)
    if cells.dtype.kind != "M":
        codes, distinct = pd.factorize(table.text(time_columns(table)[-1]))
        parts = pd.Series(distinct).str.extract(_ZONE)
        if parts.notna().any(axis=None):
            hours, minutes = (parts[part].astype(float).fillna(0) for part in ("hour", "minute"))
            return ((hours + np.copysign(minutes, hours) / 60) * HOUR).to_numpy("i8")[codes]
    in_utc = any("utc" in names.key(table.headers[c]).split("_") for c in time_columns(table))
    return np.zeros(1, "i8") if in_utc else None
