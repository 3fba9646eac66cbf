"""Margins and field in one likelihood, with every value up to its threshold censored."""

import numpy as np
import pymc as pm
from scipy import special

from ..blocks.field import rayleigh
from ..blocks.ops import TENSOR
from ..maths.censored import ExceedanceSet, gap_patterns
from ..maths.fields import GAUSSIAN
from ..maths.namespace import NUMPY, Array, Namespace
from ..maths.smooth_probability import sobol_normals
from ..maths.truncated_chain import UNBOUNDED
from .fields import FIELDS
from .margins import Margins
from .options import Options
from .parameters import Known

_REPLICATES = 64


class Joint:
    """On the field's scale, a day with an exceedance is a box: intervals, and half-lines."""

    def __init__(self, margins: Margins, options: Options) -> None:
        self.margins, self.correlation = margins, options.correlation
        self.field = FIELDS[options.field].storage
        self.is_event = margins.exceeds.any(axis=1)
        patterns, self._pattern = gap_patterns(margins.present)
        # With the windiest stations first, the latent variables depend less on each other.
        order = np.argsort(-margins.exceeds.sum(axis=0), kind="stable")
        self.inputs = {
            "patterns": patterns,
            "pattern_days": np.bincount(self._pattern).astype(float),
            "calm_days": np.bincount(self._pattern, ~self.is_event),
            "station_order": order,
            "event_cell": margins.cell[self.is_event][:, order],
        }

    def _thresholds(self, known: Known, xp: Namespace) -> Array:
        chances = self.margins.tail._at(known, xp).log_survival(known["site_cut"], xp)
        return self.field.level(chances, xp)

    def calm_terms(self, known: Known, scale: Array, xp: Namespace) -> Array:
        """log P(no station exceeds) for each pattern of gaps."""
        integration = known["patterns"], known["pattern_days"], known["points"], xp
        thresholds = self._thresholds(known, xp)
        return xp.log1p(-ExceedanceSet().probability(self.field, scale, thresholds, *integration))

    def _boxes(self, known: Known, xp: Namespace) -> tuple[Array, Array, Array, Array]:
        """Each event's bounds, its count of exact values, and their log Jacobian."""
        tails, field = self.margins.cell_tails("high", known, xp), self.field
        value, is_exact = known["high_value"], known["high_resolution"] <= 0
        ends = tails.interval(value, known["high_cut"], known["high_resolution"], xp)
        bottom, top = (field.level(end, xp) for end in ends)
        jacobian = is_exact * (tails.log_density(value, xp) - field.log_margin_density(bottom, xp))
        calm = known["calm_cut"] * 0

        def by_event(at_calm: Array, at_high: Array, at_gap: float) -> Array:
            return xp.concatenate([at_calm, at_high, np.array([at_gap])])[known["event_cell"]]

        thresholds = self._thresholds(known, xp)[known["calm_site"]]
        return (
            by_event(calm - UNBOUNDED, bottom, -UNBOUNDED),
            by_event(thresholds, xp.where(is_exact, bottom, top), UNBOUNDED),
            by_event(calm, 1.0 * is_exact, 0.0).sum(axis=1),
            by_event(calm, jacobian, 0.0).sum(axis=1),
        )

    def latent_total(self, known: Known) -> Array:
        """Add each event's scale and Gaussian field to the PyMC model; give their likelihood."""
        days, sites = self.inputs["event_cell"].shape
        if self.field is GAUSSIAN:
            storm = TENSOR.asarray(np.ones(days))
        else:
            storm = rayleigh("storm_scale", shape=days, dims="time")
        free = pm.Normal("field_latent", shape=(days, sites))
        scale, order = self.correlation._matrix(known, TENSOR), known["station_order"]
        lower, upper, exact, jacobian = self._boxes(known, TENSOR)
        bounds = lower / storm[:, None], upper / storm[:, None]
        events = TENSOR.box_weight(scale[order][:, order], *bounds, free)
        calm = self.calm_terms(known, scale, TENSOR) * known["calm_days"]
        return (events + jacobian - exact * TENSOR.log(storm)).sum() + calm.sum()

    def by_day(self, known: Known, days: np.ndarray | None = None) -> np.ndarray:
        """The likelihood of each day, or of the marked ones, with the latents integrated out."""
        scale = self.correlation._matrix(known, NUMPY)
        daily = self.calm_terms(known, scale, NUMPY)[self._pattern]
        lower, upper, exact, jacobian = self._boxes(known, NUMPY)
        stations, cells = known["station_order"], known["event_cell"]
        heights = np.concatenate(
            [known["calm_cut"] * 0, known["high_value"] - known["high_cut"], [-1]]
        )[cells]
        for event, day in enumerate(np.flatnonzero(self.is_event)):
            if days is None or days[day]:
                # Exceedances first: the calm stations then barely change the weights.
                order = np.argsort(-heights[event], kind="stable")[: (heights[event] >= 0).sum()]
                box = lower[event, order], upper[event, order]
                matrix = scale[np.ix_(stations[order], stations[order])]
                daily[day] = self._integrate(matrix, *box, exact[event], event) + jacobian[event]
        return daily

    def _integrate(
        self, scale: np.ndarray, lower: np.ndarray, upper: np.ndarray, exact: float, event: int
    ) -> float:
        points = sobol_normals(16 * _REPLICATES, len(self.inputs["station_order"]) + 1)
        points = points[event % 16 * _REPLICATES :][:_REPLICATES]
        storm, log_weights = np.ones(_REPLICATES), np.zeros(_REPLICATES)
        if self.field is not GAUSSIAN:
            # log Y² comes from a wide logistic proposal near its mode given the highest value.
            spread, uniform = 0.4, special.ndtr(points[:, 0])
            t = np.log(np.hypot(lower[0], 1) / 2) + spread * special.logit(uniform)
            log_weights = self.field.log_scale_density(t) - np.log(uniform * (1 - uniform) / spread)  # type: ignore[attr-defined]
            storm = np.sqrt(2 * np.exp(t))
        bounds = lower / storm[:, None], upper / storm[:, None]
        terms = NUMPY.box_weight(scale, *bounds, points[:, 1 : len(lower) + 1])
        terms = np.nan_to_num(
            terms - exact * np.log(storm) + log_weights, nan=-np.inf, neginf=-np.inf
        )
        return float(np.logaddexp.reduce(terms) - np.log(_REPLICATES))
