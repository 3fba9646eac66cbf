"""One value that ends a station's range again and again: a code for a gap, or a ceiling."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...messages import listed
from ..calendar import QUIET_DAYS
from ..screening.network import Network
from ..sentinels import find_sentinels
from .discount import KEEP_AS_GIVEN, Discount, dates_of
from .witnesses import calmness

_FEWEST_REPEATS = 5
_FALSE_ALARMS = 1e-4  # expected in a whole network of sound records
_TAIL_DAYS, _TAIL_LEVELS = 50, 10
_RANDOM_DAYS = 0.1  # the median calmness of days that are no storms is under this


@dataclass(frozen=True, eq=False)
class _Pile:
    rows: NDArray[np.intp]
    is_code: bool


def usual_codes(network: Network) -> Iterator[Discount]:
    """Such as -9999, in records that did not come through our readers."""
    for code in find_sentinels(network.values)[0]:
        is_code = network.values == code
        for column in np.flatnonzero(is_code.any(axis=0)).tolist():
            yield _as_code(network, column, np.flatnonzero(is_code[:, column]))


def repeated_codes(network: Network) -> Iterator[Discount]:
    for upward in network.both_ends():
        for column in range(len(network.sites)):
            if (pile := _pile_at_top(upward, column)) and pile.is_code:
                yield _as_code(network, column, pile.rows)


def refuse_ceilings(records: xr.DataArray, extremes: str) -> None:
    """What lay beyond an instrument's ceiling is lost, and it is what the levels are about."""
    network = Network(records, extremes=extremes)
    upward, ceilings = network.upward(), {}
    for column, site in enumerate(network.sites):
        if pile := _pile_at_top(upward, column):
            value = network.values[pile.rows[0], column]
            ceilings[site] = f"{site} ({value:g} on {len(pile.rows):,} days)"
    if ceilings:
        raise ValueError(
            f"These stations stop at one value in storm after storm, as at an instrument's "
            f"ceiling, so their levels would be too mild: {listed(ceilings.values())}. Leave them "
            f"out with data.drop_sel(site={list(ceilings)}) (--exclude), or if the limit is real, "
            f"give {KEEP_AS_GIVEN}."
        )


def _as_code(network: Network, column: int, rows: NDArray[np.intp]) -> Discount:
    value = network.values[rows[0], column]
    reason = f"reads {value:g} {dates_of(network, rows)}, which counts as a code for a gap"
    return Discount("missing-value code", column, rows, reason)


def _pile_at_top(network: Network, column: int) -> _Pile | None:
    ordered, own = network.ordered[column], network.values[:, column]
    if len(ordered) < 2 * _TAIL_DAYS or ordered[-_FEWEST_REPEATS] < ordered[-1]:
        return None
    top, rest = ordered[-1], ordered[ordered < ordered[-1]]
    levels = np.unique(rest)[-_TAIL_LEVELS:]
    if len(levels) < _TAIL_LEVELS or _is_natural_floor(top, rest):
        return None
    rows = np.flatnonzero(own == top)
    base = min(rest[-min(max(_TAIL_DAYS, 2 * len(rows)), len(rest))], levels[-2])
    if top - rest[-1] > rest[-1] - min(base, levels[0]):
        return _Pile(rows, is_code=True)

    # An exponential tail, censored at the top, gives the chance that a storm stops on that rung.
    step = min(top - rest[-1], np.median(np.diff(levels)))
    excess = rest[rest > base] - base - step / 2
    scale = (excess.sum() + len(rows) * (rest[-1] - base)) / len(excess)
    storms = 1 + np.sum(np.diff(network.days[rows]) > QUIET_DAYS)
    chance = (-np.expm1(-step / scale)) ** (storms - 1)
    if storms < _FEWEST_REPEATS or chance * len(network.sites) > _FALSE_ALARMS:
        return None
    usual = np.flatnonzero((own > base) & (own < top))
    return _Pile(rows, bool(np.median(calmness(network, column, rows, usual)) < _RANDOM_DAYS))


def _is_natural_floor(top: float, rest: NDArray[np.float64]) -> bool:
    """Amounts end near 0, as where a river runs dry. Here they are negated."""
    return bool(np.median(rest) / 2 <= top <= 0 or top == 0)
