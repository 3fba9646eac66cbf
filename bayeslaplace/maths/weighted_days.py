"""Days of every rarity, with the weights that make them stand for all days.

Each day picks a site, gives it a rarity −log P(X > x) from a law with a long tail, and draws the
other sites given that one. The weight is that of the mixture over all sites.
"""

from collections.abc import Iterator

import numpy as np

from .correlation_matrix import Correlation
from .simulation import draw_gaussian, pick
from .weather import Weather

_MEAN_RARITY = 8.0  # one day in 3,000; a tenth of the days are rarer than one in 100 million


def _given_one_site(
    correlation: Correlation,
    places: np.ndarray,
    chosen: np.ndarray,
    values: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Rows of a Gaussian field, each with its own value at its own site."""
    free = draw_gaussian(correlation, places, len(chosen), rng)
    sites, row_of = np.unique(chosen, return_inverse=True)
    rows = correlation.rows(places, sites)
    return free + (values - free[np.arange(len(chosen)), chosen])[:, None] * rows[row_of]


def groups_of(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    return ((label, np.flatnonzero(labels == label)) for label in np.unique(labels))


def weighted_days(
    weather: Weather, places: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """log P(X > x) on (day, site), and each day's log weight. The weights have the mean 1."""
    field, chosen = weather.field, rng.integers(len(places), size=size)
    strata = (rng.permutation(size) + rng.random(size)) / size
    x = field.level(_MEAN_RARITY * np.log1p(-strata))
    scales = field.draw_scale_given(x**2, 1, rng)
    days = np.empty((size, len(places)))
    for kind, rows in groups_of(pick(np.tile(weather.shares, (size, 1)), rng)):
        correlation = weather.kinds[kind].correlation
        days[rows] = _given_one_site(correlation, places, chosen[rows], (x / scales)[rows], rng)
    if weather.storm:
        normals = field.scale_map.normals(scales)
        days *= field.scale_map(_given_one_site(weather.storm, places, chosen, normals, rng))
    else:
        days *= scales[:, None]
    logs = field.log_survival(days)
    ratios = np.exp(np.minimum(logs * (1 / _MEAN_RARITY - 1), 600)) / _MEAN_RARITY
    return logs, -np.log(ratios.mean(axis=1))
