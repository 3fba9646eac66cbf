"""The margins' likelihood as a normal one, whose width is measured on blocks of days."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.tensor import TensorVariable

from ...blocks.log_density import At, Term
from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY, Array, Namespace, Operand
from ...maths.newton import slopes
from ...model.inputs import Inputs
from ...model.layout import Layout
from ...model.spec import Spec
from ...model.unknowns import Values
from . import sandwich
from .base import Calibration
from .margin_scores import MarginScores
from .normal import Normal
from .pooling import Pooling

_YEARS = 100


@dataclass(frozen=True)
class SharedEstimate(Inputs):
    """The shared coordinates' estimate, whose errors are normal but for a skew in the rare levels.

    A record that lacks great storms looks both mild and certain, so the truth lies far above an
    estimate more often than far below. ``along`` gives the network's rare levels from the shared
    coordinates, in sds above those at ``middle``, and ``back`` is the move that adds one sd.

    A level's error is in proportion to its excess over the threshold, so the log of that excess is
    the more normal. ``skew`` is its sd, which fades as the records grow.
    """

    value: tuple[Array, ...]
    middle: tuple[Array, ...]
    along: tuple[Array, ...]
    back: tuple[Array, ...]
    skew: Operand

    def residuals(self, shared: Sequence[Array], xp: Namespace) -> list[Array]:
        """The estimate less each coordinate, with the skewness correction that makes it normal.

        The correction leaves the peak alone, stretches the upper side and shrinks the lower.
        """
        rows = range(len(shared))
        t = sum((shared[j] - self.middle[j]) * self.along[j] for j in rows)
        correction = self.skew * (xp.sqrt(1 + t**2) - 1)
        return [self.value[j] - shared[j] + correction * self.back[j] for j in rows]


@dataclass(frozen=True)
class Estimate:
    """The margins' calibrated likelihood."""

    shared: SharedEstimate
    pooling: Pooling

    def _residuals(self, layout: Layout, values: Values) -> list[TensorVariable]:
        coordinates = layout.predictors.unknowns.coordinates(values, TENSOR)
        return self.shared.shared().residuals(coordinates, TENSOR)

    def marginal_density(self, layout: Layout, values: Values) -> list[Term]:
        """As a graph, with the effects integrated out."""
        return self.pooling.log_density(layout, values, self._residuals(layout, values))

    def log_density(self, layout: Layout, values: Values) -> list[Term]:
        """As a graph, given the effects."""
        effects = [c for effect in layout.effects for c in effect.coordinates(values, TENSOR)]
        centre = np.append(np.zeros(len(self.shared.value)), self.pooling.estimated_effects)
        shared = [-residual for residual in self._residuals(layout, values)]
        return [At(Normal(centre, self.pooling.precision), shared + effects)]

    def draw_effects(
        self, spec: Spec, draws: Values, rng: np.random.Generator, cores: int | None
    ) -> Values:
        """Given many draws of the free parameters."""
        parameters, count = spec.predictors.unknowns, len(next(iter(draws.values())))
        free = {name: draws[name] for name in parameters.reported}
        rows = (
            spec.complete({name: column[j] for name, column in free.items()}) for j in range(count)
        )
        coordinates = np.array([parameters.coordinates(row, NUMPY) for row in rows], float)
        residuals = np.reshape(self.shared.residuals(list(coordinates.T), NUMPY), (-1, count)).T
        return self.pooling.draw(spec.layout, spec.complete(draws), residuals, rng, cores)


def calibrate_margins(spec: Spec) -> Calibration:
    """A station's own estimate of its shape is skewed and biased, so the likelihood is expanded at
    pooled estimates, and one Newton step from there stands for the unpooled ones."""
    margins = MarginScores(spec)
    peak = margins.peak()
    if not peak.converged:
        sandwich.warn_of_no_peak()
    scores, curvature = margins.expand(peak.point, spec.margins.by_group(spec.blocks))
    values, vectors = np.linalg.eigh(curvature)
    variance = curvature = vectors * (values.clip(0) + sandwich.RIDGE) @ vectors.T
    if spec.options.adjust:
        is_common = np.zeros(len(curvature), bool)
        is_common[: len(margins.layout.shared)] = ~margins.layout.predictors.is_contrast
        order = np.argsort(~is_common, kind="stable")
        grid, variance = np.ix_(order, order), np.empty(curvature.shape)
        measured, effects = sandwich.of_blocks(scores[:, order]), margins.layout.effects
        pools_stations = bool(effects) or spec.censoring.own is not None
        common = int(is_common.sum()) if pools_stations else None
        variance[grid] = sandwich.steadied(spec, curvature[grid], measured, effects, common)
    influence = np.linalg.solve(variance, curvature).T
    precision = influence @ curvature
    precision = (precision + precision.T) / 2
    pooled, size = np.linalg.inv(precision + np.diag(margins.pull)), len(margins.layout.shared)
    step = np.linalg.solve(curvature, scores.sum(axis=0))
    middle = peak.point + pooled @ (precision @ step - margins.pull * (peak.point - margins.start))
    along = _rare_level_slopes(spec, margins, peak.point) * ~margins.layout.predictors.is_contrast
    skew = np.sqrt(along @ pooled[:size, :size] @ along)
    along *= spec.options.adjust / (skew or 1.0)
    estimate = peak.point + step
    back = pooled[:size, :size] @ along
    parts = tuple(estimate[:size]), tuple(middle[:size]), tuple(along), tuple(back)
    shared = SharedEstimate(*parts, min(skew, 0.9))
    pooling = Pooling(margins.layout, precision, estimate[size:])
    return Calibration(spec, Estimate(shared, pooling), peak.point, precision, influence)


def _rare_level_slopes(spec: Spec, margins: MarginScores, point: np.ndarray) -> np.ndarray:
    """How the shared coordinates raise the stations' rare levels, each relative to its excess."""
    layout, size = margins.layout, len(margins.layout.shared)
    chance = -np.log(spec.records_per_year * _YEARS)

    def levels(shared: np.ndarray) -> np.ndarray:
        values = layout.all.read(np.append(shared, point[size:]), {}, NUMPY)
        return layout.predictors.at_stations(values).level(chance)

    unit = np.maximum(levels(point[:size]) - spec.censoring.cut, 1e-300)
    if not size:
        return np.empty(0)
    return slopes(lambda shared: np.mean(levels(shared) / unit), point[:size], 1e-4 * np.eye(size))
