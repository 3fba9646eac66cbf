"""How often records pass a fit's return levels, beside how often the fit says that they should."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..inference.posterior import Posterior
from ..messages import silenced
from ..messages.waiting import step
from ..predict.areal import ArealRequest
from ..predict.levels import SiteRequest
from ..predict.today import RECORDS

SITE_PERIODS, NETWORK_PERIODS = (1, 10, 50), (1, 5, 20)
CONTRADICTION = "The records contradict this fit's return levels"
_SIMULATIONS = 4000
_AUDITED_DRAWS = 16  # of areal levels, which take most of the audit's time
_SHORTEST, _LONGEST, _RUNGS = 0.1, 1000, 19  # the years that a draw's curve spans


@dataclass(frozen=True)
class Count:
    """Exceedances seen and expected, and counts simulated from the fit."""

    seen: int
    expected: float
    simulated: np.ndarray

    def __add__(self, other: Self) -> "Count":
        parts = self.seen + other.seen, self.expected + other.expected
        return Count(*parts, self.simulated + other.simulated)

    @property
    def surprise(self) -> float:
        """The chance of a count as far out on the same side."""
        return float(
            min(np.mean(self.simulated >= self.seen), np.mean(self.simulated <= self.seen))
        )


def _cluster_sizes(values: np.ndarray, blocks: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """How many of the columns' highest values fall in each block of days that has any."""
    # Ties go by date, so a level that many records share does not make one huge storm.
    ranks = np.argsort(np.argsort(-values, axis=0, kind="stable"), axis=0)
    sizes = np.bincount(blocks, ((ranks < np.ceil(counts)) & ~np.isnan(values)).sum(axis=1))
    return sizes[sizes > 0].astype(int)


class LevelCounts:
    """Counts the exceedances of a fit's return levels.

    ``values`` are records of the fit's stations, with their extremes turned upwards. They
    ``are_new`` if the fit has not seen them.

    A rounded record counts as passing a level in proportion to the part of its interval that does.
    """

    def __init__(
        self,
        posterior: Posterior,
        values: np.ndarray,
        blocks: np.ndarray,
        rng: np.random.Generator,
        *,
        are_new: bool,
    ) -> None:
        self.posterior, self.blocks, self.rng = posterior, blocks, rng
        self._are_new = are_new
        spec = posterior.spec
        self.values = values + spec.censoring.resolution * rng.uniform(-0.5, 0.5, values.shape)
        self.years = np.isfinite(values).sum(axis=0) / spec.records_per_year

    def _count(
        self, values: np.ndarray, levels: np.ndarray, due: np.ndarray, means: np.ndarray
    ) -> Count:
        """Storms come at random, at a posterior draw's rate. Fitted records that pass too often
        have no such leeway, since the posterior has already followed them. Those that pass too
        seldom do, since in a wide posterior a few draws make most of the mean rate.

        The storms' sizes are those of each column's highest values: as many as are ``due``, or all
        that passed, so that one long drought is not taken for many.
        """
        seen = (values > levels).sum(axis=0)
        cluster_sizes = _cluster_sizes(values, self.blocks, np.maximum(due, seen))
        has_leeway = self._are_new or seen.sum() < means.mean()
        rates = self.rng.choice(means if has_leeway else [means.mean()], _SIMULATIONS)
        sizes, frequencies = np.unique(cluster_sizes, return_counts=True)
        storms = self.rng.multinomial(
            self.rng.poisson(rates / cluster_sizes.mean()), frequencies / frequencies.sum()
        )
        return Count(int(seen.sum()), float(means.mean()), storms @ sizes)

    def at_stations(self, draws: int) -> tuple[dict[int, Count], np.ndarray]:
        """By period: the days above each station's predictive level, summed; and those levels."""
        posterior = self.posterior
        counts = {}
        levels = []
        request = SiteRequest(posterior, None, RECORDS, min(draws, len(posterior)), 0, quiet=True)
        per_year = posterior.spec.records_per_year
        parts = list(request.parts())
        for period in _possible(SITE_PERIODS, per_year):
            by_part = [
                part.predictive_level(-np.log(per_year * period), request.periods) for part in parts
            ]
            logs = np.hstack([part.log_survival(z) for part, z in zip(parts, by_part, strict=True)])
            levels.append(np.concatenate(by_part))
            means = np.exp(logs) @ self.years * per_year
            counts[period] = self._count(self.values, levels[-1], self.years / period, means)
        return counts, np.array(levels)

    def stations_off(self, yearly_levels: np.ndarray) -> int:
        """How many stations pass these levels under half or over twice a year, beyond chance."""
        seen = (self.values > yearly_levels).sum(axis=0)
        is_far = (seen < self.years / 2) | (seen > 2 * self.years)
        columns = zip(self.values.T, self.years, strict=True)
        sizes = np.concatenate([_cluster_sizes(x[:, None], self.blocks, n) for x, n in columns])
        surprise = 2 * np.abs(np.sqrt(seen) - np.sqrt(self.years))  # in Poisson sd
        return int((is_far & (surprise > 3.5 * np.sqrt(sizes @ sizes / sizes.sum()))).sum())

    def over_the_network(self, draws: int, mc_samples: int) -> dict[int, Count]:
        """By period: the days on which some station that reports passes the areal level."""
        spec = self.posterior.spec
        present = ~np.isnan(self.values)
        if not spec.is_spatial:
            return {}
        per_year = spec.records_per_year
        days = present.any(axis=1)
        periods = _possible(NETWORK_PERIODS, per_year)
        years = days.sum() / per_year
        if not periods:
            return {}
        # Each draw's whole curve gives both the levels and that draw's rate of passing them.
        ladder = np.union1d(np.geomspace(max(2 / per_year, _SHORTEST), _LONGEST, _RUNGS), periods)
        request = ArealRequest(
            self.posterior, None, RECORDS, draws, mc_samples, 0, True, present[days]
        )
        with silenced():  # of levels in the bulk
            curves = spec.options.direction * request.return_levels(ladder)
        levels = curves.sel(period=periods).median("sample").to_numpy()
        means = years * np.exp([np.interp(levels, c, -np.log(ladder)) for c in curves.to_numpy()])
        highest = np.fmax.reduce(self.values, axis=1, keepdims=True)
        return {
            period: self._count(highest, level, years / period, mean)
            for period, level, mean in zip(periods, levels, means.T, strict=True)
        }


