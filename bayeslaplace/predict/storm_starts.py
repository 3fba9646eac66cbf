"""The extremal index θ, the share of exceedance days that start a storm, from a fit's memory."""

import functools

import numpy as np

from ..data.calendar import QUIET_DAYS
from ..inference.posterior import Posterior
from ..maths.namespace import NUMPY
from ..maths.spells import StormStarts
from ..model.spec import Spec

_SITE_CURVES, _SITE_SAMPLES = 32, 3000
_REGION_CURVES, _REGION_SAMPLES, _MOST_SITES = 16, 1000, 100
_EVERY = 3  # θ is smooth, so it is worked out on fewer rungs


def curves_of_memory(
    posterior: Posterior,
    rarities: np.ndarray,
    places: np.ndarray | None = None,
    log_chances: np.ndarray | None = None,
) -> np.ndarray:
    """log θ on (some posterior draws, rarity): of one site, or of any among ``places``, whose
    ``log_chances`` matter only by their differences."""
    count, samples = _REGION_CURVES, _REGION_SAMPLES
    if places is None or log_chances is None:
        places = np.zeros((1, 2))
        log_chances = np.zeros(1)
        count, samples = _SITE_CURVES, _SITE_SAMPLES
    chances = np.exp(np.maximum(log_chances - log_chances.max(), -100))
    if len(places) > _MOST_SITES:  # those that matter stand for all
        rng = np.random.default_rng(0)
        kept = rng.choice(len(places), _MOST_SITES, replace=False, p=chances / chances.sum())
        places = places[kept]
        chances = chances[kept] / chances[kept].max()
    field = posterior.spec.layout.field
    draws = map(posterior.draw, posterior.spread_indices(count))
    points = tuple(tuple(map(float, field.coordinates(values, NUMPY))) for values in draws)
    sites = tuple(map(tuple, np.column_stack([places, chances])))
    return _curves(posterior.spec, points, sites, tuple(rarities), samples)


@functools.lru_cache(maxsize=4)
def _curves(spec: Spec, points: tuple, sites: tuple, rarities: tuple, samples: int) -> np.ndarray:
    """For the field's coordinates at these ``points``. ``sites`` are (east, north, chance)."""
    rungs = [*rarities[::_EVERY], rarities[-1] + 3]
    curves = []
    table = np.array(sites)
    for point, rng in zip(points, np.random.default_rng(0).spawn(len(points)), strict=True):
        weather = spec.weather(spec.layout.field.read(np.array(point), {}, NUMPY))
        starts = StormStarts(weather, table[:, :2], table[:, 2], QUIET_DAYS, samples, rng)
        log_any, extremal_indices = np.transpose([starts(-rung) for rung in rungs])
        curves.append(np.interp(rarities, -log_any, np.log(extremal_indices)))
    return np.array(curves)
