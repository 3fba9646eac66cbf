"""How the storms of a catalogue arrive, for a fit that knows single days only.

A storm's footprint is one draw of the field, which stands for n days. At each site it passes a
level with n times the chance that a day starts a storm above that level, so every site keeps its
return periods per storm, whatever n is. A larger n packs the sites' storms into fewer and wider
footprints, as days that follow each other do. So n is set to give the records' number of storms.

The number of draws in a year varies, so that the storms' yearly count has the records' variance,
mean + dispersion × mean². That dispersion is the same for the draws as for any share of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ..data.calendar import day_numbers, has_dates, season_years
from ..inference.posterior import Posterior
from ..messages import warn
from ..model.points import Sites
from ..model.ranks import Ranks
from ..model.spec import Spec
from .clustering import at_sites, highest_before, nearest_stations
from .sites import resolve

_FEWEST_STORMS = 50
_FEWEST_YEARS = 5
_TYPICAL_DRAWS = 32
_USUAL_CHANCE = 0.02  # of a day beyond a threshold: at milder levels storms merge
_RAREST_CHANCE = 1e-9
_MOST_DRAWS, _MOST_VALUES = 100_000, 10_000_000


@dataclass(frozen=True)
class Arrivals:
    days_per_draw: float = 1.0
    dispersion: float = 0.0

    def draws(self, days: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
        """For years of so many days: a gamma number, rounded up or down at random."""
        mean = days / self.days_per_draw
        shape = 1 / np.maximum(1 / mean + self.dispersion, 1e-12)
        return np.floor(rng.gamma(shape, mean / shape) + rng.random(len(days))).astype(int)


def arrivals_of_records(
    posterior: Posterior, sites: Sites, daily_chances: NDArray[np.float64]
) -> Arrivals:
    """For storms in which some site passes a level that has these chances on a day.

    The nearest station stands in for a new site. If the records hold too few such storms, milder
    ones stand in for them.
    """
    spec = posterior.spec
    stand_in = nearest_stations(spec, sites)
    chances = np.zeros(len(spec.stations))
    np.maximum.at(chances, stand_in, np.maximum(daily_chances, _RAREST_CHANCE))

    # A thin network says little of the whole, so only the better half of the days is counted.
    reporting = (~np.isnan(spec.values[:, chances > 0])).sum(axis=1)
    is_counted = reporting >= max(np.median(reporting), 1)
    days = day_numbers(spec.records["time"])[is_counted]
    survival = 1 - Ranks(spec.detrending(spec.values)).probabilities()[is_counted]
    while chances.max() < _USUAL_CHANCE:
        if _starts((survival < chances).any(axis=1), days).sum() >= _FEWEST_STORMS:
            break
        chances = 1.25 * chances
    stations = np.flatnonzero((survival < chances).any(axis=0))
    if not len(stations):
        return Arrivals()

    exceeds = (survival < chances)[:, stations]
    is_present = ~np.isnan(survival[:, stations])
    site_rates = _storm_rates(posterior, stations, exceeds.sum(axis=0) / is_present.sum(axis=0))
    rate = _starts(exceeds.any(axis=1), days).mean()

    rng = np.random.default_rng(0)
    weather = spec.weather(posterior.median())
    x = weather.draw(spec.places[stations], min(_MOST_DRAWS, _MOST_VALUES // len(stations)), rng)
    reports = is_present[rng.integers(len(days), size=len(x))]  # the draws get the records' gaps

    def hits(days_per_draw: float) -> NDArray[np.bool_]:
        return x > weather.field.level(np.log(days_per_draw * site_rates))

    def surplus(days_per_draw: float) -> float:
        return (hits(days_per_draw) & reports).any(axis=1).mean() / days_per_draw - rate

    # With one station every n gives the same storms.
    days_per_draw = _root(surplus, max(0.99 / site_rates.max(), 1)) if len(stations) > 1 else 1.0
    dispersion = _dispersion(spec, stations, chances[stations], hits(days_per_draw))
    return Arrivals(days_per_draw, dispersion)


def _storm_rates(
    posterior: Posterior, stations: NDArray[np.intp], daily_chances: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Each station's storms per day, by the extremal index that the catalogue will use."""
    sites = resolve(posterior.spec.stations.iloc[stations], posterior.spec)
    clustering = at_sites(posterior, posterior.spread_indices(_TYPICAL_DRAWS), sites)
    return np.exp(np.atleast_2d(clustering.log_storms(np.log(daily_chances)))).mean(axis=0)


def _root(surplus: Callable[[float], float], longest: float) -> float:
    """The days per draw that leave no surplus of storms, from 1 to ``longest``."""
    if surplus(1) <= 0:
        return 1.0
    if surplus(longest) < 0:
        return optimize.brentq(surplus, 1, longest, rtol=0.01)
    warn(
        "At the level above= the records' storms run into each other, so the catalogue has more "
        "storms than they do. Choose a more extreme level."
    )
    return longest


def _starts(exceeds: NDArray[np.bool_], days: NDArray[np.intp]) -> NDArray[np.bool_]:
    """The days on which storms start."""
    return exceeds & (highest_before(exceeds.astype(float), days) <= 0)


def _years(spec: Spec) -> NDArray[np.intp]:
    """Each record's year from 0. Years turn in the calmest month, so that a winter is whole."""
    if has_dates(spec.records["time"]):
        years = season_years(spec.records.copy(data=spec.values))
    else:
        years = np.arange(len(spec.values)) // spec.records_per_year
    return np.unique(years, return_inverse=True)[1]


def _dispersion(
    spec: Spec,
    stations: NDArray[np.intp],
    chances: NDArray[np.float64],
    hits: NDArray[np.bool_],
) -> float:
    """The moment estimate of (variance − mean)/mean², which is negative for regular storms.

    The years count as they were, with any trend or season effect left in. ``hits`` on (draw,
    station) tell what share of the storms a year's stations could have seen.
    """
    survival = 1 - Ranks(spec.values[:, stations]).probabilities()
    years = _years(spec)
    starts = _starts((survival < chances).any(axis=1), day_numbers(spec.records["time"]))
    counts = np.bincount(years, starts)
    hits = hits[hits.any(axis=1)]
    days_present = [(~np.isnan(survival[years == year])).sum(axis=0) for year in range(len(counts))]
    exposure = np.array([(hits * days).max(axis=1).sum() for days in days_present])
    length = np.count_nonzero(exposure)
    if length < _FEWEST_YEARS or not counts.any():
        return 0.0
    expected = exposure * counts.sum() / exposure.sum()
    squares = ((counts - expected) ** 2).sum() * length / (length - 1)
    return float((squares - expected.sum()) / (expected**2).sum())
