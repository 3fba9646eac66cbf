"""How far the integration error of the calm-day probability could move the posterior."""

import numpy as np

from ..maths.namespace import NUMPY
from ..maths.smooth_probability import sobol_normals
from ..model.problem import Problem
from .newton import Peak, probes_for, slopes

TOLERANCE = 0.1
MOST_POINTS = 2**16
_SCRAMBLES = 6


def integration_shift(problem: Problem, peak: Peak, spread: np.ndarray) -> float:
    """The largest move of the peak, in units of ``spread``, if fresh points replaced the fit's.

    The fit's score is compared with the mean score of several independent scrambles.
    """
    if not problem.is_spatial:
        return 0.0
    count, sites = problem.inputs["points"].shape
    scrambles = [sobol_normals(count, sites, scramble) for scramble in range(_SCRAMBLES + 1)]
    size = problem.shared_size

    def calm_totals(head: np.ndarray) -> np.ndarray:
        known = problem.read(np.concatenate([head, peak.point[size:]]))
        scale = problem.options.correlation._matrix(known, NUMPY)
        terms = [problem.stage.calm_terms(known | {"points": p}, scale, NUMPY) for p in scrambles]
        return np.array(terms) @ known["calm_days"]

    scores = slopes(calm_totals, peak.point[:size], probes_for(peak.curvature[:size, :size]))
    error = np.pad(scores[0] - scores[1:].mean(axis=0), (0, len(peak.point) - size))
    return float(np.max(np.abs(np.linalg.solve(peak.curvature, error)) / spread))
