"""Events from before the records: how many storms passed a level at a station in some years.

Their number is Poisson, with the mean that the station's tail gives for those years.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import constants

from ..blocks.ops import TENSOR
from ..data.calendar import QUIET_DAYS, day_numbers, has_dates
from ..maths.namespace import Array
from ..messages import listed
from .inputs import Inputs
from .points import Days
from .predictors import Predictors
from .priors import is_fixed
from .tails import added
from .terms import Terms
from .unknowns import Values

type Events = Sequence[Mapping[str, Any]]

_KEYS = ("site", "first_year", "last_year", "level", "count")
_DAYS, _FEWEST_PEAKS = 144, 15


def checked_events(history: Events | pd.DataFrame | None) -> Events:
    """As plain dicts, whatever they came as."""
    rows = history.to_dict("records") if isinstance(history, pd.DataFrame) else history
    rows = [rows] if isinstance(rows, Mapping) else rows or ()
    for row in rows:
        if not isinstance(row, Mapping) or set(row) != set(_KEYS):
            raise ValueError(
                f"Each event of history= has exactly {listed(_KEYS)}, as in dict(site='310', "
                f"first_year=1850, last_year=1950, level=45, count=1); got {row!r}."
            )
        first, last, level, count = numbers = [row[key] for key in _KEYS[1:]]
        is_sound = all(is_fixed(number) and np.isfinite(number) for number in numbers)
        if not is_sound or first > last or count < 0 or first % 1 or last % 1 or count % 1:
            raise ValueError(
                f"In history=, the years are whole and in order, level is a number, and count is a "
                f"whole number from 0; got {first!r}, {last!r}, {level!r} and {count!r}."
            )
    return tuple({"site": str(r["site"])} | {key: float(r[key]) for key in _KEYS[1:]} for r in rows)


@dataclass(frozen=True)
class History(Inputs):
    """Each event's years stand on a few of the records' days, on (event × day), to which
    ``designs`` adds what a trend says of those years.

    ``storms`` is how many storms there would be if every day passed the level. ``between`` turns
    counts above nested levels into counts between them, which are independent.
    """

    site: Array
    day_class: Array
    designs: tuple[Array | None, ...]
    level: Array
    storms: Array
    between: Array
    count: Array
    weight: Array

    def log_density(self, predictors: Predictors, values: Values, stations: Array) -> Array:
        """As a graph. ``stations`` holds a zero for each."""
        shifts = {k: shift[self.day_class] for k, shift in predictors.on_classes(values).items()}
        local = {k: s[self.day_class, self.site] for k, s in predictors.on_cells(values).items()}
        if self.designs:
            shifts = added(shifts, predictors.time_shifts(values, self.designs))
        tail = predictors.at_stations(values, TENSOR).taken(self.site, stations)
        logs = tail.shifted(added(shifts, local)).log_survival(self.level, TENSOR)
        chances = TENSOR.exp(TENSOR.minimum(logs, 0)).reshape((-1, _DAYS)).mean(axis=1)
        means = TENSOR.maximum(self.between @ (self.storms * chances), 1e-300)
        return (self.weight * (self.count * TENSOR.log(means) - means)).sum()


def history_of(
    events: Events, upward: xr.DataArray, terms: Terms, direction: int, records_per_year: float
) -> History | None:
    if not events:
        return None
    table = pd.DataFrame(events).assign(level=lambda t: direction * t["level"])
    table = table.sort_values(list(_KEYS[:4]), ignore_index=True)
    site = _stations(table, upward, terms)
    first, last = table["first_year"].to_numpy(), table["last_year"].to_numpy()
    overlap = (first[:, None] <= last) & (first <= last[:, None])
    is_same = (site[:, None] == site) & (first[:, None] == first) & (last[:, None] == last)
    between = np.eye(len(site)) - np.eye(len(site), k=1) * is_same
    count = between @ table["count"].to_numpy()
    is_repeat = table.duplicated(list(_KEYS[:4]))
    if (
        faulty := (overlap & (site[:, None] == site) != is_same).any(1) | (count < 0) | is_repeat
    ).any():
        raise ValueError(
            f"The events of {listed(table['site'][faulty].unique())} overlap. At one station, give "
            "separate years, or the same years with fewer storms above each further level."
        )
    rows = np.tile((np.arange(_DAYS) * constants.golden % 1 * len(upward)).astype(int), len(site))
    years = np.linspace(first, last, _DAYS, axis=1).round().astype(int).ravel()
    shares = [_share_starting_storms(upward[:, j], records_per_year) for j in site]
    return History(
        np.repeat(site, _DAYS),
        terms.day_class[rows],
        _trend_designs(terms, terms.days.take(rows), years),
        np.repeat(table["level"].to_numpy(), _DAYS),
        (last - first + 1) * records_per_year * np.array(shares),
        between,
        count,
        # Stations share their storms, so those with the same years count as one between them.
        np.array([1 / len(set(site[row])) for row in overlap]),
    )


def _stations(table: pd.DataFrame, upward: xr.DataArray, terms: Terms) -> np.ndarray:
    site = pd.Index(upward["site"].to_numpy()).get_indexer(table["site"])
    if (site < 0).any():
        raise ValueError(f"history= names {listed(table['site'][site < 0])}, which is no station.")
    if (is_low := table["level"] <= terms.censoring.cut[site]).any():
        raise ValueError(
            f"history= has a level at {listed(table['site'][is_low])} that is not beyond that "
            "station's threshold, where the tail begins. Check its units."
        )
    if not has_dates(upward["time"]):
        raise ValueError("history= needs dates in the coordinate 'time'.")
    year = upward["time"].dt.year.to_numpy()[:, None]
    inside = (year >= table["first_year"].to_numpy()) & (year <= table["last_year"].to_numpy())
    if (is_twice := (inside & upward.notnull().to_numpy()[:, site]).any(axis=0)).any():
        raise ValueError(
            f"{listed(table['site'][is_twice].unique())} has records in the years that history= "
            "gives, which would count twice. Shorten those years, or set those records to NaN."
        )
    return site


def _share_starting_storms(record: xr.DataArray, records_per_year: float) -> float:
    """Among the station's highest days. Rarer levels cluster less, so this errs towards more days
    per storm, and with that towards higher levels."""
    values, count = record.to_numpy(), int(record.count() / records_per_year / 2)
    peaks = np.argsort(-values)[: max(count, _FEWEST_PEAKS)]
    days = np.sort(day_numbers(record["time"])[peaks])
    return float(np.mean(np.diff(days, prepend=-np.inf) > QUIET_DAYS))


def _trend_designs(terms: Terms, days: Days, years: np.ndarray) -> tuple:
    if "year" not in terms.covariates_of_days:
        return ()
    if terms.model_copy or any("year" in r.read_by_mixed for r in terms.regressors.values()):
        raise ValueError(
            "history= cannot follow a trend in year that differs between stations, or that a PyMC "
            "model of your own has. Leave out one of the two."
        )
    then = terms.day_designs(Days(days.table.assign(year=years), days.row))
    now = terms.day_designs(days)
    return tuple(None if a is None else a - b for a, b in zip(then, now, strict=True))
