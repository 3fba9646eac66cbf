"""P(some site exceeds its threshold), by Owen, Maximov and Chertkov's ALOE.

A site is chosen in proportion to its own chance of exceeding, and the field is drawn given that
it does. The union bound divided by the number of exceeding sites is then unbiased, and its
relative error stays bounded however rare the event.
"""

import numba
import numpy as np
from scipy import special

from .fields import Field


@numba.njit(cache=True, nogil=True, fastmath=True)
def _count_exceeding(
    gaussian: np.ndarray,
    correlation: np.ndarray,
    rows: np.ndarray,
    chosen: np.ndarray,
    values: np.ndarray,
    thresholds: np.ndarray,
    storm_scales: np.ndarray,
) -> np.ndarray:
    counts = np.empty(len(gaussian))
    for i in range(len(gaussian)):
        row, scale = correlation[rows[i]], storm_scales[i]
        pull = values[i] - scale * gaussian[i, chosen[i]]
        count = 0
        for j in range(len(thresholds)):
            count += scale * gaussian[i, j] + pull * row[j] > thresholds[j]
        counts[i] = max(count, 1)
    return counts


def exceeding_counts(
    field: Field,
    gaussian: np.ndarray,
    correlation: np.ndarray,
    log_chances: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """How many sites exceed in each ALOE draw, given each site's log chance of exceeding.

    ``gaussian`` holds unconditional draws of W, one per row, which may serve many thresholds.
    ``correlation`` is W's matrix, or anything that gives its rows when indexed.
    """
    size = len(gaussian)
    strata = (np.arange(size) + rng.random(size)) / size
    cumulative = np.cumsum(special.softmax(log_chances))
    chosen = np.searchsorted(cumulative, strata * cumulative[-1])
    sites, rows = np.unique(chosen, return_inverse=True)
    values = field.level(log_chances[chosen] - rng.standard_exponential(size))
    storm_scales = field.draw_scale_given(values**2, 1, rng)
    thresholds = field.level(log_chances)
    return _count_exceeding(
        gaussian, correlation[sites], rows, chosen, values, thresholds, storm_scales
    )
