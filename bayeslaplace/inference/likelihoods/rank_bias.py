"""The bias that ranks and their ties put into the dependence stage, removed by simulation."""

from collections.abc import Callable

import numpy as np

from ...maths.newton import Peak

_LARGE = 2.5


def remove_rank_bias(
    mean_score: Callable[[np.ndarray], np.ndarray], own: np.ndarray, peak: Peak, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters whose tied ranks would, on average, put the peak where it was found.

    This is indirect inference on ``mean_score``: the score at the peak, in the coordinates
    ``own``, of records simulated at its argument. The second result is that score's slope, which
    is the curvature unless the bias is large, as with many exact zeros.
    """
    centre, slope, block = peak.point.copy(), peak.curvature.copy(), np.ix_(own, own)
    step = np.linalg.solve(slope[block], mean_score(centre))
    centre[own] -= step
    if np.max(np.abs(step) / spread[own], initial=0) < _LARGE:
        return centre, slope
    for attempt in range(6):
        here = mean_score(centre)
        if attempt in (0, 2):
            moves = 3 * spread[own, None] * np.eye(len(centre))[own]
            changes = np.array([mean_score(centre + move) - here for move in moves])
            slope[block] = changes.T / (3 * spread[own])
        step = np.linalg.solve(slope[block], here)
        centre[own] -= step * min(1, 0.5 / np.abs(step).max())
        if np.max(np.abs(step) / spread[own]) < 0.3:
            return centre, slope
    raise ValueError(
        "The records have so many ties that their ranks say too little about dependence. "
        'Use inference="pairs" or inference="joint", to which such ties do no harm.'
    )
