"""How often two sites meet in each pair of classes, on the same day or on another.

The days' high values come as a sparse matrix, by its ``starts`` and ``columns``, with a 1 at
(day, (class − 1)·sites + site).
"""

import numpy as np

from .classes import CUTS
from .compiling import kernel


@kernel(nogil=True)
def high_and_present(
    starts: np.ndarray,
    columns: np.ndarray,
    present: np.ndarray,
    days: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """On (column, site): the weight of the days with that 1 and that site on their other day."""
    sites = present.shape[1]
    table = np.zeros((CUTS * sites, sites))
    seen = np.zeros(sites)
    for i in range(len(days)):
        if weights[i] == 0 or starts[days[i]] == starts[days[i] + 1]:
            continue
        for site in range(sites):
            seen[site] = weights[i] * present[others[i], site]
        for a in range(starts[days[i]], starts[days[i] + 1]):
            row = table[columns[a]]
            for site in range(sites):
                row[site] += seen[site]
    return table


@kernel(nogil=True)
def meetings(
    starts: np.ndarray,
    columns: np.ndarray,
    high_starts: np.ndarray,
    high_days: np.ndarray,
    others: np.ndarray,
    weights: np.ndarray,
    first_high: np.ndarray,
    second_high: np.ndarray,
    both_present: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    order: np.ndarray,
) -> np.ndarray:
    """On (pair, cell). ``order`` sorts the pairs by their first site, whose table fits a cache.

    ``high_starts`` and ``high_days`` are the sparse matrix by columns. Each day has one of the
    ``others`` and of the ``weights``. The next two tables come from ``high_and_present``.
    """
    sites = len(both_present)
    site = -1
    counts = np.empty((len(first), (CUTS + 1) * (CUTS + 2) // 2))
    both_high = np.zeros((CUTS, CUTS * sites))
    ordered = np.zeros((CUTS + 1, CUTS + 1))
    for pair in order:
        if first[pair] != site:
            site = first[pair]
            both_high.fill(0.0)
            for a in range(CUTS):
                row = both_high[a]
                column = a * sites + site
                for k in range(high_starts[column], high_starts[column + 1]):
                    weight, day = weights[high_days[k]], others[high_days[k]]
                    met = columns[starts[day] : starts[day + 1]]
                    for j in range(len(met) if weight else 0):
                        row[np.uint64(met[j])] += weight
        other = second[pair]
        ordered[0, 0] = both_present[site, other]
        for a in range(CUTS):
            ordered[a + 1, 0] = first_high[a * sites + site, other]
            ordered[0, a + 1] = second_high[a * sites + other, site]
            ordered[0, 0] -= ordered[a + 1, 0] + ordered[0, a + 1]
        for a in range(CUTS):
            for b in range(CUTS):
                ordered[a + 1, b + 1] = both = both_high[a, b * sites + other]
                ordered[a + 1, 0] -= both
                ordered[0, b + 1] -= both
                ordered[0, 0] += both
        cell = 0
        for a in range(CUTS + 1):
            for b in range(a, CUTS + 1):
                counts[pair, cell] = ordered[a, b] + (ordered[b, a] if b > a else 0.0)
                cell += 1
    return counts
