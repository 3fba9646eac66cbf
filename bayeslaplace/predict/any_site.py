"""The chance that some site of a region exceeds its own level on one day."""

import numpy as np

from ..maths.correlation_matrix import Correlation
from ..maths.linalg import square_root
from ..maths.simulation import MOST_DENSE_SITES, draw_gaussian
from ..maths.union import Draws, UnionSampler, log_mean
from ..maths.weather import Weather

_SIGNS = 1.0, -1.0, 1.0, -1.0
_STORM_SIGNS = 1.0, 1.0, -1.0, -1.0


def _draws(
    correlation: Correlation,
    places: np.ndarray,
    size: int,
    rng: np.random.Generator,
    signs: tuple[float, ...],
) -> Draws:
    """Gaussian fields, each of which serves in four samples, twice with either sign.

    They are the slowest part of a sample, and explain little of its spread.
    """
    count = max(-(-size // len(signs)), 2)
    dense = correlation.among(places) if len(places) <= MOST_DENSE_SITES else None

    def rows(chosen: np.ndarray) -> np.ndarray:
        return correlation.rows(places, chosen) if dense is None else dense[chosen]

    if dense is None:
        fields = draw_gaussian(correlation, places, count, rng)
    else:
        normals = rng.standard_normal((count, len(places)))
        fields = normals.astype("f4") @ square_root(dense).astype("f4").T
    return Draws(fields, rows, signs)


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
        size = mc_samples // len(weather.kinds)
        storm = _draws(weather.storm, places, size, rng, _STORM_SIGNS) if weather.storm else None

        def sampler(correlation: Correlation) -> UnionSampler:
            gaussian = _draws(correlation, places, size, rng, _SIGNS)
            days = None if present is None else rng.choice(present, len(gaussian))
            return UnionSampler(weather.field, gaussian, proposal, rng, days, storm)

        self.sees_all = present is None
        self._log_shares = np.log(weather.shares)
        self._samplers = [sampler(kind.correlation) for kind in weather.kinds]

    def __call__(self, log_chances: np.ndarray) -> tuple[float, float]:
        """The log chance, and its relative error."""
        weights = [sampler.log_weights(log_chances) for sampler in self._samplers]
        # Samples that share a field count as one, so that the error is right.
        terms = (self._log_shares[:, None] + weights).reshape(len(weights) * len(_SIGNS), -1)
        top = max(terms.max(), -1e300)
        with np.errstate(divide="ignore"):
            return log_mean(top + np.log(np.exp(terms - top).sum(axis=0) / len(_SIGNS)))
