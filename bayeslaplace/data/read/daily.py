"""From a station's raw series to one value a day, saying what was changed on the way."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..sentinels import find_sentinels
from .dates import DAY
from .options import Options
from .series import Batch, Series


def blank_codes(batches: list[Batch], options: Options) -> None:
    """Turn missing-value codes into NaN, and report them with the other marks of a gap."""
    series = [one for batch in batches for one in batch.series]
    sure, doubtful = find_sentinels(np.concatenate([one.values for one in series]))
    codes = [*options.missing_numbers, np.inf, -np.inf] if options.lists_codes else sure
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

    marks: Counter[str] = Counter()
    for batch in batches:
        marks.update({repr(mark) if mark else "blank": n for mark, n in batch.blanks.items()})
    for one in series:
        if (coded := np.isin(one.values, codes)).any():
            marks.update(f"{code:g}" for code in one.values[coded])
            one.values = np.where(coded, np.nan, one.values)
    if marks:
        warn(f"Read as missing: {listed((f'{mark} ({n:,})' for mark, n in marks.items()), 20)}.")


def daily_series(
    batches: list[Batch], min_coverage: float | None, show: Callable[[int], str]
) -> list[Series]:
    """One series per station, by day number. Sub-daily records need a `min_coverage`."""
    parts = defaultdict(list)
    for batch in batches:
        for one in batch.series:
            parts[one.site].append(one)
    daily, repeats, short = [], 0, {}
    for site, own in parts.items():
        times, values, merged = _merge(site, own, show)
        repeats += merged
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
    if short:
        warn(
            f"{sum(n for n, _ in short.values()):,} station-days had under {min_coverage:.0%} of "
            f"their records and were left missing (at {listed(short)}; the highest value among "
            f"them is {max(top for _, top in short.values()):g}). Lower min_coverage= to keep them."
        )
    return daily


def _merge(
    site: str, parts: list[Series], show: Callable[[int], str]
) -> tuple[np.ndarray, np.ndarray, int]:
    """Sorted times without repeats, their values, and how many values were repeats."""
    times = np.concatenate([part.times for part in parts])
    order = np.argsort(times, kind="stable")
    values = np.concatenate([part.values for part in parts])[order]
    distinct, starts = np.unique(times[order], return_index=True)
    if distinct.size == times.size:
        return distinct, values, 0
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    if (conflicts := np.flatnonzero(high - low > 1e-9 * np.abs(high))).size:
        first = conflicts[0]
        raise ValueError(
            f"Repeated records conflict: {site} has both {low[first]:g} and {high[first]:g} on "
            f"{show(distinct[first])} ({conflicts.size:,} such dates). Keep the right one. If the "
            "rows are different stations or hours, the table needs a column called station or hour."
        )
    return distinct, high, int(np.sum(~np.isnan(values)) - np.sum(~np.isnan(high)))


def _coverage(measured: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each day's share of a full day's records, at the station's usual interval that year."""
    counts = np.bincount(np.searchsorted(days, measured // DAY), minlength=days.size)
    gaps = pd.Series(np.diff(measured)).groupby(measured[1:] // DAY // 365).median()
    interval = gaps.reindex(days // 365).ffill().bfill().fillna(DAY).to_numpy()
    return counts / np.maximum(1, np.rint(DAY / interval))
