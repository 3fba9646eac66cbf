"""What the dates of the records imply: their spacing, their blocks and their season."""

import numpy as np
import xarray as xr

from ..messages import listed, warn

QUIET_DAYS = 3  # after so many days under a level, passing it starts another storm
_LONGEST_HOLE = 10


def has_dates(time: xr.DataArray) -> bool:
    return time.dtype.kind == "M" or hasattr(time.values[0], "calendar")


def day_numbers(time: xr.DataArray) -> np.ndarray:
    """Whole days since the first record. Plain integers count as day numbers."""
    if time.dtype.kind in "iu":
        days = time.to_numpy().astype(int) - int(time.min())
        if len(days) > 1 and np.diff(np.sort(days)).min() > 1:
            raise ValueError(
                "Integer times count as days, but no two of these are 1 apart. Convert them "
                "with pandas.to_datetime."
            )
        return days
    if not has_dates(time) or time.isnull().any():
        raise ValueError(
            "Every record needs a date in the coordinate 'time', but it holds "
            f"{time.dtype} or has gaps. Convert it with pandas.to_datetime."
        )
    days = time.to_numpy()
    days = days.astype("datetime64[D]") if days.dtype.kind == "M" else time.dt.floor("D").to_numpy()
    return (days - days.min()).astype("timedelta64[D]").astype(int)


def calendar_blocks(time: xr.DataArray, block_days: int) -> np.ndarray:
    """Each record's block, numbered from 0. A block is a stretch of the calendar, not of rows."""
    days = day_numbers(time)
    opens_run = np.diff(days, prepend=-2 * block_days) > block_days
    run_start = days[opens_run][np.cumsum(opens_run) - 1]
    run_end = days[np.roll(opens_run, -1)][np.cumsum(opens_run) - 1]
    # Each run, such as one winter, is cut into equal blocks, so that none is a stub.
    length = run_end - run_start + 1
    pieces = np.maximum(np.round(length / block_days), 1)
    return np.unique(run_start + (days - run_start) * pieces // length, return_inverse=True)[1]


def records_per_year(time: xr.DataArray) -> float:
    """The length of the part of the year that the records cover: 182.25 for October to March."""
    if not has_dates(time):
        raise ValueError("The records have no dates. Give them dates, or set records_per_year=.")
    days = day_numbers(time)
    if np.median(np.diff(days)) > 1:
        raise ValueError(
            f"The records are {np.median(np.diff(days)):g} days apart, not daily. "
            "Say how many a year holds with records_per_year=."
        )
    calendar = time.dt.calendar
    year = xr.date_range("2000-01-01", "2001-01-01", calendar=calendar, inclusive="left")
    dates = np.asarray(year.month) * 100 + np.asarray(year.day)
    slots = np.searchsorted(dates, time.dt.month * 100 + time.dt.day)
    counts = np.bincount(slots, minlength=len(dates))
    is_leap_day = (dates == 229) & (calendar not in ("360_day", "all_leap"))
    common = np.flatnonzero(counts >= np.median(counts[slots]) / 2)
    in_season = np.zeros(len(dates), bool)
    for slot, hole in zip(common, np.diff(common, append=common[0] + len(dates)), strict=True):
        in_season[np.arange(slot, slot + (hole if hole <= _LONGEST_HOLE else 1)) % len(dates)] = (
            True
        )
    # Records outside the season dilute the exceedance rate, so they lengthen the year alike.
    share = counts[in_season].sum() / counts.sum()
    figure = float((in_season.sum() - 0.75 * (in_season & is_leap_day).sum()) / share)
    steps = np.diff(days)
    if (absent := 1 - 1 / steps[steps <= _LONGEST_HOLE].mean()) > 0.1:
        warn(
            f"{absent:.0%} of the dates are absent, in short holes, and count as unknown. If they "
            "are dry or calm days, add them to the records, or return periods will be too short."
        )
    if share < 0.95 or days[-1] < 359:
        warn(
            "The dates cover the year unevenly, so return periods assume "
            f"{figure:.1f} records a year. If that is wrong, set records_per_year=."
        )
    return figure


def warn_of_unequal_seasons(records: xr.DataArray) -> None:
    """One length of year serves all stations, which is wrong if they cover different months."""
    if not has_dates(records["time"]):
        return
    months = records["time"].dt.month.to_numpy()
    counts = (months == np.unique(months)[:, None]).astype(float) @ records.notnull().to_numpy()
    is_partial = ((counts == 0).sum(axis=0) >= 2) & (counts.max(axis=0) > 62)
    if is_partial.any():
        warn(
            f"These stations never report in some months that others cover: "
            f"{listed(records['site'].values[is_partial])}. Return periods assume one season for "
            "all, so keep only the months that they share."
        )


def year_phase(time: xr.DataArray) -> np.ndarray:
    """The fraction of the year that has passed at noon."""
    return ((time.dt.dayofyear - 0.5) / time.dt.days_in_year).to_numpy()


def season_years(records: xr.DataArray) -> np.ndarray:
    """The year in which each record's season began. Seasons turn in the calmest month."""
    month, daily = records["time"].dt.month.to_numpy(), records.mean("site").to_numpy()
    means = [daily[month == m].mean() if (month == m).any() else -np.inf for m in range(1, 13)]
    return records["time"].dt.year.to_numpy() - (month <= np.argmin(means))
