"""Likelihoods that are moved and widened as a whole, until they tell the truth about their error.

The plain likelihood peaks at η̂ with curvature H, but its score has the variance J. The adjusted
likelihood at η is the plain one at η̂ + C·(η − η*), where C'HC = H·J⁻¹·H and η* is η̂ without its
bias (Chandler and Bate). Priors are left alone, so they keep their proper weight.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...blocks.ops import TENSOR
from ...maths.namespace import Array
from ...maths.newton import Peak, probes_for, slopes
from ...maths.smooth_probability import sobol_normals
from ...messages import warn
from ...model.effects import add_sampled
from ...model.inputs import Inputs
from ...model.likelihood import Calibration, Effort, Likelihood
from ...model.prepare import detrended_at, resettled
from ...model.problem import Layout, Problem
from ...model.unknowns import Group, Values
from . import sandwich

TOLERANCE = 0.1
MOST_POINTS = 2**16
_SCRAMBLES = 6


@dataclass(frozen=True)
class Stretch(Inputs):
    """The likelihood at η is the plain one at anchor + stretch·(η − centre).

    ``precision`` is its curvature, which only helps to sample pooled effects.
    """

    centre: Array
    anchor: Array
    stretch: Array
    precision: Array

    @classmethod
    def pinned_at(cls, coordinates: np.ndarray) -> "Stretch":
        """The likelihood is then evaluated at these coordinates, whatever the prior."""
        nothing = np.zeros((len(coordinates), len(coordinates)))
        return cls(coordinates, coordinates, nothing, nothing)

    def moved(self, coordinates: Array) -> Array:
        return self.anchor + self.stretch @ (coordinates - self.centre)


class Stretched(Likelihood):
    integrates_effects = allows_lasting_storms = scores_any_field = False

    @abstractmethod
    def plain_density(self, layout: Layout, values: Values) -> Array:
        """The log-likelihood at these values. Latent variables go into the current PyMC model."""

    @abstractmethod
    def peak(self, problem: Problem, near: Peak | None = None) -> Peak:
        """That of the plain likelihood."""

    @abstractmethod
    def score_variance(self, problem: Problem, peak: Peak, cores: int | None) -> np.ndarray:
        """J, from whole blocks of days."""

    @abstractmethod
    def without_bias(
        self, problem: Problem, peak: Peak, spread: np.ndarray, cores: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """η*, and the mean score's slope there."""

    @abstractmethod
    def calm_totals(
        self, problem: Problem, values: Values, points: Sequence[np.ndarray]
    ) -> np.ndarray:
        """The log-likelihood of all calm days, by each set of integration points."""

    def effort(self, problem: Problem) -> Effort:
        if problem.is_open:  # a pilot has scaled the run, and each gradient is dear
            return Effort(600, 150, 0.85)
        return Effort(1000, 400, 0.9) if problem.layout.effects else Effort(600, 200, 0.8)

    def placeholder(self, problem: Problem) -> Stretch:
        return Stretch.pinned_at(problem.start)

    def add_terms(
        self, layout: Layout, values: Values, coordinates: Array, adjustment: Inputs
    ) -> tuple[Values, Array]:
        assert isinstance(adjustment, Stretch)
        if layout.effects:
            approximation = adjustment.centre, adjustment.precision
            pooled = add_sampled(layout.effects, values, coordinates, *approximation)
            values = Group(layout.effects).read(pooled, values, TENSOR)
            coordinates = pt.concatenate([coordinates, pooled])
        pm.Potential("records", self.log_density(layout, coordinates, adjustment))
        return values, coordinates

    def log_density(self, layout: Layout, coordinates: Array, adjustment: Inputs) -> Array:
        assert isinstance(adjustment, Stretch)
        return self.plain_density(
            layout, layout.all.read(adjustment.moved(coordinates), {}, TENSOR)
        )

    def draw_effects(
        self,
        calibration: Calibration,
        draws: Values,
        points: np.ndarray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> Values:
        return {}

    def calibrate(self, problem: Problem, cores: int | None) -> Calibration:
        peak, adjust = self.peak(problem), problem.options.adjust
        if problem.terms.varies_in_time:
            problem = detrended_at(problem, peak.point)
            peak = _of(problem).peak(problem, peak)
        variance = peak.curvature
        if adjust:
            sandwich.check_blocks(problem)
            measured = _of(problem).score_variance(problem, peak, cores)
            variance = sandwich.steadied(problem, peak.curvature, measured, problem.layout.effects)
        inverse = np.linalg.inv(peak.curvature)
        spread = np.sqrt(np.diag(inverse @ variance @ inverse))
        audited, shift = _audited(problem, peak, spread)
        if audited is not problem:
            problem, peak = audited, _of(audited).peak(audited, peak)
        if not peak.converged:
            sandwich.warn_of_no_peak()
        centre, slope = peak.point, peak.curvature
        if adjust:
            centre, slope = _of(problem).without_bias(problem, peak, spread, cores)
        influence = np.linalg.solve(variance if adjust else slope, slope).T
        precision = influence @ slope
        precision = (precision + precision.T) / 2
        stretch = sandwich.stretch_between(peak.curvature, precision)
        adjustment = Stretch(centre, peak.point, stretch, precision)
        return Calibration(problem, adjustment, centre, precision, influence, shift)


def _of(problem: Problem) -> Stretched:
    """A problem that is prepared again has a likelihood of its own."""
    assert isinstance(problem.likelihood, Stretched)
    return problem.likelihood


def _audited(problem: Problem, peak: Peak, spread: np.ndarray) -> tuple[Problem, float]:
    """The problem with enough integration points, and the error that they leave."""
    while (shift := _integration_shift(problem, peak, spread)) > TOLERANCE:
        if problem.settled.points >= MOST_POINTS:
            warn(
                f"Even with {MOST_POINTS:,} points, the integration error of the calm-day "
                f"probability could move the posterior by {shift:.2f} sd. Allow for that."
            )
            break
        problem = resettled(problem, points=2 * problem.settled.points)
    return problem, shift


def _integration_shift(problem: Problem, peak: Peak, spread: np.ndarray) -> float:
    """The largest move of the peak, in units of ``spread``, if fresh points replaced the fit's.

    The fit's score is compared with the mean score of several independent scrambles.
    """
    if not problem.is_spatial:
        return 0.0
    count, sites, size = problem.settled.points, len(problem.stations), len(problem.layout.shared)
    scrambles = [sobol_normals(count, sites, scramble) for scramble in range(_SCRAMBLES + 1)]

    def totals(head: np.ndarray) -> np.ndarray:
        values = problem.read(np.concatenate([head, peak.point[size:]]))
        return _of(problem).calm_totals(problem, values, scrambles)

    scores = slopes(totals, peak.point[:size], probes_for(peak.curvature[:size, :size]))
    error = np.pad(scores[0] - scores[1:].mean(axis=0), (0, len(peak.point) - size))
    return float(np.max(np.abs(np.linalg.solve(peak.curvature, error)) / spread))
