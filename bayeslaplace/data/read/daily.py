"""From a station's records to one value a day."""

import re
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..units import plain_unit
from . import names
from .calm import CALM, fill_calms, station_floor
from .dates import DAY, HOUR
from .ledger import Ledger
from .options import Options
from .repeats import may_change_clocks, merge_repeats
from .series import Batch, Series

_RATE = re.compile(r"/ ?(s|sec|min|h|hr|hour|d|day)$|\b(s|h|hr|d|day)[*^]*-1|^(kt|kn|mph|kph)")


def daily_series(
    batches: list[Batch], options: Options, unit: str, show: Callable[[int], str], ledger: Ledger
) -> tuple[list[Series], dict[str, float]]:
    """One series per station, by day number, and each station's floor for calm days."""
    parts = defaultdict(list)
    for batch in batches:
        for one in batch.series:
            parts[one.site].append(one)
    daily, incomplete = [], {}
    for site in parts:
        records = merge_repeats(parts[site], show, ledger)
        days = np.unique(records.times // DAY)
        if days.size == records.times.size:
            daily.append(Series(site, days, records.values))
            continue
        records = records.take(~np.isnan(records.values), site)
        _check_reducible(records, options, unit, show)
        values, coverage = _reduce(records, days, options.daily or "max")
        is_short = (coverage.round(3) < options.coverage) & ~np.isnan(values)
        if options.daily and is_short.any():
            incomplete[site] = values[is_short]
            values[is_short] = np.nan
        daily.append(Series(site, days, values))
    if incomplete:
        lost = np.concatenate(list(incomplete.values()))
        warn(
            f"{lost.size:,} station-days had under {options.coverage:.0%} of their records and "
            f"were left missing (at {listed(incomplete)}; the highest value among them is "
            f"{'calm' if lost.max() == CALM else f'{lost.max():g}'}). Lower min_coverage= to keep "
            "them. If calm or dry hours are left blank, name the mark with calm=."
        )
    floors = {site: station_floor(parts[site]) for site in parts}
    fill_calms(daily, floors)
    return daily, {site: floor for site, (floor, _) in floors.items()}


def _check_reducible(
    records: Series, options: Options, unit: str, show: Callable[[int], str]
) -> None:
    site, crowded = records.site, np.flatnonzero(np.diff(records.times // DAY) == 0)
    if not crowded.size:
        return
    if options.daily is None:
        first, second = map(show, records.times[crowded[0] : crowded[0] + 2])
        is_rain = plain_unit(unit) in ("mm", "inch") or re.search(
            "rain|pre?cp|precip", names.key(site)
        )
        cure = (
            "daily='sum' to take each day's total, or daily_max=True for its wettest record"
            if is_rain
            else "daily_max=True to take each day's maximum, or daily='sum', 'min' or 'mean'"
        )
        raise ValueError(
            f"The records are sub-daily: {site} has values at {first} and {second}. Pass {cure}."
        )
    if options.daily == "sum" and _RATE.search(unit):
        raise ValueError(f"{site} is in {unit}, a rate, which has no sum. Pass daily='mean'.")
    if options.daily == "mean" and (records.values == CALM).any():
        raise ValueError(
            f"{site} has calm records, whose values are unknown, so its days have no mean. If "
            "they are zeros, write them as 0."
        )


def _reduce(records: Series, days: np.ndarray, statistic: str) -> tuple[np.ndarray, np.ndarray]:
    """The statistic on each of `days`, and the share of each that the records cover."""
    day = np.searchsorted(days, records.times // DAY)
    measured = pd.Series(records.values)
    durations = _durations(records.times, statistic)
    covered = np.bincount(day, durations, days.size)
    if statistic == "sum":  # a calm is a dry hour
        values = measured.replace(CALM, np.nan).groupby(day).sum(min_count=1).fillna(CALM)
    elif statistic == "mean":  # by time, so that a burst of reports in a storm has no extra weight
        values = (measured * (durations / HOUR)).groupby(day).sum() / pd.Series(covered / HOUR)
    else:
        values = measured.groupby(day).agg(statistic)
    return np.array(values.reindex(range(days.size))), covered / DAY


def _durations(times: np.ndarray, statistic: str) -> np.ndarray:
    """The time that each record covers: until the next, up to the station's usual interval.

    For an extreme that is an hour at least, so that extra reports change nothing.
    """
    if times.size < 2:
        return np.full(times.size, DAY)
    gaps = np.diff(times)
    usual = gaps if np.ptp(gaps) == 0 else _usual_gaps(pd.Series(gaps), times[1:])
    shortest = HOUR if statistic in ("max", "min") else 1
    interval = np.clip(np.append(usual, usual[-1]), shortest, DAY)
    gaps = np.append(gaps, DAY)
    if statistic != "sum":
        return np.minimum(gaps, interval)
    # A total needs the whole day, which neither a late record nor summer time should deny it.
    skips_hour = (np.abs(gaps - interval - HOUR) < 1000) & may_change_clocks(times)
    return np.where((gaps < 1.5 * interval) | skips_hour, gaps, interval)


def _usual_gaps(gaps: pd.Series, times: np.ndarray) -> np.ndarray:
    """The year's median, or the month's if it keeps steadily to that, as after a change."""
    yearly = gaps.groupby(times // DAY // 365).transform("median")
    months = times.astype("M8[us]").astype("M8[M]").astype("i8")
    monthly = gaps.groupby(months).transform("median")
    kept = (gaps == monthly).groupby(months)
    steady = (kept.transform("mean") > 0.9) & (kept.transform("size") > 60)
    return np.where(steady, monthly, yearly)
