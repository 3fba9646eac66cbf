"""A likelihood of exceedances alone: censored pairs of stations, plus each day's highest class.

It never looks at a value under the threshold, and its cost is free of the number of days. The
margins enter by their calibrated normal approximation, so their effects integrate out exactly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
from scipy import linalg

from ...blocks.ops import TENSOR
from ...maths import classes
from ...maths.fields import GAUSSIAN
from ...maths.namespace import NUMPY, Array, Namespace
from ...maths.newton import slopes
from ...maths.smooth_probability import sobol_normals
from ...model.effects import plus_prior
from ...model.inputs import Inputs
from ...model.likelihood import Calibration, Effort, Ingredients, Likelihood
from ...model.margins import FEWEST_EXCEEDANCES
from ...model.prepare import detrended_at
from ...model.problem import Data, Layout, Problem
from ...model.unknowns import Group, Values
from . import sandwich
from .margin_scores import MarginScores
from .pair_calibration import calibrate_field, calibrate_margins
from .pair_counts import Counts, PairCounts
from .storm_scales import storm_scales_from_ranks

# No cell is taken as rarer than this, so one faulty pair of values cannot decide a fit.
_FLOOR = 1e-7


@dataclass(frozen=True)
class PairData(Inputs):
    """``cuts`` are on the scale on which ranks are stored. ``absent`` gives each integration point
    the gaps of one day. ``weight`` makes a day's pairs count about as much as its stations."""

    cuts: Array
    points: Array
    absent: Array
    weight: Array
    counts: Counts


@dataclass(frozen=True)
class Adjustment(Inputs):
    """The margins' estimate and its covariance. The field's likelihood at η is ``weight`` times
    the plain one at anchor + stretch·(η − anchor), whose slope ``tilt`` frees of the integration's
    error."""

    estimate: Array
    covariance: Array
    anchor: Array
    stretch: Array
    weight: Array
    tilt: Array


