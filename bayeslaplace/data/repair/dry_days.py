"""Gauges that report only when it rains. Their wet days would pass for a sample of all days."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...messages import listed
from ..floors import runs
from ..screening.network import Network
from .discount import KEEP_AS_GIVEN, Discount, dates_of

_OFTEN_DRY = 0.1
_FEWEST_REPORTS = 10
_RAIN_FACTOR = 1.7  # between successive wet days it is typically 3
_MISSED_WET_DAYS = 10  # a gap in which the neighbours had more is an outage


def blank_dry_days(network: Network) -> Iterator[Discount]:
    """Each year is judged alone, since observers and their habits change."""
    is_present, is_dry = ~np.isnan(network.values), network.values == 0
    tells_dry_days = is_dry.sum(axis=0) > _OFTEN_DRY * is_present.sum(axis=0)
    if not tells_dry_days.any():
        _refuse_wet_days_alone(network)
        return
    for column in np.flatnonzero(~is_present.all(axis=0)).tolist():
        others = network.neighbours(column, among=tells_dry_days)
        reporting = is_present[:, others].sum(axis=1)
        dry_share = is_dry[:, others].sum(axis=1) / np.where(reporting, reporting, np.nan)
        is_blank = _is_short_gap(is_present[:, column], 1 - dry_share)
        is_never_dry = _is_blank_whenever_dry(network.values[:, column], dry_share)
        is_filled = np.zeros(len(is_blank), bool)
        for year in np.unique(network.days[is_blank] // 365):
            in_year = network.days // 365 == year
            is_watched = in_year & (reporting > 0)
            reports, blanks = is_watched & is_present[:, column], is_watched & is_blank
            amounts = network.values[reports, column]
            if _skips_dry_days(amounts, dry_share[reports], dry_share[blanks]) and (
                _varies_like_rain(amounts) or (is_never_dry and _dwindles(amounts))
            ):
                is_filled |= in_year & is_blank
        if is_filled.any():
            rows = np.flatnonzero(is_filled)
            reason = (
                f"reports no dry days, and is blank {dates_of(network, rows)} when its neighbours "
                "were mostly dry, so that counts as 0"
            )
            yield Discount("blank dry days", column, rows, reason, replacement=0.0)


def _is_short_gap(
    is_present: NDArray[np.bool_], wet_share: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """A day on which no neighbour reported counts as wet, so that no outage is filled unseen."""
    starts, lengths = runs(is_present)
    wet_days = np.add.reduceat(np.nan_to_num(wet_share, nan=1.0), starts)
    return ~is_present & np.repeat(wet_days <= _MISSED_WET_DAYS, lengths)


def _skips_dry_days(
    reports: NDArray[np.float64], on_reports: NDArray[np.float64], on_blanks: NDArray[np.float64]
) -> bool:
    """The last two are the shares of neighbours that were dry."""
    if min(len(on_reports), len(on_blanks)) < _FEWEST_REPORTS:
        return False
    dry_days_around = on_reports.sum() + on_blanks.sum()
    lacks_zeros = np.sum(reports == 0) < _OFTEN_DRY * dry_days_around
    blanks_are_dry = on_blanks.mean() > max(0.5, on_reports.mean())
    return bool(lacks_zeros and blanks_are_dry)


def _is_blank_whenever_dry(own: NDArray[np.float64], dry_share: NDArray[np.float64]) -> bool:
    """A river that never runs dry has no 0 either, but it reports through others' droughts."""
    is_present = ~np.isnan(own)
    is_open = np.maximum.accumulate(is_present) & np.maximum.accumulate(is_present[::-1])[::-1]
    on_dry_days = is_present[is_open & (dry_share > 0.5)]
    return bool(on_dry_days.sum() < len(on_dry_days) / 2 and not (own == 0).any())


def _dwindles(amounts: NDArray[np.float64]) -> bool:
    """As snow does before it is gone. A summit's outage is no thaw, whatever the valleys say."""
    return bool(amounts.min() <= amounts.max() / 4)


def _varies_like_rain(amounts: NDArray[np.float64]) -> bool:
    """One wet day says little of the next, unlike a day's snow depth, river flow or wind."""
    factors = np.abs(np.diff(np.log(amounts[amounts > 0])))
    return bool(len(factors) and np.median(factors) > np.log(_RAIN_FACTOR))


def _refuse_wet_days_alone(network: Network) -> None:
    """With no gauge that reports dry days, nothing tells a dry day from an outage."""
    sites = [site for column, site in enumerate(network.sites) if _is_showery(network, column)]
    if sites:
        raise ValueError(
            f"These stations hold only short spells of amounts, and no 0, as if dry days were left "
            f"blank: {listed(sites)}. If so, give data.resample(time='1D').sum(), or read them "
            f"with calm=['']. If the blanks are true gaps, give {KEEP_AS_GIVEN}."
        )


def _is_showery(network: Network, column: int) -> bool:
    """Whether it holds amounts like rain's, in spells of a few days."""
    ordered, own = network.ordered[column], network.values[:, column]
    if len(ordered) < 10 * _FEWEST_REPORTS or ordered[0] <= 0:
        return False
    goes_on = np.mean(np.diff(network.days[~np.isnan(own)]) == 1)
    return bool(0.1 < goes_on < 0.8) and _varies_like_rain(own)
