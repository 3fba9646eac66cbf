"""The curvature (sandwich) adjustment of Chandler and Bate, with a correction for bias.

The plain likelihood peaks at η̂ with curvature H, but its score has the variance J. The adjusted
likelihood at η is the plain one at η̂ + C·(η − η*), where C'HC = H·J⁻¹·H and η* is η̂ without its
bias. Priors are left alone, so they keep their proper weight.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from ...blocks.log_density import At, Term, joined
from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY, Array
from ...maths.newton import Peak, probes_for, slopes
from ...maths.smooth_probability import sobol_normals
from ...messages import warn
from ...model.effects import Effect
from ...model.inputs import Inputs
from ...model.layout import Layout
from ...model.unknowns import Group, Values
from . import sandwich
from .base import Calibration, Likelihood
from .normal import Normal
from .separable import Separable

TOLERANCE = 0.1
MOST_POINTS = 2**16
_SCRAMBLES = 6


@dataclass(frozen=True)
class CurvatureAdjustment(Inputs):
    """The adjusted likelihood at η is the plain one at peak + matrix·(η − centre)."""

    centre: Array
    peak: Array
    matrix: Array

    def __call__(self, coordinates: Array) -> Array:
        # A matrix product would take PyTensor ten seconds longer to compile.
        return self.peak + (self.matrix * (coordinates - self.centre)).sum(axis=1)


class Adjusted(Likelihood):
    """A likelihood, or a part of one, that is calibrated in this way. Its points hold the
    coordinates of its ``parameters`` alone."""

    @abstractmethod
    def parameters(self, layout: Layout) -> Group:
        """Those that the plain likelihood depends on."""

    @abstractmethod
    def plain_density(self, layout: Layout, values: Values) -> TensorVariable:
        """The plain log-likelihood. Latent variables go into the current PyMC model."""

    @abstractmethod
    def peak(self, near: Peak | None = None) -> Peak:
        """That of the plain likelihood."""

    @abstractmethod
    def score_variance(self, peak: Peak, cores: int | None) -> NDArray:
        """J, from whole blocks of days."""

    def without_bias(
        self, peak: Peak, spread: NDArray, cores: int | None
    ) -> tuple[NDArray, NDArray]:
        """η*, and the mean score's slope there."""
        return peak.point, peak.curvature

    def calm_totals(self, values: Values, points: Sequence[NDArray]) -> NDArray:
        """The log-likelihood of all calm days, by each set of integration points."""
        return np.zeros(len(points))

    @property
    def effects(self) -> Sequence[Effect]:
        """Those among its parameters, which come last."""
        return []

    @property
    def start(self) -> NDArray:
        return np.array(self.parameters(self.spec.layout).start)

    def read(self, point: NDArray) -> Values:
        return self.parameters(self.spec.layout).read(point, {}, NUMPY)

    def adjusted(self, cores: int | None) -> Calibration:
        peak, adjust = self.peak(), self.spec.options.adjust
        variance = peak.curvature
        if adjust:
            measured = self.score_variance(peak, cores)
            variance = sandwich.steadied(self.spec, peak.curvature, measured, self.effects)
        inverse = np.linalg.inv(peak.curvature)
        spread = np.sqrt(np.diag(inverse @ variance @ inverse))
        audited, shift = self._audited(peak, spread)
        if audited is not self:
            peak = audited.peak(peak)
        if not peak.converged:
            sandwich.warn_of_no_peak()
        centre, slope = peak.point, peak.curvature
        if adjust:
            centre, slope = audited.without_bias(peak, spread, cores)
        influence = np.linalg.solve(variance if adjust else slope, slope).T
        precision = influence @ slope
        precision = (precision + precision.T) / 2
        matrix = sandwich.stretch_between(peak.curvature, precision)
        adjustment = CurvatureAdjustment(centre, peak.point, matrix)
        return Calibration(audited.spec, adjustment, centre, precision, influence, shift)

    def adjusted_density(
        self,
        part: Calibration,
        layout: Layout,
        coordinates: list[TensorVariable],
        approximate: bool,
    ) -> Term:
        if approximate:
            return At(Normal(part.centre, part.precision), coordinates)
        moved = part.adjustment.shared()(joined(coordinates))
        return self.plain_density(layout, self.parameters(layout).read(moved, {}, TENSOR))

    def _audited(self, peak: Peak, spread: NDArray) -> tuple[Self, float]:
        """The likelihood with enough integration points, and the error that they leave."""
        audited = self
        while (shift := audited._integration_shift(peak, spread)) > TOLERANCE:
            if audited.spec.points >= MOST_POINTS:
                warn(
                    f"Even with {MOST_POINTS:,} points, the integration error of the calm-day "
                    f"probability could move the posterior by {shift:.2f} sd. Allow for that."
                )
                break
            audited = type(self)(audited.spec.replace(points=2 * audited.spec.points))
        return audited, shift

    def _integration_shift(self, peak: Peak, spread: NDArray) -> float:
        """The largest move of the peak, in units of ``spread``, if fresh points replaced the fit's.

        The fit's score is compared with the mean score of several independent scrambles.
        """
        spec, size = self.spec, len(peak.point) - sum(map(len, self.effects))
        if not spec.is_spatial:
            return 0.0
        scrambles = [
            sobol_normals(spec.points, len(spec.stations), s) for s in range(_SCRAMBLES + 1)
        ]

        def totals(shared: NDArray) -> NDArray:
            return self.calm_totals(self.read(np.append(shared, peak.point[size:])), scrambles)

        scores = slopes(totals, peak.point[:size], probes_for(peak.curvature[:size, :size]))
        error = np.pad(scores[0] - scores[1:].mean(axis=0), (0, len(peak.point) - size))
        return float(np.max(np.abs(np.linalg.solve(peak.curvature, error)) / spread))


class AdjustedField(Adjusted, Separable):
    """The adjustment acts on the field, and the margins have their own likelihood."""

    def parameters(self, layout: Layout) -> Group:
        return layout.field

    def calibrate_field(self, cores: int | None) -> Calibration:
        return self.adjusted(cores) if len(self.start) else Calibration.of_nothing(self.spec)

    def field_density(
        self,
        field: Calibration,
        layout: Layout,
        coordinates: list[TensorVariable],
        approximate: bool,
    ) -> Term:
        return self.adjusted_density(field, layout, coordinates, approximate)


class AdjustedWhole(Adjusted):
    """The adjustment acts on all parameters, and the sampler holds the effects."""

    def parameters(self, layout: Layout) -> Group:
        return layout.all

    @property
    def effects(self) -> Sequence[Effect]:
        return self.spec.layout.effects

    def calibrate(self, cores: int | None) -> Calibration:
        if self.spec.options.adjust:
            sandwich.check_blocks(self.spec)
        likelihood = self
        if self.spec.terms.varies_in_time:
            likelihood = type(self)(self.spec.detrended_at(self.read(self.peak().point)))
        return likelihood.adjusted(cores)

    def log_density(
        self, calibration: Calibration, layout: Layout, values: Values, approximate: bool
    ) -> list[Term]:
        coordinates = layout.all.coordinates(values, TENSOR)
        return [self.adjusted_density(calibration, layout, coordinates, approximate)]
