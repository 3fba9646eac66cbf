"""A likelihood of exceedances alone: censored pairs of stations, and how many each day hits.

It never looks at a value under the threshold, and its cost is free of the number of days.
"""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from ...blocks.log_density import At, Term
from ...data.calendar import day_numbers
from ...maths.namespace import NUMPY
from ...maths.newton import slopes
from ...messages import warn
from ...model.layout import Layout
from ...model.margins import FEWEST_EXCEEDANCES
from ...model.ranks import with_dry_spells_ordered
from ...model.spec import Spec
from ...model.unknowns import Values
from .base import Calibration, Effort, Likelihood, changes_without
from .count_model import same_day_size
from .field_calibration import calibrate_field, field_scores_without
from .lag_counts import LagCounts
from .pair_chances import PairChances, floored_log
from .pair_counts import Counts, PairCounts
from .separable import Separable
from .storm_scales import storm_scales_from_ranks

_UNEVEN = 2.0
# How often a storm goes on is a rough integral. The calibration allows for its error, but a score
# cannot, and the slopes of a score magnify it.
_FINER_APART, _FINER_SLOPES = 4, 32


class Pairs(Separable):
    allows_lasting_storms = scores_any_field = takes_storm_options = True
    scored_draws = 25

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        options, labels = spec.options, spec.stations.index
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
        self._level, self._steady = level, with_dry_spells_ordered(spec.detrending(spec.values))
        most_hit = 1 if self.spatial.has_storm_size else None  # its integral gives no more
        self.tally = PairCounts(self._steady, labels, level, most_hit=most_hit)
        self.is_event = self.tally.highest(self.tally.classes) > 0
        if self.is_event.sum() < FEWEST_EXCEEDANCES:
            raise ValueError(
                f"Too few exceedances: {self.is_event.sum()} days have one, and dependence needs "
                f"at least {FEWEST_EXCEEDANCES}. Lower the threshold, or use longer records."
            )
        # All models are scored on the same classes, but this one may be fitted to others.
        self._fitted, self._lagged = self.tally, None
        if days := spec.day_range:
            self._fitted = PairCounts(self._steady, labels, level, days.group, most_hit)
        if self.spatial.lasting:
            self._lagged = LagCounts(self.tally, day_numbers(spec.records["time"]), spec.places)

    def describe_events(self) -> str:
        return f"{self.is_event.sum():,} days on which some station passes its {self._level} level"

    def conflict(self, other: Likelihood, columns: np.ndarray) -> str:
        assert isinstance(other, Pairs)
        return "" if self._level == other._level else "their thresholds make different classes"

    def effort(self) -> Effort:
        """The options for storms bring curved ridges, which take smaller and more steps. So do
        effects that must be sampled."""
        if self.spatial.storm_options:
            return Effort(1200, 500, 0.97)
        return Effort(600, 200, 0.9) if self.marginalises_effects else Effort(1200, 500, 0.9)

    def calibrate_field(self, cores: int | None, start: NDArray | None = None) -> Calibration:
        self._warn_of_uneven_days()
        return calibrate_field(self.spec, self._fitted, self._lagged, cores, start)

    def field_density(
        self,
        field: Calibration,
        layout: Layout,
        coordinates: list[TensorVariable],
        approximate: bool,
    ) -> Term:
        return At(field.adjustment, coordinates)

    def _warn_of_uneven_days(self) -> None:
        if (spec := self.spec).day_range is None:
            return
        tally, group = self.tally, spec.day_range.group
        high, present = tally.classes.sum(axis=1), tally.present.sum(axis=1)
        rates = np.bincount(group, high) / np.bincount(group, present) / tally.chances[0]
        surplus = np.zeros((len(rates), spec.blocks.max() + 1))
        np.add.at(surplus, (group, spec.blocks), high - tally.chances[0] * present)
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

    def draw_storm_scales(
        self, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> NDArray | None:
        if not self.spatial.field.has_scale or self.spatial.has_storm_size:
            return None
        return storm_scales_from_ranks(self.spec, self._steady, self.is_event, draws, rng, cores)

    def _same_day(self, chances: PairChances, tally: PairCounts, values: Values) -> NDArray:
        """The score of pairs and of the day's highest class. With the fit's weights on rare and
        wide events, a few days would decide every comparison."""
        logs = chances.same_day(values, self.spec.points, 0)
        highest = floored_log(-np.diff(np.exp(logs.days[0, :, 1]), prepend=1, append=0))
        pairs = tally.by_day(logs.pairs, self._fitted)
        return tally.weight * pairs + highest[tally.highest(tally.classes)]

    def _days_apart(
        self, chances: PairChances, tally: PairCounts, values: Values, finer: int = _FINER_APART
    ) -> np.ndarray:
        """The gain over independent days, so that models without a memory can be compared."""
        if self._lagged is None:
            return np.zeros(len(self.is_event))
        logs, none = (
            chances.days_apart(self._lagged, values, finer * self.spec.points, 0),
            chances.independent(tally),
        )
        gains = Counts(logs.pairs - none.pairs, logs.days - none.days)
        return self._lagged.by_day(gains, tally.classes)

    def daily_dependence(self, values: Values, days: NDArray | None = None) -> NDArray:
        arguments = PairChances(self.spec, self._fitted), self.tally, values
        return self._same_day(*arguments) + self._days_apart(*arguments)

    def field_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        """Pairs on one day score the law of a day, and pairs of days only the memory."""
        spec, chances = self.spec, PairChances(self.spec, self._fitted)
        daily = same_day_size(spec)
        days_apart = functools.partial(self._days_apart, finer=_FINER_SLOPES)

        def by_group(terms: Callable, moved: slice, coordinates: NDArray) -> NDArray:
            there = point.copy()
            there[moved] = coordinates
            values = spec.layout.field.read(there, {}, NUMPY)
            return np.bincount(groups, terms(chances, self._fitted, values))

        scores = np.zeros((groups.max() + 1, len(point)))
        for terms, moved in ((self._same_day, slice(daily)), (days_apart, slice(daily, None))):
            if size := len(point[moved]):
                function = functools.partial(by_group, terms, moved)
                scores[:, moved] = slopes(function, point[moved], 0.01 * np.eye(size))
        return scores

    def scores_without(self, point: NDArray, groups: NDArray) -> NDArray:
        of_field, tallies = self.spec.layout.of_field, (self._fitted, self._lagged)
        of_margins = np.delete(np.arange(len(point)), of_field)
        changes = changes_without(self.margin_scores(point, groups), groups)
        changes[:, of_margins] = changes[:, of_margins] @ self.calibrate_margins().influence.T
        if len(of_field):
            changes[:, of_field] = field_scores_without(
                self.spec, *tallies, point[of_field], groups
            )
        return changes
