"""The distribution of the mean over a region's sites, for one posterior draw."""

import numpy as np

from ..maths.weather import Weather
from ..maths.weighted_days import groups_of, weighted_days
from .climate import Climate
from .clustering import Clustering
from .margins import RAREST, SiteMargins


def simulated_means(
    weather: Weather,
    margins: SiteMargins,
    places: np.ndarray,
    days: Climate,
    row: int,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The means of days from all over the year, and their log weights."""
    nodes = rng.choice(days.nodes, size, p=days.shares[row] / days.shares[row].sum())
    means, log_weights = np.empty((2, size))
    for node, rows in groups_of(nodes * (days.log_ranges is not None)):
        of_node = days.weather(weather, row, node)
        logs, log_weights[rows] = weighted_days(of_node, places, len(rows), rng)
        on_days = margins.on_day(days.of_draw(row, margins, nodes[rows]))
        means[rows] = on_days.level(np.maximum(logs, RAREST)).mean(axis=1)
    return means, log_weights


class RegionMean:
    """For a day taken at random from the year: the chance that it starts a storm whose mean passes
    a level, or with ``EVERY_DAY`` that its own mean does."""

    def __init__(self, means: np.ndarray, log_weights: np.ndarray, clustering: Clustering) -> None:
        order = np.argsort(-means, kind="stable")
        weights = np.exp(log_weights[order]) / np.exp(log_weights).sum()
        above = np.cumsum(weights) - weights / 2
        squares = np.cumsum(weights**2)
        variances = squares * (1 - above) ** 2 + (squares[-1] - squares) * above**2
        self._means, self._errors = means[order], np.sqrt(variances) / above
        self._logs = np.maximum.accumulate(clustering.log_storms(np.log(above)))

    def log_chances(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their relative errors."""
        logs = np.interp(-levels, -self._means, self._logs, left=-np.inf)
        return logs, np.interp(-levels, -self._means, self._errors)

    def levels(self, log_chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their errors."""
        shifts = np.outer([-1, 0, 1], np.interp(log_chances, self._logs, self._errors))
        high, levels, low = np.interp(log_chances + shifts, self._logs, self._means)
        return levels, (high - low) / 2
