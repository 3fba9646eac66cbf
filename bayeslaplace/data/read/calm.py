"""Records that say only "under the floor". While files are read and merged, they are `CALM`."""

import numpy as np

from ...messages import listed, warn
from ..floors import calm_value, runs
from .series import Series

CALM = -np.inf  # it loses to any measurement in a daily maximum, yet is not a gap
UNSTATED = np.inf  # the bound of a mark, such as a blank, that gives no floor
_LONG_DAYS = 90


def with_calms(values: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """A series' `values` and `bounds`, where records with a bound that is not NaN are calm."""
    calm = ~np.isnan(bounds)
    if (infinite := values == CALM).any():  # in the file, so a code for a gap
        values = np.where(infinite, np.inf, values)
    return (np.where(calm, CALM, values), bounds) if calm.any() else (values, None)


def station_floor(parts: list[Series]) -> tuple[float, bool]:
    """The level that no calm record passed, or NaN, and whether the file states it throughout."""
    bounds = [one.bounds[one.values == CALM] for one in parts if one.bounds is not None]
    distinct = np.unique(np.concatenate(bounds)) if bounds else np.empty(0)
    if UNSTATED not in distinct:
        return (distinct[-1] if distinct.size else np.nan), True
    values = np.concatenate([one.values for one in parts])
    reported = values[np.isfinite(values) & (values != 0)]
    lowest = reported.min() if reported.size else np.nan
    return np.fmax.reduce([*distinct[:-1], lowest]), False


def fill_calms(daily: list[Series], floors: dict[str, tuple[float, bool]]) -> None:
    """Give calm days their number. A mark that also means a gap does so when it lasts too long."""
    outages = {}
    for one in daily:
        floor, stated = floors[one.site]
        calm = one.values == CALM
        if not calm.any():
            continue
        idle = np.zeros_like(calm) if stated else calm if np.isnan(floor) else _outages(one)
        if idle.any():
            outages[one.site] = idle.sum()
        one.values = np.where(idle, np.nan, np.where(calm, calm_value(floor), one.values))
    if outages:
        warn(
            f"{sum(outages.values()):,} days marked as calm were left missing (at "
            f"{listed(outages)}): they last so long, with no value between them, that the station "
            "cannot have been reporting. If they were calm, write them as the floor, such as <31."
        )


def _outages(one: Series) -> np.ndarray:
    rows = np.flatnonzero(~np.isnan(one.values))
    calm = one.values[rows] == CALM
    starts, lengths = runs(calm)
    usual = lengths[calm[starts] & (lengths < _LONG_DAYS)]
    longest = max(_LONG_DAYS, 30 * np.median(usual) if usual.size else 0)
    idle = np.zeros(one.values.size, bool)
    idle[rows] = np.repeat(calm[starts] & (lengths >= longest), lengths)
    return idle
