"""What the counts of pairs truly know of the field, measured on blocks of days.

The counts are boiled down to one number per parameter: their plain score near its peak. Those
numbers are sums over many days, so they are normal, with a mean that the parameters fix and a
variance that resampling finds. That is the calibrated likelihood. Unlike a stretched one, it keeps
the plateaus of parameters that the data bound on one side only, such as the size of local storms.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...maths.classes import CELLS
from ...maths.namespace import NUMPY, Array, Namespace
from ...maths.newton import Peak, find_peak, matrix_power, slopes
from ...model.inputs import Inputs
from ...model.problem import Problem
from ...model.unknowns import Values
from ..threads import in_threads
from . import sandwich
from .pair_counts import Counts, PairCounts

# About the default priors' precision, so that the score is taken where the posterior lies.
_PULL = 1 / 1.5**2
_STEP = 0.005
_PILOT_RESAMPLES, _RESAMPLES = 40, 300
_SCRAMBLES, _FINER = 8, 4
_KNOTS = np.arange(-8, 9)
_WIDEST_KNOT_STEP = 0.9

# (values, how many integration points, which scramble of them) → log chances
type LogChances = Callable[[Values, int, int], Counts]


@dataclass(frozen=True)
class Summary(Inputs):
    """How far the summary's mean lies from what was seen, in units of its error.

    It is ``miss`` + ``slope``·(η − ``anchor``), plus a bend along each coordinate. The bends are
    tabulated one under another, at knots ``step`` apart.
    """

    anchor: Array
    miss: Array
    slope: Array
    bends: Array
    step: Array
    middle_rows: Array

    @classmethod
    def of(
        cls, anchor: np.ndarray, miss: Array, slope: Array, bends: Array, step: Array
    ) -> "Summary":
        rows = len(_KNOTS) * (np.arange(len(anchor)) + 0.5) - 0.5
        return cls(
            anchor, miss, slope, np.reshape(bends, (len(rows) * len(_KNOTS), len(rows))), step, rows
        )

    @classmethod
    def blank(cls, anchor: np.ndarray) -> "Summary":
        size = len(anchor)
        zeros = np.zeros((size, len(_KNOTS), size))
        return cls.of(anchor, np.zeros(size), np.eye(size), zeros, np.ones(size))

    def misses(self, coordinates: Array, xp: Namespace) -> Array:
        move, reach = coordinates - self.anchor, _KNOTS[-1] - 1.001
        rows = self.middle_rows + xp.minimum(xp.maximum(move / self.step, -reach), reach)
        return self.miss + self.slope @ move + xp.cubic_lookup(self.bends, rows).sum(axis=0)


@dataclass(frozen=True)
class FieldCalibration:
    summary: Summary
    precision: np.ndarray
    influence: np.ndarray
    integration_shift: float


class _CountModel:
    """The plain likelihood as counts times log chances, both as flat vectors."""

    def __init__(self, problem: Problem, tally: PairCounts, log_chances: LogChances) -> None:
        self._log_chances, self._points = log_chances, problem.settled.points
        self._unknowns, self._weight, counts = problem.layout.field, tally.weight, tally.counts()
        self.start, self.counts = np.array(self._unknowns.start), self.flat(counts)
        orders = 1 + (CELLS[:, 0] != CELLS[:, 1])
        days = np.full(len(counts.highest), counts.highest.sum())
        self._trials = self.flat(Counts(counts.pairs.sum(axis=1)[:, None] * orders, days))

    def flat(self, counts: Counts) -> np.ndarray:
        return np.append(self._weight * counts.pairs, counts.highest)

    def logs(self, point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        values = self._unknowns.read(point, {}, NUMPY)
        with np.errstate(all="ignore"):
            logs = self._log_chances(values, finer * self._points, scramble)
        return np.append(logs.pairs, logs.highest)

    def expected(self, point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        return self._trials * np.exp(self.logs(point, finer, scramble))

    def expand(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log chances' slopes, and Fisher's information, which is positive everywhere."""
        jacobian = slopes(self.logs, point, _STEP * np.eye(len(point)))
        return jacobian, jacobian.T * self.expected(point) @ jacobian

    def peak(self, weight: float, start: np.ndarray) -> Peak:
        def height(point: np.ndarray) -> float:
            pull = _PULL * np.sum((point - self.start) ** 2) / 2
            return weight * self.counts @ self.logs(point) - pull

        def expansion(point: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobian, information = self.expand(point)
            gradient = weight * self.counts @ jacobian - _PULL * (point - self.start)
            curvature = weight * information + _PULL * np.eye(len(point))
            return gradient @ probes, -probes.T @ curvature @ probes

        return find_peak(height, expansion, start, tolerance=0.2)


def calibrate_field(
    problem: Problem, tally: PairCounts, log_chances: LogChances, cores: int | None
) -> FieldCalibration:
    model, rng = _CountModel(problem, tally, log_chances), np.random.default_rng(sandwich.SEED)
    if not len(model.start):
        return FieldCalibration(Summary.blank(model.start), np.empty((0, 0)), np.empty((0, 0)), 0.0)

    def measure(point: np.ndarray, resamples: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The slopes, H and J. Ranks are estimates too, so each resample is ranked afresh."""
        jacobian, information = model.expand(point)
        if not problem.options.adjust:
            return jacobian, information, information

        def score(repeats: np.ndarray) -> np.ndarray:
            return model.flat(tally.counts(repeats[problem.blocks].astype(float))) @ jacobian

        scores = in_threads(score, sandwich.block_repeats(problem, resamples, rng), cores)
        variance = np.atleast_2d(np.cov(np.transpose(scores)))
        return jacobian, information, variance * sandwich.small_sample_factor(problem)

    peak = model.peak(1.0, model.start)
    pilot = np.linalg.solve(peak.curvature, measure(peak.point, _PILOT_RESAMPLES)[1:])
    peak = model.peak(np.trace(pilot[0]) / np.trace(pilot[1]), peak.point)
    if not peak.converged:
        sandwich.warn_of_no_peak()
    anchor, pull = peak.point, _PULL * np.eye(len(peak.point))
    jacobian, information, variance = measure(anchor, _RESAMPLES)
    means = np.array([model.expected(anchor, _FINER, s + 1) for s in range(_SCRAMBLES)]) @ jacobian
    noise = np.atleast_2d(np.cov(means.T)) / _SCRAMBLES
    whiten = matrix_power(variance + noise + 1e-3 * pull, -0.5)
    slope = whiten @ information
    covariance = np.linalg.inv(slope.T @ slope + pull)
    step = np.minimum(1.2 * np.sqrt(covariance.diagonal()), _WIDEST_KNOT_STEP)
    bends = _bends(lambda point: whiten @ (model.expected(point) @ jacobian), anchor, slope, step)
    miss = whiten @ (means.mean(axis=0) - model.counts @ jacobian)
    moves = covariance @ slope.T @ whiten
    shift = np.sqrt(np.max(np.diag(moves @ noise @ moves.T) / covariance.diagonal()))
    summary = Summary.of(anchor, miss, slope, bends, step)
    return FieldCalibration(summary, slope.T @ slope, slope.T @ whiten, float(shift))


def _bends(mean: Callable, anchor: np.ndarray, slope: np.ndarray, step: np.ndarray) -> np.ndarray:
    """On (coordinate, knot, summary): how far the mean leaves its tangent."""
    here, bends = mean(anchor), []
    for direction in np.diag(step):
        found = np.array(
            [mean(anchor + k * direction) - here - k * slope @ direction for k in _KNOTS]
        )
        is_valid = np.isfinite(found).all(axis=1)  # a nugget under 0, say, is not
        bends.append([np.interp(_KNOTS, _KNOTS[is_valid], column) for column in found[is_valid].T])
    return np.transpose(bends, (0, 2, 1))