def _possible(periods: tuple[int, ...], per_year: float) -> list[int]:
    """A record of one value a year has no 1-year level."""
    return [period for period in periods if period * per_year > 2]


@step("Counting the records above the levels")
def contradictions(posterior: Posterior) -> list[str]:
    """A warning if the records that were fitted rule out the fit's own levels."""
    spec = posterior.spec
    findings = []
    counts = LevelCounts(
        posterior, spec.values, spec.blocks, np.random.default_rng(0), are_new=False
    )
    at_stations, levels = counts.at_stations(100)
    if 1 in at_stations and (off := counts.stations_off(levels[0])) > max(len(levels[0]) / 4, 1):
        findings.append(
            f"{off} of {len(levels[0])} stations passed their 1-year level under half or over "
            "twice as often as stated"
        )
    scopes = {
        "stations passed their {}-year levels {} times": at_stations,
        "the {}-year level over all stations was passed on {} days": counts.over_the_network(
            _AUDITED_DRAWS, 400
        ),
    }
    for template, by_period in scopes.items():
        for period, count in by_period.items():
            ratio = (count.seen + 0.5) / (count.expected + 0.5)
            if count.surprise < 0.005 and not 0.8 < ratio < 1.25:
                sentence = template.format(period, f"{count.seen:,}")
                findings.append(f"{sentence}, where the fit expects {count.expected:,.1f}")
    if not findings:
        return []
    cure = (
        "Look for faulty values with bl.screen, and compare with bl.Model.recommended at another "
        "threshold="
        if spec.terms.has_own
        else "bl.Model.recommended is built to hold on real records"
    )
    return [
        f"{CONTRADICTION}: {'; '.join(findings)}. Do not design with them. {cure}; "
        "fit.backtest() shows more."
    ]
