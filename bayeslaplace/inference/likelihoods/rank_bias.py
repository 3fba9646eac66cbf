"""The bias that ranks and their ties put into the dependence stage, removed by simulation."""

from collections.abc import Callable

import numpy as np

from ...maths.newton import Peak

_LARGE = 2.5


def remove_rank_bias(
    mean_score: Callable[[np.ndarray], np.ndarray], peak: Peak, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters whose tied ranks would, on average, put the peak where it was found.

    This is indirect inference on ``mean_score``: the score at the peak of records simulated at its
    argument. The second result is that score's slope, which is the curvature unless the bias is
    large, as with many exact zeros.
    """
    centre, slope = peak.point.copy(), peak.curvature
    step = np.linalg.solve(slope, mean_score(centre))
    centre -= step
    if np.max(np.abs(step) / spread, initial=0) < _LARGE:
        return centre, slope
    for attempt in range(6):
        here = mean_score(centre)
        if attempt in (0, 2):
            moves = np.diag(3 * spread)
            changes = np.array([mean_score(centre + move) - here for move in moves])
            slope = changes.T / (3 * spread)
        step = np.linalg.solve(slope, here)
        centre -= step * min(1, 0.5 / np.abs(step).max())
        if np.max(np.abs(step) / spread) < 0.3:
            return centre, slope
    raise ValueError(
        "The records have so many ties that their ranks say too little about dependence. "
        'Use inference="pairs" or inference="latent", to which such ties do no harm.'
    )
