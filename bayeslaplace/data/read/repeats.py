"""One station's records from several files or rows, with each time once."""

from collections.abc import Callable

import numpy as np

from .calm import CALM
from .dates import DAY, HOUR
from .ledger import Ledger
from .series import Series


def merge_repeats(parts: list[Series], show: Callable[[int], str], ledger: Ledger) -> Series:
    """The records in order of time. Repeats must agree, except in the hour that comes twice."""
    site = parts[0].site
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    times, values = times[order], np.concatenate([part.values for part in parts])[order]
    is_again = np.diff(times, prepend=times[:1] - 1) == 0
    if not is_again.any():
        return Series(site, times, values)
    is_measured_again = is_again & ~np.isnan(values + np.roll(values, 1))
    if (doubled := _in_doubled_hour(times, is_measured_again)).any():
        ledger.remark(site, "an hour comes twice, as at the end of summer time. Both count.")
        times = times + doubled

    distinct, starts = np.unique(times, return_index=True)
    # A blank that stands for calm yields to a value, as any other blank does.
    low = np.fmin.reduceat(np.where(values == CALM, np.nan, values), starts)
    high = np.fmax.reduceat(values, starts)
    if (conflicts := np.flatnonzero(high - low > 1e-9 * np.abs(high))).size:
        first = conflicts[0]
        raise ValueError(
            f"Repeated records conflict: {site} has both {low[first]:g} and {high[first]:g} on "
            f"{show(distinct[first])} ({conflicts.size:,} such dates). If the rows are different "
            "stations or hours, name that column, as in columns={'its name': 'station'} or 'hour'. "
            "Otherwise remove the wrong rows."
        )
    ledger.repeats += int(np.sum(~np.isnan(values)) - np.sum(~np.isnan(high)))
    return Series(site, distinct, high)


def may_change_clocks(times: np.ndarray) -> np.ndarray:
    """Whether each time is in the small hours of a Sunday in spring or autumn."""
    months = times.astype("M8[us]").astype("M8[M]").astype("i8") % 12 + 1
    is_sunday = times // DAY % 7 == 3
    return is_sunday & np.isin(months, (3, 4, 9, 10, 11)) & (times % DAY <= 4 * HOUR)


def _in_doubled_hour(times: np.ndarray, is_again: np.ndarray) -> np.ndarray:
    """Repeats within one such hour, on a day whose other records come once."""
    doubled = is_again & may_change_clocks(times)
    for day in np.unique(times[doubled] // DAY):
        on_day = times // DAY == day
        repeated = times[on_day & is_again]
        if np.ptp(repeated) > HOUR or np.unique(times[on_day]).size < 12:
            doubled[on_day] = False
    return doubled
