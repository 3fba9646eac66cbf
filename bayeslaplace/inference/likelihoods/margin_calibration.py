"""The margins' likelihood as a normal one, whose width is measured on blocks of days."""

from dataclasses import dataclass

import numpy as np

from ...maths.namespace import NUMPY, Array, Namespace
from ...maths.newton import slopes
from ...model.inputs import Inputs
from ...model.problem import Layout, Problem
from . import sandwich
from .margin_scores import MarginScores
from .pooling import Pooling

_YEARS = 100
# Tuned on simulated networks, so that the truth lies above an interval no more often than below.
_BEND = 0.4


@dataclass(frozen=True)
class Estimate(Inputs):
    """The margins' coordinates, whose errors are normal but for a skew in the rare levels.

    A record that lacks great storms looks both mild and certain, so the truth lies far above an
    estimate more often than far below. ``along`` gives the network's rare levels from the shared
    coordinates, in sds above those at ``middle``, and ``back`` is the move that adds one sd.
    """

    value: Array
    pooling: Pooling
    precision: Array
    middle: Array
    along: Array
    back: Array

    @classmethod
    def blank(cls, layout: Layout) -> "Estimate":
        size, shared = len(layout.all) - len(layout.field), len(layout.predictors.unknowns)
        pooling = Pooling.of(layout, np.eye(size))
        return cls(np.zeros(size), pooling, np.eye(size), *np.zeros((3, shared)))

    def misses(self, shared: Array, xp: Namespace) -> tuple[Array, Array]:
        """The estimate less these shared coordinates, bent so that its error is normal; and the
        estimate of the effects.

        The bend leaves the peak alone, stretches the upper side and shrinks the lower.
        """
        size, t = self.along.shape[0], (shared - self.middle) @ self.along
        straight = shared - _BEND * (xp.sqrt(1 + t**2) - 1)[..., None] * self.back
        return self.value[:size] - straight, self.value[size:]


@dataclass(frozen=True)
class MarginCalibration:
    """``peak`` is where the likelihood was expanded."""

    peak: np.ndarray
    estimate: Estimate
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
        is_common = np.zeros(len(curvature), bool)
        is_common[: len(margins.layout.shared)] = ~margins.layout.predictors.is_contrast
        order = np.argsort(~is_common, kind="stable")
        grid, variance = np.ix_(order, order), np.empty(curvature.shape)
        measured, effects = sandwich.of_blocks(scores[:, order]), margins.layout.effects
        variance[grid] = sandwich.steadied(
            problem, curvature[grid], measured, effects, int(is_common.sum())
        )
    influence = np.linalg.solve(variance, curvature).T
    precision = influence @ curvature
    precision = (precision + precision.T) / 2
    pooled, size = np.linalg.inv(precision + np.diag(margins.pull)), len(margins.layout.shared)
    step = np.linalg.solve(curvature, scores.sum(axis=0))
    middle = peak.point + pooled @ (precision @ step - margins.pull * (peak.point - margins.start))
    along = (
        _rare_level_slopes(problem, margins, peak.point) * ~margins.layout.predictors.is_contrast
    )
    along *= problem.options.adjust / (np.sqrt(along @ pooled[:size, :size] @ along) or 1.0)
    skew = middle[:size], along, pooled[:size, :size] @ along
    pooling = Pooling.of(margins.layout, np.linalg.inv(precision))
    estimate = Estimate(peak.point + step, pooling, precision, *skew)
    return MarginCalibration(peak.point, estimate, precision, influence)


def _rare_level_slopes(problem: Problem, margins: MarginScores, point: np.ndarray) -> np.ndarray:
    """How the shared coordinates raise the stations' rare levels, each relative to its excess."""
    layout, size = margins.layout, len(margins.layout.shared)
    chances = -np.log(problem.settled.records_per_year * _YEARS) + np.array([[0.0], [1.0]])

    def levels(shared: np.ndarray) -> np.ndarray:
        values = layout.all.read(np.append(shared, point[size:]), {}, NUMPY)
        return layout.predictors.at_stations(values).level(chances)

    unit = np.subtract(*levels(point[:size]))
    if not size:
        return np.empty(0)
    return slopes(
        lambda shared: np.mean(levels(shared)[0] / unit), point[:size], 1e-4 * np.eye(size)
    )
