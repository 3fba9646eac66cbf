"""The censored likelihood of the ranks, which is the second stage of the default inference."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..maths.censored import ExceedanceSet, gap_patterns
from ..maths.linalg import square_root
from ..maths.namespace import NUMPY, Array, Namespace
from ..maths.tails import round_to
from ..messages import listed
from .fields import FIELDS
from .margins import FEWEST_EXCEEDANCES
from .options import Options
from .parameters import Known
from .ranks import Ranks


def station_levels(threshold: float | Mapping[str, float], labels: pd.Index) -> np.ndarray:
    """The quantile level of each station."""
    if not isinstance(threshold, Mapping):
        return np.full(len(labels), float(threshold))
    if lacking := [label for label in labels if label not in threshold]:
        raise ValueError(f"threshold has no level for {listed(lacking)}: give one per station.")
    return np.array([threshold[label] for label in labels], float)


class Dependence:
    """Days in the exceedance set are events; the others are counted per pattern of gaps.

    ``factor`` is each day's scale, which is divided out of the values before they are ranked.
    """

    def __init__(
        self,
        values: np.ndarray,
        factor: np.ndarray,
        resolution: np.ndarray,
        labels: pd.Index,
        options: Options,
    ) -> None:
        self.family, self.correlation = FIELDS[options.field], options.correlation
        self.levels = station_levels(options.threshold, labels)
        if self.levels.min() <= 0.5:
            raise ValueError("threshold must be above 0.5 to pick out extremes; 0.975 is usual.")
        site = options.exceedance_site
        if site is not None and site not in labels:
            raise ValueError(f"exceedance_site={site!r} is none of the stations: {listed(labels)}.")
        self.region = ExceedanceSet(
            options.exceedance, None if site is None else list(labels).index(site)
        )
        self._factor, self._resolution = factor[:, None], resolution
        self.ranks = Ranks(values / self._factor)
        self.probabilities = self.ranks.probabilities()
        self._ordered = np.sort(values / self._factor, axis=0), np.sort(self.probabilities, axis=0)
        self._calm_counts = (self.probabilities <= self.levels).sum(axis=0)
        patterns, self._pattern = gap_patterns(self.ranks.present)
        self._thresholds = self.family.storage.quantile(self.levels)
        self.is_event = self._events(self.probabilities)
        if self.is_event.sum() < FEWEST_EXCEEDANCES:
            raise ValueError(
                f"Too few exceedances: {self.is_event.sum()} days lie in the {self.region.kind!r} "
                f"exceedance set, and dependence needs at least {FEWEST_EXCEEDANCES}. "
                "Lower the threshold, or use longer records."
            )
        self.inputs = {
            "thresholds": self._thresholds,
            "patterns": patterns,
            "pattern_days": np.bincount(self._pattern).astype(float),
            **self._inputs(*self.ranks.days_above(self.levels)),
        }

    def _events(self, probabilities: np.ndarray) -> np.ndarray:
        if self.region.kind == "sum":
            return self.region.contains(
                self.family.storage.quantile(probabilities), self._thresholds
            )
        return self.region.contains(probabilities, self.levels)

    def _inputs(
        self, days: np.ndarray, probabilities: np.ndarray, day_weights: np.ndarray | None = None
    ) -> Known:
        """``probabilities`` are those of ``days``, and all other days are calm.

        Every exceedance set needs some station above its level, so few days need a closer look.
        """
        weights = np.ones(len(self._pattern)) if day_weights is None else day_weights.copy()
        is_event = self._events(probabilities)
        chances, events = probabilities[is_event], days[is_event]
        event_weights = weights[events]
        weights[events] = 0
        return {
            "events": self.family.storage.quantile(np.nan_to_num(chances, nan=0.5)),
            "event_gaps": np.where(np.isnan(chances), np.nan, 0.0),
            "event_weights": event_weights,
            "calm_days": np.bincount(self._pattern, weights),
        }

    def weighted(self, day_weights: np.ndarray) -> Known:
        """The inputs when each day counts that many times, ranked afresh."""
        return self._inputs(*self.ranks.days_above(self.levels, day_weights), day_weights)

    def simulated(self, known: Known, rng: np.random.Generator) -> np.ndarray:
        """A record on the field's scale, with the real gaps."""
        field, present = self.family.at(known), self.ranks.present
        root = square_root(self.correlation._matrix(known, NUMPY))
        x = (root @ rng.standard_normal(present.shape).T).T  # each station's days lie together
        x *= field.draw_scale(len(x), rng)[:, None]
        x[~present] = np.nan
        return x

    def tied_and_exact(self, x: np.ndarray, known: Known) -> tuple[Known, Known]:
        """The inputs of a simulated record: with the real ties, and known exactly."""
        field = self.family.at(known)
        days = np.flatnonzero((x > field.quantile(self.levels)).any(axis=1))
        exact = np.clip(-np.expm1(field.log_survival(x[days])), 1e-15, 1 - 1e-15)
        return self._inputs(*self._tied(x)), self._inputs(days, exact)

    def _tied(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``Ranks.days_above`` for the real values, rearranged into the order of x."""
        values, probabilities = self._ordered
        if (self._factor != 1).any():
            tied = np.empty(x.shape)
            np.put_along_axis(tied, np.argsort(x, axis=0), values, axis=0)
            recorded = round_to(tied * self._factor, self._resolution)
            return Ranks(recorded / self._factor).days_above(self.levels)
        ordered = np.sort(x.T)
        highest_calm = ordered[np.arange(len(ordered)), self._calm_counts - 1]
        days = np.flatnonzero(((x > highest_calm) | (self._calm_counts == 0)).any(axis=1))
        ranks = np.column_stack(list(map(np.searchsorted, ordered, x[days].T)))
        return days, np.take_along_axis(probabilities, ranks, axis=0)

    def event_levels(self, known: Known, xp: Namespace) -> Array:
        """The events on the field's scale, with NaN at gaps."""
        return self.family.levels(known["events"], known, xp) + known["event_gaps"]

    def calm_terms(self, known: Known, scale: Array, xp: Namespace) -> Array:
        """log(1 − P(set)) for each pattern of gaps."""
        thresholds = self.family.levels(known["thresholds"], known, xp)
        integration = known["patterns"], known["pattern_days"], known["points"], xp
        return xp.log1p(
            -self.region.probability(self.family.at(known), scale, thresholds, *integration)
        )

    def terms(self, known: Known, xp: Namespace) -> tuple[Array, Array]:
        """The log copula density of each event, and the calm term of each pattern."""
        scale = self.correlation._matrix(known, xp)
        joint = self.family.at(known).log_density(scale, self.event_levels(known, xp), xp)
        margins = self.family.log_margin_density(known["events"], known, xp)
        margins = xp.where(xp.isnan(known["event_gaps"]), 0.0, margins).sum(axis=-1)
        return joint - margins, self.calm_terms(known, scale, xp)

    def total(self, known: Known, xp: Namespace) -> Array:
        events, calm = self.terms(known, xp)
        return (events * known["event_weights"]).sum() + (calm * known["calm_days"]).sum()

    def by_day(self, known: Known) -> np.ndarray:
        events, calm = self.terms(known, NUMPY)
        daily = calm[self._pattern]
        daily[self.is_event] = events
        return daily
