"""Each stormy day's scale Y, for a likelihood that never needed it."""

from collections.abc import Sequence

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from ...maths.namespace import NUMPY
from ...maths.simulation import pick
from ...model.ranks import Ranks
from ...model.spec import Spec
from ...model.unknowns import Values
from ..threads import in_threads

_ANCHORS = 32
_AT_ONCE = 50_000
_MOST_HELD = 20_000_000  # each day takes a matrix over its gaps
_LARGEST_TIE = 0.2


def storm_scales_from_ranks(
    spec: Spec,
    steady: np.ndarray,
    is_event: np.ndarray,
    draws: Sequence[Values],
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    """Y given the day's ranks, on (draw, event). Dry days say too little, and count as gaps.

    Y's law on each day is worked out for a few draws, and each draw takes the nearest of those.
    """
    spatial = spec.options.spatial
    is_floor = steady == np.nanmin(steady, axis=0)
    is_dry = is_floor & (is_floor.sum(axis=0) > _LARGEST_TIE * np.isfinite(steady).sum(axis=0))
    chances = Ranks(steady).probabilities()[is_event]
    gaps = np.where(is_dry[is_event] | np.isnan(chances), np.nan, 0.0)
    stored = spatial.field.storage.quantile(np.nan_to_num(chances, nan=0.5))
    sites = np.isfinite(gaps).sum(axis=1)
    parts = ((gaps.shape[1] - sites) ** 2).sum() // _MOST_HELD + 1

    def by_kind(values: Values) -> tuple[np.ndarray, np.ndarray]:
        """On (event, kind of day): x'Σ⁻¹x, and the log of the kind's share over √|Σ|."""
        x = spatial.field.levels(stored, values, NUMPY) + gaps
        weather = spec.weather(values)
        q, log_det = np.empty((2, len(x), len(weather.kinds)))
        for days, day_weather in spec.weathers(values, np.flatnonzero(is_event)):
            for index, kind in enumerate(day_weather.kinds):
                matrix = kind.correlation.among(spec.places)
                for part in np.array_split(np.arange(len(x))[days], parts):
                    q[part, index], log_det[part, index] = NUMPY.mahalanobis(matrix, x[part])
        return q, np.log(weather.shares) - log_det / 2

    points = np.array([[0.0, *spec.layout.field.coordinates(values, NUMPY)] for values in draws])
    anchors = np.unique(np.linspace(0, len(draws) - 1, _ANCHORS).astype(int))
    nearest = KDTree(points[anchors]).query(points)[1]
    scales = np.empty((len(draws), len(sites)), "f4")
    seeds = rng.integers(2**63, size=len(anchors))

    def draw(anchor: int) -> None:
        rows = np.flatnonzero(nearest == anchor)
        stream = np.random.default_rng(seeds[anchor])
        values = draws[anchors[anchor]]
        q, log_shares = by_kind(values)
        field = spatial.field.at(values)
        logs = np.hstack([log_shares + logs for logs in field.log_kernels(q, sites[:, None])])
        shares = special.softmax(logs, axis=1)
        factors = np.array([factor for _, factor in field.modes])
        for part in np.array_split(rows, len(rows) * len(q) // _AT_ONCE + 1):
            events = np.tile(np.arange(len(q)), len(part))
            mode, kind = np.divmod(pick(shares[events], stream), q.shape[1])
            given = q[events, kind] / factors[mode] ** 2, sites[events]
            drawn = factors[mode] * field.unimodal.draw_scale_given(*given, stream)
            scales[part] = drawn.reshape(-1, len(q))

    in_threads(draw, range(len(anchors)), cores)
    return scales
