"""From a station's raw series to one value a day, saying what was changed on the way."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..sentinels import find_sentinels
from ..units import plain_unit, split_scale
from .calm import CALM, fill_calms, station_floor
from .dates import DAY, HOUR
from .ledger import Ledger
from .options import Options
from .series import Batch, Series


def blank_codes(batches: list[Batch], options: Options, ledger: Ledger) -> None:
    """Turn missing-value codes into NaN."""
    series = [one for batch in batches for one in batch.series]
    values = np.concatenate([one.values for one in series])
    values[values == CALM] = np.nan
    sure, doubtful = find_sentinels(values)
    if any(split_scale(one.unit)[0] != 1 for one in series):  # in tenths, 99 and -9 are everyday
        sure, doubtful = [code for code in sure if not -99 < code < 999], []
    codes = [*options.missing_numbers, np.inf] if options.lists_codes else sure
    if doubtful and not options.lists_codes:
        sites = listed(dict.fromkeys(one.site for one in series if doubtful[0] in one.values))
        raise ValueError(
            f"The value {doubtful[0]:g} (at {sites}) could be a measurement or a code for a "
            f"gap. Pass missing=[{listed(f'{code:g}' for code in sure + doubtful)}] if it is a "
            f"code, or missing=[{listed(f'{code:g}' for code in sure)}] if it is real."
        )
    if kept := [f"{code:g}" for code in sure if code not in codes]:
        warn(
            f"{listed(kept)} looks like a code for a gap, but was kept: missing= does not list it."
        )

    for one in series:
        if (coded := np.isin(one.values, codes)).any():
            ledger.gaps.update(f"{code:g}" for code in one.values[coded])
            one.values = np.where(coded, np.nan, one.values)


def to_whole_units(batches: list[Batch]) -> None:
    """Turn tenths into units. Codes for gaps are written in tenths, so they must go first."""
    for one in (one for batch in batches for one in batch.series):
        divisor, unit = split_scale(one.unit)
        if divisor != 1:
            one.values, one.unit = one.values / divisor, plain_unit(unit or "")
            one.bounds = None if one.bounds is None else one.bounds / divisor


def daily_series(
    batches: list[Batch], min_coverage: float | None, show: Callable[[int], str]
) -> tuple[list[Series], dict[str, float]]:
    """One series per station, by day number, and each station's floor for calm days.

    Sub-daily records need a `min_coverage`.
    """
    parts = defaultdict(list)
    for batch in batches:
        for one in batch.series:
            parts[one.site].append(one)
    daily, repeats, short, clock_changes = [], 0, {}, {}
    for site, own in parts.items():
        times, values, merged, doubled = _merge(site, own, show)
        repeats += merged
        if doubled.size:
            clock_changes[site] = show(doubled[0])
        days, starts = np.unique(times // DAY, return_index=True)
        measured = times[~np.isnan(values)]
        crowded = np.flatnonzero(np.diff(measured // DAY) == 0)
        if crowded.size and min_coverage is None:
            raise ValueError(
                f"The records are sub-daily: {site} has values at {show(measured[crowded[0]])} and "
                f"{show(measured[crowded[0] + 1])}. Pass daily_max=True to take each day's maximum."
            )
        maxima = np.fmax.reduceat(values, starts) if days.size else values
        if min_coverage is not None and days.size < times.size:
            incomplete = (_coverage(measured, days) < min_coverage) & ~np.isnan(maxima)
            if incomplete.any():
                short[site] = incomplete.sum(), maxima[incomplete].max()
                maxima[incomplete] = np.nan
        daily.append(Series(site, days, maxima))
    if repeats:
        warn(f"{repeats:,} repeated records agreed with the first, and were merged.")
    if clock_changes:
        warn(
            f"An hour comes twice at {listed(clock_changes)}, as on "
            f"{next(iter(clock_changes.values()))}. That was taken as the end of summer time, and "
            "both count towards the day's maximum."
        )
    if short:
        top = max(top for _, top in short.values())
        warn(
            f"{sum(n for n, _ in short.values()):,} station-days had under {min_coverage:.0%} of "
            f"their records and were left missing (at {listed(short)}; the highest value among "
            f"them is {'calm' if top == CALM else f'{top:g}'}). Lower min_coverage= to keep them. "
            "If gusts are left out when it is calm, name the mark with calm=."
        )
    floors = {site: station_floor(own) for site, own in parts.items()}
    fill_calms(daily, floors)
    return daily, {site: floor for site, (floor, _) in floors.items()}


def _merge(
    site: str, parts: list[Series], show: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """Sorted distinct times, their values, the number of repeats, and the times that came twice."""
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    values = np.concatenate([part.values for part in parts])[order]
    distinct, starts, counts = np.unique(times[order], return_index=True, return_counts=True)
    if distinct.size == times.size:
        return distinct, values, 0, distinct[:0]
    # A blank that stands for calm yields to a value, as any other blank does.
    measured = np.where(values == CALM, np.nan, values)
    low, high = np.fmin.reduceat(measured, starts), np.fmax.reduceat(values, starts)
    differ = high - low > 1e-9 * np.abs(high)
    doubled = differ & _is_clock_change(distinct, counts > 1)
    if (conflicts := np.flatnonzero(differ & ~doubled)).size:
        first = conflicts[0]
        raise ValueError(
            f"Repeated records conflict: {site} has both {low[first]:g} and {high[first]:g} on "
            f"{show(distinct[first])} ({conflicts.size:,} such dates). If the rows are different "
            "stations or hours, name that column, as in columns={'its name': 'station'} or 'hour'. "
            "Otherwise remove the wrong rows."
        )
    repeats = np.sum(~np.isnan(values)) - np.sum(~np.isnan(high)) - doubled.sum()
    return distinct, high, int(repeats), distinct[doubled]


def _is_clock_change(times: np.ndarray, repeated: np.ndarray) -> np.ndarray:
    """Repeats within one small hour of a Sunday in autumn, north or south, among other records."""
    days = times // DAY
    months = times.astype("M8[us]").astype("M8[M]").astype("i8") % 12 + 1
    likely = repeated & (days % 7 == 3) & np.isin(months, (3, 4, 9, 10, 11))
    likely &= times % DAY <= 4 * HOUR
    for day in np.unique(days[likely]):
        own = days == day
        if np.ptp(times[own & likely]) > HOUR or own.sum() < 12:
            likely[own] = False
    return likely


def _coverage(measured: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The share of each day that its records cover, at the station's usual interval.

    That is taken as an hour at least, so extra reports between the hours change nothing.
    """
    if measured.size < 2:
        return np.ones(days.size)
    gaps = np.diff(measured)
    usual = gaps if np.ptp(gaps) == 0 else _usual_gaps(pd.Series(gaps), measured[1:])
    interval = np.clip(np.append(usual, usual[-1]), HOUR, DAY)
    covered = np.minimum(np.append(gaps, DAY), interval)
    share = np.bincount(np.searchsorted(days, measured // DAY), covered, days.size) / DAY
    return share.round(6)


def _usual_gaps(gaps: pd.Series, times: np.ndarray) -> np.ndarray:
    """The year's median, or the month's if it keeps steadily to that, as after a change."""
    yearly = gaps.groupby(times // DAY // 365).transform("median")
    months = times.astype("M8[us]").astype("M8[M]").astype("i8")
    monthly = gaps.groupby(months).transform("median")
    kept = (gaps == monthly).groupby(months)
    steady = (kept.transform("mean") > 0.9) & (kept.transform("size") > 60)
    return np.where(steady, monthly, yearly)
