"""The paper's two stages: the margins, and the censored likelihood of the ranks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...blocks.ops import TENSOR
from ...maths.censored import ExceedanceSet, gap_patterns
from ...maths.fields import GAUSSIAN
from ...maths.linalg import square_root
from ...maths.namespace import NUMPY, Array, Namespace
from ...maths.newton import Peak, find_peak, from_values, probes_for, slopes
from ...maths.polyharmonic import at_every_point
from ...maths.smooth_probability import sobol_normals
from ...maths.tails import round_to
from ...messages import listed
from ...model.censoring import per_station
from ...model.inputs import Inputs
from ...model.layout import Layout
from ...model.margins import FEWEST_EXCEEDANCES
from ...model.ranks import Ranks
from ...model.spec import Spec
from ...model.unknowns import Values
from ..threads import in_threads
from .adjusted import AdjustedField
from .base import Effort, Likelihood
from .rank_bias import remove_rank_bias
from .sandwich import RIDGE, SEED, block_repeats

_RESAMPLES = 300
_SIMULATIONS = 32
_MAHALANOBIS_ERROR = 1e-3  # in log x'Σ⁻¹x, which moves Y by half as much
_AT_ONCE = 100
_VALUES_WORTH_THREADS = 30_000  # with fewer, threads mostly wait for the GIL


@dataclass(frozen=True)
class Events(Inputs):
    """The days in the exceedance set, with NaN in ``gaps``; and the others, per pattern of gaps."""

    ranks: Array
    gaps: Array
    weights: Array
    calm_days: Array


@dataclass(frozen=True)
class RankData(Inputs):
    thresholds: Array
    patterns: Array
    pattern_days: Array
    points: Array
    events: Events


class TwoStage(AdjustedField):
    """Days in the exceedance set are events; the others are counted per pattern of gaps."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        options, labels = spec.options, spec.stations.index
        self.spatial, self._threshold = options.spatial, options.threshold
        if self.spatial.has_local_storms:
            raise ValueError('local_storms needs inference="pairs".')
        self.field = self.spatial.field
        self.levels = per_station("threshold", self._threshold, labels)
        if self.levels.min() <= 0.5:
            raise ValueError("threshold must be above 0.5 to pick out extremes; 0.975 is usual.")
        site = self._site = options.exceedance_site
        if site is not None and site not in labels:
            raise ValueError(f"exceedance_site={site!r} is none of the stations: {listed(labels)}.")
        self.region = ExceedanceSet(
            options.exceedance, None if site is None else list(labels).index(site)
        )
        self._factor = spec.detrending.factor[:, None]
        self._resolution = spec.censoring.resolution
        steady = spec.detrending(spec.values)
        self.ranks = Ranks(steady)
        self.probabilities = self.ranks.probabilities()
        self._ordered = np.sort(steady, axis=0), np.sort(self.probabilities, axis=0)
        self._calm_counts = (self.probabilities <= self.levels).sum(axis=0)
        patterns, self._pattern = gap_patterns(self.ranks.present)
        self._thresholds = self.field.storage.quantile(self.levels)
        self.is_event = self._in_set(self.probabilities)
        if self.is_event.sum() < FEWEST_EXCEEDANCES:
            raise ValueError(
                f"Too few exceedances: {self.is_event.sum()} days lie in the {self.region.kind!r} "
                f"exceedance set, and dependence needs at least {FEWEST_EXCEEDANCES}. "
                "Lower the threshold, or use longer records."
            )
        self.data = RankData(
            self._thresholds,
            patterns,
            np.bincount(self._pattern).astype(float),
            sobol_normals(spec.points, len(labels)),
            self._events(*self.ranks.days_above(self.levels)),
        )

    def effort(self) -> Effort:
        return Effort(800, 300, 0.9) if self.spec.layout.effects else Effort(600, 250, 0.8)

    def describe_events(self) -> str:
        level = "per station" if isinstance(self._threshold, Mapping) else self._threshold
        region = f"{self.region.kind} {self._site or ''}".strip()
        return f"{self.is_event.sum():,} days in the {region} exceedance set, level {level}"

    def conflict(self, other: Likelihood, columns: np.ndarray) -> str:
        if not isinstance(other, TwoStage):
            return "only one of them censors the values under its thresholds"
        is_same = (
            (self.region.kind, self._site) == (other.region.kind, other._site)
            and np.array_equal(self.levels, other.levels[columns])
            and np.array_equal(self.is_event, other.is_event)
        )
        return "" if is_same else "their thresholds or exceedance sets censor different days"

    def _in_set(self, probabilities: np.ndarray) -> np.ndarray:
        if self.region.kind == "sum":
            stored = self.field.storage.quantile(probabilities)
            return self.region.contains(stored, self._thresholds)
        return self.region.contains(probabilities, self.levels)

    def _events(
        self, days: np.ndarray, probabilities: np.ndarray, day_weights: np.ndarray | None = None
    ) -> Events:
        """``probabilities`` are those of ``days``, and all other days are calm.

        Every exceedance set needs some station above its level, so few days need a closer look.
        """
        weights = np.ones(len(self._pattern)) if day_weights is None else day_weights.copy()
        is_event = self._in_set(probabilities)
        chances, events = probabilities[is_event], days[is_event]
        event_weights = weights[events]
        weights[events] = 0
        return Events(
            self.field.storage.quantile(np.nan_to_num(chances, nan=0.5)),
            np.where(np.isnan(chances), np.nan, 0.0),
            event_weights,
            np.bincount(self._pattern, weights),
        )

    def resampled(self, day_weights: np.ndarray) -> Events:
        """When each day counts that many times, ranked afresh."""
        return self._events(*self.ranks.days_above(self.levels, day_weights), day_weights)

    def simulated(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A record on the field's scale, with the real gaps."""
        root = square_root(self.spatial.matrix(values, self.spec.geometry, NUMPY))
        present = self.ranks.present
        x = (root @ rng.standard_normal(present.shape).T).T  # each station's days lie together
        x *= self.field.at(values).draw_scale(len(x), rng)[:, None]
        x[~present] = np.nan
        return x

    def tied_and_exact(self, x: np.ndarray, values: Values) -> tuple[Events, Events]:
        """The events of a simulated record: with the real ties, and known exactly."""
        field = self.field.at(values)
        days = np.flatnonzero((x > field.quantile(self.levels)).any(axis=1))
        exact = np.clip(-np.expm1(field.log_survival(x[days])), 1e-15, 1 - 1e-15)
        return self._events(*self._tied(x)), self._events(days, exact)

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

    def _event_levels(self, events: Events, values: Values, xp: Namespace) -> Array:
        """On the field's scale, with NaN at gaps."""
        return self.field.levels(events.ranks, values, xp) + events.gaps

    def _calm_terms(self, data: RankData, values: Values, scale: Array, xp: Namespace) -> Array:
        """log(1 − P(set)) for each pattern of gaps."""
        thresholds = self.field.levels(data.thresholds, values, xp)
        integration = data.patterns, data.pattern_days, data.points, xp
        chances = self.region.probability(self.field.at(values), scale, thresholds, *integration)
        return xp.log1p(-chances)

    def _stormy_terms(self, events: Events, values: Values, scale: Array, xp: Namespace) -> Array:
        """The log copula density of each event."""
        joint = self.field.at(values).log_density(scale, self._event_levels(events, values, xp), xp)
        return joint - self._margin_terms(events, values, xp)

    def _margin_terms(self, events: Events, values: Values, xp: Namespace) -> Array:
        margins = self.field.log_margin_density(events.ranks, values, xp)
        return xp.where(xp.isnan(events.gaps), 0.0, margins).sum(axis=-1)

    def _total(
        self, events: Events, values: Values, scale: Array, calm: Array, xp: Namespace
    ) -> Array:
        stormy = self._stormy_terms(events, values, scale, xp)
        return (stormy * events.weights).sum() + (calm * events.calm_days).sum()

    def plain_density(self, layout: Layout, values: Values) -> Array:
        data = self.data.shared()
        scale = self.spatial.matrix(values, layout.geometry, TENSOR)
        calm = self._calm_terms(data, values, scale, TENSOR)
        return self._total(data.events, values, scale, calm, TENSOR)

    def dependence_by_day(
        self, scale: Array, values: Values, storm_scales: Array | None = None
    ) -> Array:
        """As a graph, for any matrix Σ; and given each event's Y, if those are given."""
        data = self.data.mapped(lambda _, array: TENSOR.asarray(array))
        levels = self._event_levels(data.events, values, TENSOR)
        if storm_scales is None:
            joint = self.field.at(values).log_density(scale, levels, TENSOR)
        else:
            sites = np.isfinite(self.data.events.gaps).sum(axis=1)
            joint = GAUSSIAN.log_density(scale, levels / storm_scales[:, None], TENSOR)
            joint -= sites * TENSOR.log(storm_scales)
        daily = self._calm_terms(data, values, scale, TENSOR)[self._pattern]
        stormy = joint - self._margin_terms(data.events, values, TENSOR)
        return daily[np.flatnonzero(self.is_event)].set(stormy)

    def _prepared(self, values: Values) -> tuple[Values, np.ndarray, np.ndarray]:
        """With Σ and the calm terms, which are the same for any events."""
        scale = self.spatial.matrix(values, self.spec.geometry, NUMPY)
        return values, scale, self._calm_terms(self.data, values, scale, NUMPY)

    def daily_dependence(self, values: Values, days: np.ndarray | None = None) -> np.ndarray:
        _, scale, calm = self._prepared(values)
        daily = calm[self._pattern]
        daily[self.is_event] = self._stormy_terms(self.data.events, values, scale, NUMPY)
        return daily

    def field_scores(self, point: np.ndarray, groups: np.ndarray) -> np.ndarray:
        def by_group(coordinates: np.ndarray) -> np.ndarray:
            return np.bincount(groups, self.daily_dependence(self.read(coordinates)))

        return slopes(by_group, point, 0.005 * np.eye(len(point)))

    def calm_totals(self, values: Values, points: Sequence[np.ndarray]) -> np.ndarray:
        scale = self.spatial.matrix(values, self.spec.geometry, NUMPY)
        calm = [self._calm_terms(self.data.replace(points=p), values, scale, NUMPY) for p in points]
        return np.array(calm) @ self.data.events.calm_days

    def peak(self, near: Peak | None = None) -> Peak:
        def height(point: np.ndarray) -> float:
            with np.errstate(all="ignore"):
                total = self._total(self.data.events, *self._prepared(self.read(point)), NUMPY)
            return total - RIDGE / 2 * np.sum((point - self.start) ** 2)

        point, curvature = (near.point, near.curvature) if near else (self.start, None)
        return find_peak(height, from_values(height), point, curvature, tolerance=0.1)

    def _scorer(self, point: np.ndarray, curvature: np.ndarray) -> Callable[[Events], np.ndarray]:
        """The plain score at this point, as a function of the events."""
        probes = probes_for(curvature)
        sides = [self._prepared(self.read(point + step)) for step in (*probes.T, *-probes.T)]

        def score(events: Events) -> np.ndarray:
            up, down = np.split(np.array([self._total(events, *side, NUMPY) for side in sides]), 2)
            return np.linalg.solve(probes.T, (up - down) / 2)

        return score

    def score_variance(self, peak: Peak, cores: int | None) -> np.ndarray:
        """The ranks are estimates too, so each resample of blocks is ranked afresh."""
        at_peak = self._scorer(peak.point, peak.curvature)

        def score(repeats: np.ndarray) -> np.ndarray:
            return at_peak(self.resampled(repeats[self.spec.blocks].astype(float)))

        resamples = block_repeats(self.spec, _RESAMPLES, np.random.default_rng(SEED))
        return np.atleast_2d(np.cov(np.transpose(in_threads(score, resamples, cores))))

    def without_bias(
        self, peak: Peak, spread: np.ndarray, cores: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        at_peak = self._scorer(peak.point, peak.curvature)

        def mean_score(truth: np.ndarray) -> np.ndarray:
            rng = np.random.default_rng(SEED)
            values = self.read(truth)
            at_truth = self._scorer(truth, peak.curvature)

            def score(record: np.ndarray) -> np.ndarray:
                tied, exact = self.tied_and_exact(record, values)
                # The exact record's score has mean 0, and cancels most of the noise.
                return at_peak(tied) - at_truth(exact)

            records = (self.simulated(values, rng) for _ in range(_SIMULATIONS))
            return np.mean(in_threads(score, records, cores), axis=0)

        return remove_rank_bias(mean_score, peak, spread)

    def draw_storm_scales(
        self, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> np.ndarray | None:
        """One draw of each event's Y for each posterior draw."""
        if not self.field.at(draws[0]).has_scale:
            return None
        present = (~np.isnan(self.data.events.gaps)).sum(axis=1)

        def log_mahalanobis(index: int) -> np.ndarray:
            scale = self.spatial.matrix(draws[index], self.spec.geometry, NUMPY)
            levels = self._event_levels(self.data.events, draws[index], NUMPY)
            return np.log(NUMPY.mahalanobis(scale, levels)[0])

        def exactly(indices: np.ndarray) -> np.ndarray:
            is_large = present.sum() > _VALUES_WORTH_THREADS
            return np.array(in_threads(log_mahalanobis, indices, cores if is_large else 1))

        points = np.array([[0.0, *self.spec.layout.field.coordinates(v, NUMPY)] for v in draws])
        q = np.exp(at_every_point(exactly, points, _MAHALANOBIS_ERROR))

        def batch(index: int) -> tuple:
            """Draws that share the law of Y are worked on together."""
            return index // _AT_ONCE, self.field.at(draws[index])

        runs = [list(rows) for _, rows in groupby(range(len(draws)), batch)]

        def draw(task: tuple[list[int], np.random.Generator]) -> np.ndarray:
            rows, stream = task
            field = self.field.at(draws[rows[0]])
            return field.draw_scale_given(q[rows].ravel(), np.tile(present, len(rows)), stream)

        scales = in_threads(draw, zip(runs, rng.spawn(len(runs)), strict=True), cores)
        return np.concatenate(scales).reshape(q.shape)
