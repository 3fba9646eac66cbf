"""The chance that some site of a region exceeds its own level on one day."""

import functools

import numpy as np

from ..maths.correlation_matrix import Correlation
from ..maths.linalg import square_root
from ..maths.simulation import MOST_DENSE_SITES, coloured
from ..maths.union import Draws, UnionSampler, log_mean
from ..maths.weather import Weather

_SIGNS = 1.0, -1.0, 1.0, -1.0
_STORM_SIGNS = 1.0, 1.0, -1.0, -1.0


def _draws(
    correlation: Correlation, places: np.ndarray, normals: np.ndarray, signs: tuple[float, ...]
) -> Draws:
    """Gaussian fields, each of which serves in four samples, twice with either sign.

    They are the slowest part of a sample, and explain little of its spread.
    """
    if len(places) > MOST_DENSE_SITES:
        rows = functools.partial(correlation.rows, places)
        return Draws(coloured(correlation, places, normals.astype(float)), rows, signs)
    dense = correlation.among(places)
    return Draws(normals @ square_root(dense).astype("f4").T, dense.__getitem__, signs)


class AnySite:
    """P(some site exceeds) from each site's own chance, for one posterior draw.

    The kinds of day share the ``mc_samples``. With ``present`` on (day, site), each sample sees
    only the sites of one day.
    """

    def __init__(
        self,
        weather: Weather,
        places: np.ndarray,
        proposal: np.ndarray,
        mc_samples: int,
        rng: np.random.Generator,
        present: np.ndarray | None = None,
    ) -> None:
        shape = max(-(-mc_samples // (len(weather.kinds) * len(_SIGNS))), 2), len(places)
        normals, storm = rng.standard_normal(shape, "f4"), None
        kinds = [_draws(kind.correlation, places, normals, _SIGNS) for kind in weather.kinds]
        if weather.storm:
            storm = _draws(weather.storm, places, rng.standard_normal(shape, "f4"), _STORM_SIGNS)
        days = None if present is None else rng.choice(present, len(kinds[0]))
        self._sampler = UnionSampler(weather.field, kinds, proposal, rng, days, storm)
        self.sees_all = present is None
        self._log_shares = np.log(weather.shares)

    def __call__(self, log_chances: np.ndarray) -> tuple[float, float]:
        """The log chance, and its relative error."""
        weights = self._sampler.log_weights(log_chances)
        # Samples that share their normals count as one, so that the error is right.
        terms = (self._log_shares[:, None] + weights).reshape(len(weights) * len(_SIGNS), -1)
        top = max(terms.max(), -1e300)
        with np.errstate(divide="ignore"):
            return log_mean(top + np.log(np.exp(terms - top).sum(axis=0) / len(_SIGNS)))