class Pairs(Likelihood):
    parts = ("margins", "dependence")
    integrates_effects = allows_lasting_storms = scores_any_field = True
    scored_draws = 25
    data: PairData

    def __init__(self, ingredients: Ingredients) -> None:
        options, labels = ingredients.options, ingredients.labels
        level, self.spatial = options.threshold, options.spatial
        if options.exceedance != "max" or options.exceedance_site or isinstance(level, Mapping):
            raise ValueError(
                'inference="pairs" puts every station\'s values into the same classes of rarity, '
                "so it takes no other exceedance set, and one threshold= for all stations."
            )
        if not 0.8 <= level <= 0.999:
            raise ValueError(
                'inference="pairs" needs a threshold from 0.8 to 0.999, such as 0.975.'
            )
        self._level, self._steady = level, ingredients.detrending(ingredients.values)
        self.tally = PairCounts(self._steady, labels, level)
        self._highest = self.tally.highest(self.tally.classes)
        self.is_event = self._highest > 0
        if self.is_event.sum() < FEWEST_EXCEEDANCES:
            raise ValueError(
                f"Too few exceedances: {self.is_event.sum()} days have one, and dependence needs "
                f"at least {FEWEST_EXCEEDANCES}. Lower the threshold, or use longer records."
            )
        present, count = self.tally.present, ingredients.points
        self.data = PairData(
            self.spatial.field.storage.quantile(1 - self.tally.chances),
            sobol_normals(count, len(labels)),
            self.tally.absences(count),
            1 / present.sum(axis=1).mean(),
            self.tally.counts(),
        )

    @property
    def structure(self) -> object:
        return None

    def describe_events(self) -> str:
        return f"{self.is_event.sum():,} days on which some station passes its {self._level} level"

    def conflict(self, other: Likelihood, columns: np.ndarray) -> str:
        assert isinstance(other, Pairs)
        return "" if self._level == other._level else "their thresholds make different classes"

    def effort(self, problem: Problem) -> Effort:
        return Effort(600, 250, 0.9)

    def log_chances(self, data: Data[PairData], values: Values, xp: Namespace = NUMPY) -> Counts:
        """The log chance of each thing that is counted."""
        own, field = data.stage, self.spatial.field.at(values)
        levels = self.spatial.field.levels(own.cuts, values, xp)
        table, cells, any_site = classes.cell_table(field, levels, xp), 0.0, 0.0
        for share, scale in self.spatial.matrices(values, data.geometry, xp):
            correlations = scale[data.geometry.first, data.geometry.second]
            cells += share * classes.pair_chances(table, correlations, xp)
            any_site += share * classes.any_chances(
                field, levels, scale, own.absent, own.points, xp
            )
        edges = xp.concatenate([np.ones(1), any_site, np.zeros(1)])
        return Counts(*(xp.log(p**2 + _FLOOR**2) / 2 for p in (cells, edges[:-1] - edges[1:])))

    def placeholder(self, problem: Problem) -> Adjustment:
        field = problem.start[problem.layout.of_field]
        size = len(problem.start) - len(field)
        return Adjustment(np.zeros(size), np.eye(size), field, np.eye(len(field)), 1.0, field)

    def add_terms(
        self, layout: Layout, values: Values, coordinates: Array, adjustment: Inputs
    ) -> tuple[Values, Array]:
        assert isinstance(adjustment, Adjustment)
        size, own = len(layout.predictors.unknowns), layout.data.stage
        covariance = plus_prior(layout.effects, values, adjustment.covariance, TENSOR)
        miss = adjustment.estimate[:size].inc(-coordinates[:size])[None]
        pm.Potential("margins", GAUSSIAN.log_density(covariance, miss, TENSOR)[0])
        step = adjustment.stretch @ (coordinates[size:] - adjustment.anchor)
        at = layout.field.read(adjustment.anchor + step, {}, TENSOR)
        logs = self.log_chances(layout.data, at, TENSOR)
        total = (
            own.weight * (logs.pairs * own.counts.pairs).sum() + logs.highest @ own.counts.highest
        )
        pm.Potential("dependence", adjustment.weight * (total + adjustment.tilt @ step))
        return values, coordinates

    def calibrate(self, problem: Problem, cores: int | None) -> Calibration:
        if problem.options.adjust:
            sandwich.check_blocks(problem)
        margins, own = calibrate_margins(problem), problem.layout.of_field
        position = len(problem.predictors.unknowns)
        if problem.terms.varies_in_time:
            problem = detrended_at(problem, np.insert(margins.peak, position, problem.start[own]))
        likelihood = problem.likelihood
        assert isinstance(likelihood, Pairs)
        field = calibrate_field(problem, likelihood.tally, likelihood.log_chances, cores)
        order = np.argsort(np.concatenate([np.delete(np.arange(len(problem.start)), own), own]))
        precision, influence = (
            linalg.block_diag(*blocks)[np.ix_(order, order)]
            for blocks in [
                (margins.precision, field.precision),
                (margins.influence, field.influence),
            ]
        )
        covariance = np.linalg.inv(margins.precision)
        return Calibration(
            problem,
            Adjustment(
                margins.estimate, covariance, field.anchor, field.stretch, field.weight, field.tilt
            ),
            np.insert(margins.peak, position, field.anchor),
            precision,
            influence,
            field.integration_shift,
        )

    def draw_effects(
        self, calibration: Calibration, draws: Sequence[Values], rng: np.random.Generator
    ) -> list[Values]:
        """Exactly, by Matheron's rule: a draw from the prior, plus the kriged miss."""
        layout, adjustment = calibration.problem.layout, calibration.adjustment
        assert isinstance(adjustment, Adjustment)
        effects, shared = Group(layout.effects), layout.predictors.unknowns
        error_root = np.linalg.cholesky(adjustment.covariance)

        def draw(values: Values) -> Values:
            roots = [e.gain(values, NUMPY) * e.root(values, NUMPY) for e in layout.effects]
            root = linalg.block_diag(*roots)
            free = root @ rng.standard_normal(len(root))
            truth = np.concatenate([shared.coordinates(values, NUMPY), free])
            miss = adjustment.estimate - truth - error_root @ rng.standard_normal(len(truth))
            total = plus_prior(layout.effects, values, adjustment.covariance, NUMPY)
            pull = linalg.cho_solve(linalg.cho_factor(total, check_finite=False), miss)
            found = effects.read(free + root @ (root.T @ pull[len(shared) :]), values, NUMPY)
            return {name: found[name] for name in effects.reported}

        return [draw(values) if layout.effects else {} for values in draws]

    def draw_storm_scales(
        self, problem: Problem, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> np.ndarray | None:
        if not self.spatial.field.at(draws[0]).has_scale:
            return None
        return storm_scales_from_ranks(problem, self._steady, self.is_event, draws, rng, cores)

    def _dependence_by_day(self, problem: Problem, values: Values) -> np.ndarray:
        logs = self.log_chances(problem.data, values)
        return self.data.weight * self.tally.by_day(logs.pairs) + logs.highest[self._highest]

    def daily_parts(
        self, problem: Problem, values: Values, days: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        return {
            "margins": problem.margins.by_day(problem.layout.cell_terms(values)),
            "dependence": self._dependence_by_day(problem, values),
        }

    def grouped_scores(
        self, problem: Problem, point: np.ndarray, groups: np.ndarray, probes: np.ndarray
    ) -> np.ndarray:
        layout, own = problem.layout, problem.layout.of_field

        def by_group(coordinates: np.ndarray) -> np.ndarray:
            values = layout.field.read(coordinates, {}, NUMPY)
            return np.bincount(groups, self._dependence_by_day(problem, values))

        counts = problem.margins.by_group(groups)
        margins = MarginScores(problem).expand(np.delete(point, own), counts)[0]
        scores = np.insert(margins, [len(problem.predictors.unknowns)] * len(own), 0.0, axis=1)
        if len(own):
            scores[:, own] = slopes(by_group, point[own], 0.01 * np.eye(len(own)))
        return scores
