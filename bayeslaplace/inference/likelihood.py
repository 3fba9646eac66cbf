"""The plain likelihood as a function of the working coordinates: its peak and its scores."""

import dataclasses

import numpy as np

from ..maths.namespace import NUMPY
from ..model.parameters import Known, start_of
from ..model.problem import Problem
from .compiled import compiled, pinned_at
from .newton import Peak, find_peak, from_gradients, from_values, probes_for, slopes
from .threads import in_threads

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


def _ridge(point: np.ndarray, start: np.ndarray) -> float:
    return -RIDGE / 2 * np.sum((point - start) ** 2)


def _peak_of_values(problem: Problem, near: Peak | None) -> Peak:
    start = start_of(problem.parameters)

    def height(point: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return daily_terms(problem, problem.read(point)).sum() + _ridge(point, start)

    point, curvature = (near.point, near.curvature) if near else (start, None)
    # The last Newton step is taken too, so a loose tolerance leaves a far smaller error.
    return find_peak(height, from_values(height), point, curvature, tolerance=0.7)


def _two_stage_peak(problem: Problem) -> Peak | None:
    """A cheap start for the joint model, each value of which is hundreds of integrals."""
    options = dataclasses.replace(problem.options, inference="two-stage")
    try:
        return _peak_of_values(Problem(problem.records, options, problem.settled), None)
    except ValueError:  # the ranks can have too few events where the values have enough
        return None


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

    def peak(self, near: Peak | None = None) -> Peak:
        if self.problem.joint:
            return _peak_of_values(self.problem, near or _two_stage_peak(self.problem))

        def height(point: np.ndarray) -> float:
            return self._evaluate(self._position, likelihood_anchor=point)[0] + _ridge(
                point, self._start
            )

        expand = from_gradients(lambda point: self.score(point) - RIDGE * (point - self._start))
        return find_peak(
            height, expand, *((near.point, near.curvature) if near else (self._start,))
        )

    def score_variance(self, peak: Peak, rng: np.random.Generator, cores: int | None) -> np.ndarray:
        """The variance of the score between resamples of whole blocks of days.

        The ranks are estimates too, so each resample is ranked afresh.
        """
        problem = self.problem
        count = problem.blocks.max() + 1
        if not problem.dependence:
            return count * np.atleast_2d(
                np.cov(block_scores(problem, peak.point, peak.curvature).T, ddof=0)
            )

        def score(repeats: np.ndarray) -> np.ndarray:
            assert problem.dependence
            weights = repeats[problem.blocks].astype(float)
            changes = problem.margins.weighted(weights) | problem.dependence.weighted(weights)
            return self.score(peak.point, changes)

        resamples = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        return np.atleast_2d(np.cov(np.transpose(in_threads(score, resamples, cores))))
