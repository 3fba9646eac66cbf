"""The plain likelihood as a function of the working coordinates: its peak and its scores."""

import numpy as np

from ..maths.namespace import NUMPY
from ..model.parameters import Known, start_of
from ..model.problem import Problem
from .compiled import compiled, pinned_at
from .newton import Peak, find_peak, from_gradients, from_values, probes_for, slopes

RIDGE = 1 / 9  # a faint pull to the start, so that a peak exists where the data say nothing
_RESAMPLES = 500


def daily_terms(problem: Problem, known: Known) -> np.ndarray:
    """The plain log-likelihood of each day."""
    if problem.joint:
        return problem.joint.by_day(known)
    daily = problem.margins.by_day(problem.margins.cell_terms(known, NUMPY))
    return daily + problem.dependence.by_day(known) if problem.dependence else daily


def block_scores(problem: Problem, point: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """The score of each block of days, with the ranks held fixed."""

    def by_block(coordinates: np.ndarray) -> np.ndarray:
        return np.bincount(problem.blocks, daily_terms(problem, problem.read(coordinates)))

    return slopes(by_block, point, probes_for(curvature))


class Likelihood:
    """The two-stage likelihood has compiled gradients; the joint one, integrated, has values."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._start = problem, start_of(problem.parameters)
        if not problem.joint:
            functions = compiled(problem)
            self._position = functions.start
            self._evaluate = functions.posterior(problem.inputs | pinned_at(self._start))

    def score(self, point: np.ndarray, changes: Known | None = None) -> np.ndarray:
        return self._evaluate(self._position, likelihood_anchor=point, **changes or {})[2]

    def _penalised(self, point: np.ndarray) -> float:
        if self.problem.joint:
            with np.errstate(all="ignore"):
                value = daily_terms(self.problem, self.problem.read(point)).sum()
        else:
            value = self._evaluate(self._position, likelihood_anchor=point)[0]
        return float(value) - RIDGE / 2 * np.sum((point - self._start) ** 2)

    def peak(self, near: Peak | None = None) -> Peak:
        start, curvature = (near.point, near.curvature) if near else (self._start, None)
        if self.problem.joint:
            return find_peak(self._penalised, from_values(self._penalised), start, curvature, 0.3)
        expand = from_gradients(lambda point: self.score(point) - RIDGE * (point - self._start))
        return find_peak(self._penalised, expand, start, curvature)

    def score_variance(self, peak: Peak, rng: np.random.Generator) -> np.ndarray:
        """The variance of the score between resamples of whole blocks of days.

        The ranks are estimates too, so each resample is ranked afresh.
        """
        problem = self.problem
        count = problem.blocks.max() + 1
        if not problem.dependence:
            return count * np.atleast_2d(
                np.cov(block_scores(problem, peak.point, peak.curvature).T, ddof=0)
            )
        scores = []
        for repeats in rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES):
            weights = repeats[problem.blocks].astype(float)
            changes = problem.margins.weighted(weights) | problem.dependence.weighted(weights)
            scores.append(self.score(peak.point, changes))
        return np.atleast_2d(np.cov(np.transpose(scores)))
