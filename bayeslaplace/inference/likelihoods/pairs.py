"""A likelihood of exceedances alone: censored pairs of stations, plus each day's highest class.

It never looks at a value under the threshold, and its cost is free of the number of days. The
margins enter by their calibrated normal approximation, so their effects integrate out exactly.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
from scipy import linalg

from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY, Array
from ...maths.newton import slopes
from ...messages import warn
from ...model.inputs import Inputs
from ...model.likelihood import Calibration, Effort, Ingredients, Likelihood, changes_without
from ...model.margins import FEWEST_EXCEEDANCES
from ...model.prepare import detrended_at
from ...model.problem import Layout, Problem
from ...model.unknowns import Values
from . import sandwich
from .field_calibration import FieldCalibration, calibrate_field, field_pulls_without
from .field_summary import Summary
from .lag_counts import LagCounts
from .margin_calibration import Estimate, calibrate_margins
from .margin_scores import MarginScores
from .pair_chances import PairChances
from .pair_counts import Counts, PairCounts
from .storm_scales import storm_scales_from_ranks

_UNEVEN = 2.0
# How often a storm goes on is a rough integral. The calibration allows for its error, but a score
# cannot, and the slopes of a score magnify it.
_FINER_APART, _FINER_SLOPES = 4, 32


@dataclass(frozen=True)
class Adjustment(Inputs):
    estimate: Estimate
    summary: Summary


def _of_field(layout: Layout, coordinates: Array, adjustment: Adjustment) -> Array:
    if not len(layout.field):
        return TENSOR.asarray(0.0)
    return -(adjustment.summary.misses(coordinates, TENSOR) ** 2).sum() / 2


def _margin_scores(problem: Problem, point: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """On (group, coordinate), with 0 for the field."""
    own, counts = problem.layout.of_field, problem.margins.by_group(groups)
    margins = MarginScores(problem).expand(np.delete(point, own), counts)[0]
    return np.insert(margins, [len(problem.predictors.unknowns)] * len(own), 0.0, axis=1)


class Pairs(Likelihood):
    parts = ("margins", "dependence")
    integrates_effects = allows_lasting_storms = scores_any_field = takes_storm_options = True
    scored_draws = 25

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
        self.is_event = self.tally.highest(self.tally.classes) > 0
        if self.is_event.sum() < FEWEST_EXCEEDANCES:
            raise ValueError(
                f"Too few exceedances: {self.is_event.sum()} days have one, and dependence needs "
                f"at least {FEWEST_EXCEEDANCES}. Lower the threshold, or use longer records."
            )
        self.data, self._points = None, ingredients.points
        # All models are scored on the same classes, but this one may be fitted to others.
        self._fitted, self._lagged = self.tally, None
        if days := ingredients.day_range:
            self._fitted = PairCounts(self._steady, labels, level, days.group)
        if self.spatial.lasting:
            self._lagged = LagCounts(self.tally, ingredients.day_numbers, ingredients.places)

    @property
    def structure(self) -> object:
        return None

    def describe_events(self) -> str:
        return f"{self.is_event.sum():,} days on which some station passes its {self._level} level"

    def conflict(self, other: Likelihood, columns: np.ndarray) -> str:
        assert isinstance(other, Pairs)
        return "" if self._level == other._level else "their thresholds make different classes"

    def effort(self, problem: Problem) -> Effort:
        """The options for storms bring curved ridges, which take smaller and more steps. So do
        effects that must be sampled. The ridge of a storm size is the longest."""
        if self.spatial.storm_options:
            longer = 4 if self.spatial.has_storm_size else 1
            if problem.is_open:
                return Effort(1200 * longer, 400, 0.97)
            return Effort(1200, 400, 0.97, longer)
        if problem.is_open:
            return Effort(1200, 400, 0.9)
        return Effort(800, 200, 0.9)

    def placeholder(self, problem: Problem) -> Adjustment:
        field = problem.start[problem.layout.of_field]
        summary = Summary.blank(field, bool(self.spatial.storm_options))
        return Adjustment(Estimate.blank(problem.layout), summary)

    def add_terms(
        self, layout: Layout, values: Values, coordinates: Array, adjustment: Inputs
    ) -> tuple[Values, Array]:
        assert isinstance(adjustment, Adjustment)
        size = layout.predictors.unknowns.extent
        miss = adjustment.estimate.misses(coordinates[:size], TENSOR)
        pm.Potential("margins", adjustment.estimate.pooling.log_density(layout, values, *miss))
        pm.Potential("dependence", _of_field(layout, coordinates[size:], adjustment))
        return values, coordinates

    def log_density(self, layout: Layout, coordinates: Array, adjustment: Inputs) -> Array:
        assert isinstance(adjustment, Adjustment)
        size, estimate = len(layout.predictors.unknowns), adjustment.estimate
        end = size + len(layout.field)
        shared, effects = estimate.misses(coordinates[:size], TENSOR)
        miss = TENSOR.concatenate([shared, effects - coordinates[end:]])
        field = _of_field(layout, coordinates[size:end], adjustment)
        return field - miss @ estimate.precision @ miss / 2

    def compiled_density(self, calibration: Calibration) -> Callable | None:
        return None

    def calibrate(self, problem: Problem, cores: int | None) -> Calibration:
        """The margins and the field are calibrated apart. Great storms raise the estimates of
        both, which move an areal level in opposite ways, so that errs on the wide side."""
        if problem.options.adjust:
            sandwich.check_blocks(problem)
        margins, own = calibrate_margins(problem), problem.layout.of_field
        position = len(problem.predictors.unknowns)
        if problem.terms.varies_in_time:
            problem = detrended_at(problem, np.insert(margins.peak, position, problem.start[own]))
        likelihood = problem.likelihood
        assert isinstance(likelihood, Pairs)
        likelihood._warn_of_uneven_days(problem)
        field = likelihood.calibrate_field(problem, cores)
        order = np.argsort(np.concatenate([np.delete(np.arange(len(problem.start)), own), own]))

        def of_both(of_margins: np.ndarray, of_field: np.ndarray) -> np.ndarray:
            return linalg.block_diag(of_margins, of_field)[np.ix_(order, order)]

        return Calibration(
            problem,
            Adjustment(margins.estimate, field.summary),
            np.insert(margins.peak, position, field.summary.anchor),
            of_both(margins.precision, field.precision),
            of_both(margins.influence, field.influence),
            field.integration_shift,
        )

    def calibrate_field(
        self, problem: Problem, cores: int | None, start: np.ndarray | None = None
    ) -> FieldCalibration:
        return calibrate_field(problem, self._fitted, self._lagged, cores, start)

    def _warn_of_uneven_days(self, problem: Problem) -> None:
        if problem.day_range is None:
            return
        tally, group = self.tally, problem.day_range.group
        high, present = tally.classes.sum(axis=1), tally.present.sum(axis=1)
        rates = np.bincount(group, high) / np.bincount(group, present) / tally.chances[0]
        surplus = np.zeros((len(rates), problem.blocks.max() + 1))
        np.add.at(surplus, (group, problem.blocks), high - tally.chances[0] * present)
        # Were the rates even, blocks would vary as they do in all groups together.
        errors = np.sqrt((surplus**2).sum() * np.bincount(group) / len(group))
        is_clear = np.abs(surplus.sum(axis=1)) > 3 * errors
        if (is_clear & (np.abs(np.log(rates + 1e-9)) > np.log(_UNEVEN))).any():
            warn(
                f"On the days that range_formula tells apart, extremes are from {rates.min():.1f} "
                f"to {rates.max():.1f} times as frequent as the margins say, so areal levels would "
                "mix those days in the wrong shares. Put the same terms into the margins, as with "
                "covariates= in bl.Model.recommended."
            )

    def draw_effects(
        self,
        calibration: Calibration,
        draws: Values,
        points: np.ndarray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> Values:
        layout, adjustment = calibration.problem.layout, calibration.adjustment
        assert isinstance(adjustment, Adjustment)
        estimate = adjustment.estimate
        shared, effects = estimate.misses(points[:, : len(layout.predictors.unknowns)], NUMPY)
        misses = np.hstack([shared, np.tile(effects, (len(shared), 1))])
        return estimate.pooling.draw(layout, draws, misses, estimate.precision, rng, cores)

    def draw_storm_scales(
        self, problem: Problem, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> np.ndarray | None:
        if not self.spatial.field.has_scale or self.spatial.has_storm_size:
            return None
        return storm_scales_from_ranks(problem, self._steady, self.is_event, draws, rng, cores)

    def _same_day(
        self, chances: PairChances, tally: PairCounts, values: Values, problem: Problem
    ) -> np.ndarray:
        logs = chances.same_day(values, self._points, 0)
        pairs = tally.by_day(logs.pairs, self._fitted)
        return tally.weight * pairs + logs.highest[tally.highest(tally.classes)]

    def _days_apart(
        self, chances: PairChances, tally: PairCounts, values: Values, finer: int = _FINER_APART
    ) -> np.ndarray:
        """The gain over independent days, so that models without a memory can be compared."""
        if self._lagged is None:
            return np.zeros(len(self.is_event))
        logs, none = (
            chances.days_apart(self._lagged, values, finer * self._points, 0),
            chances.independent(tally),
        )
        gains = Counts(logs.pairs - none.pairs, logs.highest - none.highest)
        return self._lagged.by_day(gains, tally.classes)

    def daily_parts(
        self, problem: Problem, values: Values, days: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        chances = PairChances(problem, self._fitted)
        return {
            "margins": problem.margins.by_day(problem.layout.cell_terms(values)),
            "dependence": self._same_day(chances, self.tally, values, problem)
            + self._days_apart(chances, self.tally, values),
        }

    def grouped_scores(
        self, problem: Problem, point: np.ndarray, groups: np.ndarray, probes: np.ndarray
    ) -> np.ndarray:
        own, chances = problem.layout.of_field, PairChances(problem, self._fitted)
        daily = len(own) - len(self.spatial.memory_unknowns(problem.data.geometry))
        same_day = functools.partial(self._same_day, problem=problem)
        days_apart = functools.partial(self._days_apart, finer=_FINER_SLOPES)

        def by_group(terms: Callable, moved: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
            there = point.copy()
            there[moved] = coordinates
            values = problem.layout.field.read(there[own], {}, NUMPY)
            return np.bincount(groups, terms(chances, self._fitted, values))

        scores = _margin_scores(problem, point, groups)
        for terms, moved in ((same_day, own[:daily]), (days_apart, own[daily:])):
            if len(moved):
                function = functools.partial(by_group, terms, moved)
                scores[:, moved] = slopes(function, point[moved], 0.01 * np.eye(len(moved)))
        return scores

    def pulls_without(
        self,
        problem: Problem,
        point: np.ndarray,
        groups: np.ndarray,
        probes: np.ndarray,
        influence: np.ndarray,
    ) -> np.ndarray:
        own, tallies = problem.layout.of_field, (self._fitted, self._lagged)
        pulls = changes_without(_margin_scores(problem, point, groups), groups) @ influence.T
        if len(own):
            pulls[:, own] = field_pulls_without(problem, *tallies, point[own], groups)
        return pulls
