"""The defaults of ``Model``, some of which are worked out from the records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..data.calendar import calendar_blocks, has_dates, records_per_year
from ..data.projection import Plane
from ..data.records import site_table
from ..messages import silenced
from .built_in_tails import GeneralisedWeibullTail
from .correlations import Matern
from .formula import parse
from .history import checked_events
from .options import DIRECTIONS, Options
from .peaks.tail import FEWEST_RECORDS_A_YEAR, PeakTail
from .priors import is_fixed
from .regressors import day_table
from .spec import SAME_PLACE_KM
from .tails import TailFamily

_BLOCK_DAYS, _FEWEST_BLOCKS = (30, 60, 120, 240, 365), 30
_FEWEST_YEARS = 4
_BEYOND_CHANCE = 2.5  # for a ratio of variances that rest on so few blocks


def recommended_options(records: xr.DataArray, **chosen: Any) -> Options:
    """``Model``'s arguments, with None replaced. A default gives way to a choice that bars it."""
    values = DIRECTIONS.get(chosen["extremes"], 1) * records.to_numpy()
    level = recommended_threshold(values)
    inference = recommended_inference(chosen)
    defaults: dict[str, Any] = {
        "margins": recommended_tail(records, chosen),
        "correlation": recommended_correlation(records, inference),
        "threshold": level,
        "field": _recommended_field(chosen, inference),
        "inference": inference,
        "block_days": _block_days(values, records["time"], level),
    }
    unset = {name: value for name, value in defaults.items() if chosen[name] is None}
    return Options(**chosen | unset)


def recommended_inference(chosen: Mapping[str, Any]) -> str:
    """Pairs have no exceedance set, and take one quantile level for all stations."""
    has_other_set = chosen.get("exceedance", "max") != "max"
    needs_whole_days = has_other_set or isinstance(chosen.get("threshold"), Mapping)
    return chosen.get("inference") or ("two-stage" if needs_whole_days else "pairs")


def _recommended_field(chosen: Mapping[str, Any], inference: str) -> str:
    if chosen["exceedance"] == "sum" or inference == "latent":
        return "laplace"
    return "regimes" if inference == "pairs" and not chosen["lasting"] else "gamma"


def recommended_correlation(records: xr.DataArray, inference: str) -> Matern:
    """Without a nugget, the differences between near stations make the field rough, and a rough
    field ties far stations together too closely."""
    by_pairs = inference == "pairs"
    has_nugget = by_pairs or (records.sizes["site"] > 1 and _has_twins(records))
    return Matern(anisotropic=True, nugget=has_nugget, local_storms=by_pairs)


def recommended_tail(
    records: xr.DataArray, chosen: Mapping[str, Any], formula: str = "1"
) -> TailFamily:
    """A tail of peaks, unless the records or the ``chosen`` options need one of days."""
    if _suits_peaks(records, chosen, formula):
        level = chosen.get("threshold")
        return PeakTail(formula, quantile=level if is_fixed(level) and 0.5 < level < 1 else None)
    return pooled_tail_of_days(records, formula)


def pooled_tail_of_days(records: xr.DataArray, formula: str = "1") -> GeneralisedWeibullTail:
    is_network = records.sizes["site"] > 1
    return GeneralisedWeibullTail(
        formula, above="own", site_effects=is_network, shape_effects=is_network
    )


def _suits_peaks(records: xr.DataArray, chosen: Mapping[str, Any], formula: str) -> bool:
    has_history = bool(checked_events(chosen.get("history")))
    if has_history or chosen.get("inference") == "joint" or not has_dates(records["time"]):
        return False
    with silenced():  # the model will speak of the calendar itself
        per_year = records_per_year(records["time"])
    longest_years = int(records.count("time").max()) / per_year
    kinds = set(site_table(records)), set(day_table(records))
    is_unmixed = all(any(names <= kind for kind in kinds) for names in parse(formula).values())
    return is_unmixed and per_year >= FEWEST_RECORDS_A_YEAR and longest_years >= _FEWEST_YEARS


def recommended_threshold(values: np.ndarray) -> float:
    """A longer record can afford a higher threshold: of n days, n^(2/3)/log(log n) are kept.

    Where it seldom rains, the threshold also rises to leave out the lesser half of the wet days.
    """
    counts = np.isfinite(values).sum(axis=0)
    days = max(np.median(counts), 100)
    share = np.clip(days ** (-1 / 3) / np.log(np.log(days)), 0.01, 0.05)
    wet = (values > np.nanmin(values, axis=0)).sum(axis=0) / counts
    return float(round(1 - max(min(share, wet.min() / 2), 0.005), 3))


def _has_twins(records: xr.DataArray) -> bool:
    stations = site_table(records)
    with silenced():  # the model will speak of the plane itself
        return bool(KDTree(Plane.around(stations).places(stations)).query_pairs(SAME_PLACE_KM))


def _block_days(values: np.ndarray, time: xr.DataArray, level: float) -> int:
    """A month, unless longer blocks show that extremes last for seasons, as droughts do."""
    present, is_high = np.isfinite(values), values > np.nanquantile(values, level, axis=0)
    surplus = (is_high - present * is_high.sum(axis=0) / present.sum(axis=0)).sum(axis=1)
    variances: dict[int, float] = {}
    for days in _BLOCK_DAYS:
        blocks = calendar_blocks(time, days)
        if not variances or blocks.max() + 1 >= _FEWEST_BLOCKS:
            variances[days] = (np.bincount(blocks, surplus) ** 2).sum()
    most = max(variances.values())
    if most <= _BEYOND_CHANCE * variances[_BLOCK_DAYS[0]]:
        return _BLOCK_DAYS[0]
    return next(days for days, variance in variances.items() if variance >= 0.8 * most)
