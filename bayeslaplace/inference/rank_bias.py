"""The bias that ranks and their ties put into the dependence stage, removed by simulation."""

import numpy as np

from .likelihood import Likelihood
from .newton import Peak
from .threads import in_threads

SIMULATIONS = 32
_LARGE = 2.5


def remove_rank_bias(
    likelihood: Likelihood, peak: Peak, spread: np.ndarray, seed: int, cores: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """The parameters whose tied ranks would, on average, put the peak where it was found.

    This is indirect inference on the score. The second result is the mean score's slope in those
    parameters, which is the curvature unless the bias is large, as with many exact zeros.
    """
    problem, dependence = likelihood.problem, likelihood.problem.dependence
    if not dependence:
        return peak.point, peak.curvature
    own = np.arange(problem.shared_size - problem.field_size, problem.shared_size)

    def mean_score(truth: np.ndarray) -> np.ndarray:
        rng, known = np.random.default_rng(seed), problem.read(truth)

        def score(record: np.ndarray) -> np.ndarray:
            tied, exact = dependence.tied_and_exact(record, known)
            # The exact record's score has mean 0, and cancels most of the noise.
            return likelihood.score(peak.point, tied) - likelihood.score(truth, exact)

        records = (dependence.simulated(known, rng) for _ in range(SIMULATIONS))
        return np.mean(in_threads(score, records, cores), axis=0)[own]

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
        'Use inference="joint", which needs no ranks.'
    )
