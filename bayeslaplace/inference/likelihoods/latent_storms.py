"""The latent Laplace field: each stormy day's scale and Gaussian field, as PyMC variables.

On the field's scale a stormy day is a box. An exceedance lies in an interval, and a station that
stayed under its threshold in a half-line. The Gaussian field is built inside that box, station by
station, and each station adds the log chance of its own side: its censored term. A calm day adds
the chance that no station exceeds. Subclasses say where the intervals come from.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from ...blocks.field import rayleigh
from ...blocks.ops import TENSOR, with_tape
from ...maths.censored import ExceedanceSet, gap_patterns
from ...maths.fields import LAPLACE
from ...maths.namespace import NUMPY, Array, Namespace
from ...maths.newton import Peak, find_peak, from_gradients, slopes
from ...maths.smooth_probability import sobol_normals
from ...maths.truncated_chain import UNBOUNDED
from ...model.inputs import Inputs
from ...model.layout import Layout
from ...model.spec import Spec
from ...model.unknowns import Values
from .adjusted import Adjusted
from .base import Effort
from .boxes import Boxes, BoxIntegrals
from .sandwich import RIDGE, of_blocks

STORM_SCALE, FIELD_LATENT, GAUSSIAN_FIELD = "storm_scale", "field_latent", "gaussian_field"
_MOST_STEPS = 40


@dataclass(frozen=True)
class Intervals:
    """On the field's scale: each station's threshold, and each cell of equal exceedances.

    A value that ``is_exact`` is its ``lower`` bound, and its density needs the ``log_jacobian``.
    """

    thresholds: Array
    lower: Array
    upper: Array
    is_exact: Array
    log_jacobian: Array


@dataclass(frozen=True)
class StormDays(Inputs):
    """``cell`` is on (event, station in ``order``). It counts through the stations' calm cells,
    then the cells of exceedances, and last a gap. Calm days are counted per pattern of gaps."""

    source: Inputs
    order: Array
    cell: Array
    patterns: Array
    pattern_days: Array
    calm_days: Array
    points: Array


class LatentStorms(Adjusted):
    """``cell`` numbers the exceedances on (day, station), and is −1 elsewhere. ``rarity`` orders
    the cells, and ``source`` holds the arrays that their intervals come from."""

    scored_draws = 12

    def __init__(self, spec: Spec, cell: NDArray, rarity: NDArray, source: Inputs) -> None:
        super().__init__(spec)
        self.spatial, self.field = spec.options.spatial, spec.options.spatial.field
        if self.spatial.has_local_storms:
            raise ValueError('local_storms needs inference="pairs".')
        exceeds, present, stations = cell >= 0, spec.margins.present, len(spec.stations)
        self.is_event = np.any(exceeds, axis=1)
        patterns, self._pattern = gap_patterns(present)
        # With the stormiest stations first, the latent variables depend less on each other.
        order = np.argsort(-exceeds.sum(axis=0), kind="stable")
        cell = np.where(exceeds, stations + cell, np.arange(stations))
        cell = np.where(present, cell, stations + len(rarity))[self.is_event][:, order]
        self.days = StormDays(
            source,
            order,
            cell,
            patterns,
            np.bincount(self._pattern).astype(float),
            np.bincount(self._pattern, ~self.is_event),
            sobol_normals(spec.points, stations),
        )
        self._integrals = BoxIntegrals(np.concatenate([np.zeros(stations), rarity, [-1]])[cell])

    @abstractmethod
    def intervals(self, layout: Layout, source: Inputs, values: Values, xp: Namespace) -> Intervals:
        """Where the thresholds and the exceedances lie on the field's scale."""

    def effort(self) -> Effort:
        return Effort(1000, 400, 0.9) if self.effects else Effort(600, 250, 0.8)

    def _calm_and_boxes(
        self, layout: Layout, days: StormDays, values: Values, xp: Namespace
    ) -> tuple[Array, Boxes]:
        """log P(no station exceeds) for each pattern of gaps, and the stormy days' boxes."""
        matrix = self.spatial.matrix(values, layout.geometry, xp)
        cells = self.intervals(layout, days.source, values, xp)
        integration = days.patterns, days.pattern_days, days.points, xp
        field, zeros = self.field.at(values), np.zeros(len(self.spec.stations))
        stormy = ExceedanceSet().probability(field, matrix, cells.thresholds, *integration)

        def by_event(calm: Array, exceeding: Array, gap: float) -> Array:
            return xp.concatenate([calm, exceeding, np.array([gap])])[days.cell]

        return xp.log1p(-stormy), Boxes(
            matrix[days.order][:, days.order],
            by_event(zeros - UNBOUNDED, cells.lower, -UNBOUNDED),
            by_event(cells.thresholds, cells.upper, UNBOUNDED),
            by_event(zeros, cells.is_exact, 0.0).sum(axis=1),
            by_event(zeros, cells.log_jacobian, 0.0).sum(axis=1),
        )

    def plain_density(self, layout: Layout, values: Values) -> TensorVariable:
        model, days = pm.modelcontext(None), self.days.shared()
        model.add_coord("stormy_day", self.spec.records["time"].to_numpy()[self.is_event])
        calm, boxes = self._calm_and_boxes(layout, days, values, TENSOR)
        field, scale, stormy = self.field.at(values), TENSOR.asarray(np.ones(1)), 0.0
        if field.has_scale:
            scale = rayleigh(STORM_SCALE, dims="stormy_day")
            # The field's own law of the scale replaces the Rayleigh. For Laplace they are one.
            t = TENSOR.log(scale**2 / 2)
            stormy = field.log_scale_density(t, TENSOR) - LAPLACE.log_scale_density(t, TENSOR)
        white = pm.Normal(FIELD_LATENT, shape=self.days.cell.shape)
        bounds = boxes.lower / scale[:, None], boxes.upper / scale[:, None]
        censored, factor, _, innovations, _ = with_tape("box_weight", boxes.scale, *bounds, white)
        gaussian = (factor @ innovations)[np.argsort(self.days.order)].T
        pm.Deterministic(GAUSSIAN_FIELD, gaussian, dims=("stormy_day", "site"))
        stormy += censored + boxes.log_jacobian - boxes.exact * TENSOR.log(scale)
        return stormy.sum() + (calm * days.calm_days).sum()

    def integrated(self, values: Values, wanted: NDArray | None = None) -> NDArray:
        """Each day's log-likelihood, with the latent variables integrated out."""
        calm, boxes = self._calm_and_boxes(self.spec.layout, self.days, values, NUMPY)
        daily = calm[self._pattern]
        wanted = self.is_event if wanted is None else self.is_event & wanted
        events = np.flatnonzero(wanted[self.is_event])
        daily[wanted] = self._integrals.log_chances(self.field.at(values), boxes, events)
        return daily

    def daily_scores(self, point: NDArray, source: Inputs | None = None) -> NDArray:
        """One pass through the integrals gives their slopes in the boxes, which are cheap."""
        layout, values = self.spec.layout, self.read(point)
        days = self.days if source is None else replace(self.days, source=source)
        boxes = self._calm_and_boxes(layout, days, values, NUMPY)[1]
        tangent = self._integrals.tangent(self.field.at(values), boxes)

        def daily(coordinates: NDArray) -> NDArray:
            moved = self.read(coordinates)
            calm, boxes = self._calm_and_boxes(layout, days, moved, NUMPY)
            terms = calm[self._pattern]
            terms[self.is_event] = tangent(self.field.at(moved), boxes)
            return terms

        return slopes(daily, point, 1e-3 * np.eye(len(point)))

    def summed_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        return np.column_stack([np.bincount(groups, s) for s in self.daily_scores(point).T])

    def calm_totals(self, values: Values, points: Sequence[NDArray]) -> NDArray:
        layout, scrambled = self.spec.layout, [replace(self.days, points=p) for p in points]
        calm = [self._calm_and_boxes(layout, days, values, NUMPY)[0] for days in scrambled]
        return np.array(calm) @ self.days.calm_days

    def peak_from(self, point: NDArray, penalty: NDArray) -> Peak:
        """Days are the independent facts of this likelihood, so the spread of their scores can
        stand for its curvature (Berndt, Hall, Hall and Hausman). Without effects there are few
        coordinates, and Newton's method then finds the true curvature."""
        damping, before, start = 1.0, np.inf, self.start
        for _ in range(_MOST_STEPS):
            scores = self.daily_scores(point)
            score, curvature = scores.sum(axis=0), of_blocks(scores)
            gradient = score - penalty * (point - start)
            step = np.linalg.solve(curvature + np.diag(penalty), gradient)
            if (distance := np.sqrt(step @ gradient / len(point))) < 0.05:
                break
            damping = damping / 2 if distance > before else min(1.2 * damping, 1)
            point, before = point + damping * step * min(1, 0.5 / np.abs(step).max()), distance
        curvature += RIDGE * np.eye(len(point))
        if self.effects:
            return Peak(point + np.linalg.solve(curvature, score), curvature, distance < 0.15)

        def height(point: NDArray) -> float:
            with np.errstate(all="ignore"):
                total = self.integrated(self.read(point)).sum()
            return total - RIDGE / 2 * np.sum((point - start) ** 2)

        def slope(point: NDArray) -> NDArray:
            return self.daily_scores(point).sum(axis=0) - RIDGE * (point - start)

        # The last Newton step is taken too, so a loose tolerance leaves a far smaller error.
        return find_peak(height, from_gradients(slope), point, curvature, tolerance=0.7)
