"""How much the margins and the counts of pairs truly know, each measured on blocks of days.

The two are calibrated apart. Their errors are positively correlated, since great storms raise both
the margins and the dependence, and those act on an areal level in opposite ways. So leaving the
covariance out errs on the wide side.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...maths.classes import CELLS
from ...maths.namespace import NUMPY
from ...maths.newton import Peak, find_peak, slopes
from ...maths.smooth_probability import sobol_normals
from ...model.problem import Data, Problem
from ...model.unknowns import Values
from ..threads import in_threads
from . import sandwich
from .margin_scores import MarginScores
from .pair_counts import Counts, PairCounts

# About the default priors' precision: some of the field's parameters are barely identified, so
# the stretch must be measured where the posterior lies, not where the likelihood peaks.
_PULL = 1 / 1.5**2
_STEP = 0.005
_PILOT_RESAMPLES, _RESAMPLES = 50, 300
_SCRAMBLES, _FINER = 4, 4


@dataclass(frozen=True)
class MarginCalibration:
    """The likelihood is normal about ``estimate``; it was expanded at ``peak``."""

    peak: np.ndarray
    estimate: np.ndarray
    precision: np.ndarray
    influence: np.ndarray


def calibrate_margins(problem: Problem) -> MarginCalibration:
    """A station's own estimate of its shape is skewed and biased, so the likelihood is expanded at
    pooled estimates, and one Newton step from there stands for the unpooled ones."""
    margins = MarginScores(problem)
    peak = margins.peak()
    if not peak.converged:
        sandwich.warn_of_no_peak()
    scores, curvature = margins.expand(peak.point, problem.margins.by_group(problem.blocks))
    values, vectors = np.linalg.eigh(curvature)
    variance = curvature = vectors * (values.clip(0) + sandwich.RIDGE) @ vectors.T
    if problem.options.adjust:
        measured, effects = sandwich.of_blocks(scores), margins.layout.effects
        variance = sandwich.steadied(problem, curvature, measured, effects, apart=True)
    influence = np.linalg.solve(variance, curvature).T
    precision = influence @ curvature
    estimate = peak.point + np.linalg.solve(curvature, scores.sum(axis=0))
    return MarginCalibration(peak.point, estimate, (precision + precision.T) / 2, influence)


@dataclass(frozen=True)
class FieldCalibration:
    anchor: np.ndarray
    stretch: np.ndarray
    weight: float
    tilt: np.ndarray
    precision: np.ndarray
    influence: np.ndarray
    integration_shift: float


class _CountModel:
    """The likelihood as counts times log chances, both as flat vectors."""

    def __init__(self, problem: Problem, log_chances: Callable[[Data, Values], Counts]) -> None:
        self._problem, self._log_chances = problem, log_chances
        self._unknowns, counts = problem.layout.field, problem.data.stage.counts
        self.start, self.counts = np.array(self._unknowns.start), self.flat(counts)
        orders = 1 + (CELLS[:, 0] != CELLS[:, 1])
        days = np.full(len(counts.highest), counts.highest.sum())
        self._trials = self.flat(Counts(counts.pairs.sum(axis=1)[:, None] * orders, days))

    def flat(self, counts: Counts) -> np.ndarray:
        return np.append(self._problem.data.stage.weight * counts.pairs, counts.highest)

    def logs(self, point: np.ndarray, data: Data | None = None) -> np.ndarray:
        values = self._unknowns.read(point, {}, NUMPY)
        logs = self._log_chances(data or self._problem.data, values)
        return np.append(logs.pairs, logs.highest)

    def slopes(self, point: np.ndarray, data: Data | None = None) -> np.ndarray:
        return slopes(lambda moved: self.logs(moved, data), point, _STEP * np.eye(len(point)))

    def information(self, point: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Fisher's, which unlike the curvature is positive wherever it is taken."""
        return jacobian.T * (self._trials * np.exp(self.logs(point))) @ jacobian

    def peak(self, weight: float, start: np.ndarray, tilt: np.ndarray) -> Peak:
        def height(point: np.ndarray) -> float:
            pull = _PULL * np.sum((point - self.start) ** 2) / 2
            return weight * (self.counts @ self.logs(point) + tilt @ point) - pull

        def expansion(point: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobian = self.slopes(point)
            gradient = weight * (self.counts @ jacobian + tilt) - _PULL * (point - self.start)
            curvature = weight * self.information(point, jacobian) + _PULL * np.eye(len(point))
            return gradient @ probes, -probes.T @ curvature @ probes

        with np.errstate(all="ignore"):
            return find_peak(height, expansion, start, tolerance=0.1)


def calibrate_field(
    problem: Problem,
    tally: PairCounts,
    log_chances: Callable[[Data, Values], Counts],
    cores: int | None,
) -> FieldCalibration:
    """One weight first makes the likelihood about right in all directions, and a stretch then
    corrects each. What is left of the integration's error is added to the score's variance."""
    model, rng = _CountModel(problem, log_chances), np.random.default_rng(sandwich.SEED)
    if not len(model.start):
        nothing = np.empty((0, 0))
        return FieldCalibration(model.start, nothing, 1.0, model.start, nothing, nothing, 0.0)
    pull = _PULL * np.eye(len(model.start))

    def measure(point: np.ndarray, resamples: int) -> tuple[np.ndarray, np.ndarray]:
        """H and J. The ranks are estimates too, so each resample of blocks is ranked afresh."""
        jacobian = model.slopes(point)
        information = model.information(point, jacobian)
        if not problem.options.adjust:
            return information, information

        def score(repeats: np.ndarray) -> np.ndarray:
            return model.flat(tally.counts(repeats[problem.blocks].astype(float))) @ jacobian

        scores = in_threads(score, sandwich.block_repeats(problem, resamples, rng), cores)
        variance = np.atleast_2d(np.cov(np.transpose(scores)))
        return information, variance * sandwich.small_sample_factor(problem)

    peak = model.peak(1.0, model.start, 0 * model.start)
    pilot = np.linalg.solve(peak.curvature, measure(peak.point, _PILOT_RESAMPLES))
    weight = float(np.trace(pilot[0]) / np.trace(pilot[1]))
    tilt, noise = _integration_error(problem, tally, model, peak.point)
    peak = model.peak(weight, peak.point, tilt)
    if not peak.converged:
        sandwich.warn_of_no_peak()
    information, variance = measure(peak.point, _RESAMPLES)
    variance = variance + problem.options.adjust * noise + 1e-6 * pull / weight**2
    influence = np.linalg.solve(variance, information).T
    precision = influence @ information
    precision = (precision + precision.T) / 2
    covariance = np.linalg.inv(precision + pull)
    moves = covariance @ influence
    shift = np.sqrt(np.max(np.diag(moves @ noise @ moves.T) / covariance.diagonal()))
    stretch = sandwich.stretch_between(weight * information + pull, precision + pull)
    return FieldCalibration(peak.point, stretch, weight, tilt, precision, influence, float(shift))


def _integration_error(
    problem: Problem, tally: PairCounts, model: _CountModel, point: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What many more integration points would add to the score, and the variance of that."""
    own, count, scores = problem.data.stage, _FINER * problem.settled.points, []
    for scramble in range(1, _SCRAMBLES + 1):
        points = sobol_normals(count, len(problem.stations), scramble)
        data = problem.data.replace(stage=own.replace(points=points, absent=tally.absences(count)))
        scores.append(model.counts @ model.slopes(point, data))
    tilt = np.mean(scores, axis=0) - model.counts @ model.slopes(point)
    return tilt, np.atleast_2d(np.cov(np.transpose(scores))) / _SCRAMBLES
