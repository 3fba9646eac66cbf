"""What the counts of pairs truly know of the field, measured on blocks of days.

The counts are boiled down to one number per parameter: their plain score near its peak. Those
numbers are sums over many days, so they are normal, with a mean that the parameters fix and a
variance that resampling finds. That is the calibrated likelihood. Unlike a stretched one, it keeps
the plateaus of parameters that the data bound on one side only, such as the size of local storms.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse, special

from ...maths.classes import CELLS
from ...maths.namespace import NUMPY
from ...maths.newton import Peak, climb, matrix_power
from ...model.spec import Spec
from ...model.unknowns import Values
from ..threads import in_threads
from . import sandwich
from .base import Calibration
from .field_summary import Summary
from .lag_counts import LagCounts
from .pair_chances import PairChances
from .pair_counts import Counts, PairCounts

# About the default priors' precision, so that the score is taken where the posterior lies.
_PULL = 1 / 1.5**2
_JITTER = 1e-3 * _PULL
_STEP = 0.005
_PILOT_RESAMPLES, _RESAMPLES = 40, 300
_CELLS_WORTH_THREADS = 100_000
_SCRAMBLES, _FINER = 8, 4
_WIDEST_KNOT_STEP = 0.9
_ON_A_RIDGE, _RIDGE_KNOT_STEP = ("range_km", "storm_size_km"), 0.4
_OF_SCALE, _LEAN = ("storm_size_km", "scale_memory"), 1.0

# (values, how many integration points, which scramble of them) → log chances
type LogChances = Callable[[Values, int, int], Counts]


class _CountModel:
    """A plain likelihood as counts times log chances, both as flat vectors.

    It estimates the coordinates ``own``, and depends on those before them too.
    """

    def __init__(
        self,
        spec: Spec,
        own: slice,
        count: Callable[[np.ndarray, sparse.csr_array], Counts],
        log_chances: LogChances,
        tally: PairCounts,
        enlargement: float,
        cores: int | None,
    ) -> None:
        """``count`` gives the weighted counts, from the days' weights and their classes. A short
        record needs that ``enlargement`` of their score's variance."""
        self.enlargement = enlargement
        self.own, self._count, self._log_chances = own, count, log_chances
        self._unknowns, self._points = spec.layout.field, spec.points
        self.start = np.array(self._unknowns.start)[own]
        counts = count(np.ones(len(tally.present)), tally.classes)
        pairs, highest = counts.pairs, counts.highest
        trials = pairs.sum(axis=1)[:, None] * (1 + (CELLS[:, 0] != CELLS[:, 1]))
        self.counts = np.append(pairs, highest)
        self._trials = np.append(trials, np.full(len(highest), highest.sum()))
        self._latest: tuple[tuple, np.ndarray] = (), np.empty(0)
        self._correction = np.zeros(len(highest))
        self.cores = cores if len(self.counts) > _CELLS_WORTH_THREADS else 1

    def correct_integration(self, point: np.ndarray) -> None:
        """Take out the error that the usual points have here: on a ridge it moves the peak far."""
        values = self._unknowns.read(point, {}, NUMPY)
        usual = self._log_chances(values, self._points, 0).highest
        finer = [self._log_chances(values, _FINER * self._points, s + 1).highest for s in range(3)]
        self._correction, self._latest = np.mean(finer, axis=0) - usual, ((), np.empty(0))

    def recount(self, day_weights: np.ndarray, classes: sparse.csr_array) -> np.ndarray:
        counts = self._count(day_weights, classes)
        return np.append(counts.pairs, counts.highest)

    def logs(self, point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        latest = self._latest
        if (key := (*point[: self.own.stop], finer, scramble)) != latest[0]:
            with np.errstate(all="ignore"):
                values = self._unknowns.read(point, {}, NUMPY)
                logs = self._log_chances(values, finer * self._points, scramble)
            highest = logs.highest
            if finer == 1 and self._correction.any():
                highest = special.log_softmax(highest + self._correction)
            self._latest = latest = key, np.append(logs.pairs, highest)
        return latest[1]

    def expected(self, point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        return self._trials * np.exp(self.logs(point, finer, scramble))

    def _slopes(self, point: np.ndarray, along: slice) -> np.ndarray:
        steps = _STEP * np.eye(len(point))[along]
        slopes = np.empty((len(steps), len(self.counts)))

        def fill(j: int) -> None:
            slopes[j] = (self.logs(point + steps[j]) - self.logs(point - steps[j])) / (2 * _STEP)

        in_threads(fill, range(len(steps)), self.cores)
        return slopes.T

    def expand(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log chances' slopes, and Fisher's information, which is positive everywhere."""
        jacobian = self._slopes(point, self.own)
        expected = self.expected(point)
        return jacobian, np.array([(row * expected) @ jacobian for row in jacobian.T])

    def sensitivity(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, with the slopes of the score's mean in every coordinate."""
        (jacobian, information), rows = self.expand(point), np.zeros((len(self.start), len(point)))
        earlier = slice(self.own.start)
        rows[:, earlier] = jacobian.T @ (self._slopes(point, earlier).T * self.expected(point)).T
        rows[:, self.own] = information
        return jacobian, rows

    def peak(self, weight: float, start: np.ndarray) -> tuple[float, Peak]:
        """Its height too. The peak's point has all the coordinates."""

        def whole(own: np.ndarray) -> np.ndarray:
            return np.concatenate([start[: self.own.start], own, start[self.own.stop :]])

        def height(own: np.ndarray) -> float:
            pull = _PULL * np.sum((own - self.start) ** 2) / 2
            return weight * self.counts @ self.logs(whole(own)) - pull

        def derivatives(own: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobian, information = self.expand(whole(own))
            gradient = weight * self.counts @ jacobian - _PULL * (own - self.start)
            return gradient, weight * information + _PULL * np.eye(len(own))

        found = climb(height, derivatives, start[self.own], None, 0.2)
        return np.nan_to_num(height(found.point), nan=-np.inf), replace(
            found, point=whole(found.point)
        )


# Each model, with the slopes of its log chances.
type _Parts = list[tuple[_CountModel, np.ndarray]]


def _count_models(
    spec: Spec, tally: PairCounts, lagged: LagCounts | None, cores: int | None
) -> list[_CountModel]:
    """Pairs on one day decide the law of a day, and pairs of days only the memory. So a memory
    that fits badly cannot spoil the daily levels."""
    chances, size = PairChances(spec, tally), len(spec.layout.field)
    daily = size - len(spec.options.spatial.memory_unknowns(spec.geometry))

    def same_day(weights: np.ndarray, classes: sparse.csr_array) -> Counts:
        counts = tally.counts(weights, classes)
        return Counts(tally.weight * counts.pairs, counts.highest)

    models = []
    if daily:
        wider = sandwich.small_sample_factor(sandwich.effective_blocks(spec), daily)
        models.append(
            _CountModel(spec, slice(0, daily), same_day, chances.same_day, tally, wider, cores)
        )
    if lagged:
        apart = functools.partial(chances.days_apart, lagged)
        # Far fewer storms last than pass a threshold, so fewer blocks carry this variance.
        blocks = sandwich.effective_blocks(spec, lagged.meetings(tally.classes))
        wider = sandwich.small_sample_factor(blocks, size - daily)
        models.append(
            _CountModel(spec, slice(daily, size), lagged.counts, apart, tally, wider, cores)
        )
    return models


def _summary(parts: _Parts, tally: PairCounts, day_weights: np.ndarray) -> np.ndarray:
    """The plain score, from each model's slopes. Ranks are estimates too, so it ranks afresh."""
    classes = tally.ranked(day_weights)
    return np.concatenate([model.recount(day_weights, classes) @ j for model, j in parts])


def _resampled(
    spec: Spec,
    tally: PairCounts,
    parts: _Parts,
    resamples: int,
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    """J, the summary's variance."""

    def score(repeats: np.ndarray) -> np.ndarray:
        return _summary(parts, tally, repeats[spec.blocks].astype(float))

    scores = in_threads(score, sandwich.block_repeats(spec, resamples, rng), cores)
    wider = np.sqrt([model.enlargement for model, _ in parts for _ in model.start])
    return np.atleast_2d(np.cov(np.transpose(wider * scores)))


def _linearised(models: list[_CountModel], point: np.ndarray) -> tuple[_Parts, np.ndarray]:
    """With the slopes of the summary's mean."""
    jacobians, rows = zip(*(model.sensitivity(point) for model in models), strict=True)
    return list(zip(models, jacobians, strict=True)), np.vstack(rows)


def _variance(
    spec: Spec,
    tally: PairCounts,
    parts: _Parts,
    information: np.ndarray,
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    plain = linalg.block_diag(*(information[model.own, model.own] for model, _ in parts))
    if not spec.options.adjust:
        return plain
    measured = _resampled(spec, tally, parts, _RESAMPLES, rng, cores)
    return sandwich.shrunk(plain, measured, spec.stormy_blocks)


def _starts(spec: Spec, model: _CountModel, point: np.ndarray) -> list[np.ndarray]:
    """W and the storm scale can swap roles, which makes false peaks. So either gets to lead."""
    names = np.array(spec.layout.field.coordinate_names)
    lean = np.zeros(len(point))
    lean[model.own] = (np.isin(names, _OF_SCALE) - 1.0 * (names == "field_memory"))[model.own]
    return [point + _LEAN * lean, point - _LEAN * lean] if lean.any() else [point]


def calibrate_field(
    spec: Spec,
    tally: PairCounts,
    lagged: LagCounts | None,
    cores: int | None,
    start: np.ndarray | None = None,
) -> Calibration:
    """The search begins at ``start``, by default the centre of the default priors."""
    models, rng = _count_models(spec, tally, lagged, cores), np.random.default_rng(sandwich.SEED)
    anchor = np.array(spec.layout.field.start if start is None else start)
    has_ridges = bool(spec.options.spatial.storm_options)
    if not models:
        return Calibration.of_nothing(spec)

    for model in models:
        peaks = [model.peak(1.0, each) for each in _starts(spec, model, anchor)]
        peak, weight = max(peaks, key=lambda found: found[0])[1], 1.0
        if has_ridges:
            model.correct_integration(peak.point)
        if spec.options.adjust:
            jacobian, information = model.expand(peak.point)
            variance = _resampled(spec, tally, [(model, jacobian)], _PILOT_RESAMPLES, rng, cores)
            pilot = np.linalg.solve(peak.curvature, [information, variance])
            weight = np.trace(pilot[0]) / np.trace(pilot[1])
            del jacobian  # with a thousand stations it takes half a gigabyte
        peak = model.peak(weight, peak.point)[1]
        if not peak.converged:
            sandwich.warn_of_no_peak()
        anchor = peak.point
    parts, information = _linearised(models, anchor)
    variance = _variance(spec, tally, parts, information, rng, cores)

    def mean(point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        return np.concatenate([model.expected(point, finer, scramble) @ j for model, j in parts])

    means = np.array([mean(anchor, _FINER, s + 1) for s in range(_SCRAMBLES)])
    noise, pull = np.atleast_2d(np.cov(means.T)) / _SCRAMBLES, _PULL * np.eye(len(anchor))
    whiten = matrix_power(variance + noise + _JITTER * np.eye(len(anchor)), -0.5)
    slope = whiten @ information
    covariance = np.linalg.inv(slope.T @ slope + pull)
    step = np.minimum(1.2 * np.sqrt(covariance.diagonal()), _WIDEST_KNOT_STEP)
    if spec.options.spatial.has_storm_size:
        # However narrow the peak, their ridge may run on to the plateau of large storms.
        on_ridge = np.isin(spec.layout.field.coordinate_names, _ON_A_RIDGE)
        step = np.maximum(step, _RIDGE_KNOT_STEP * on_ridge)
    miss = whiten @ (means.mean(axis=0) - np.concatenate([model.counts @ j for model, j in parts]))
    moves = covariance @ slope.T @ whiten
    shift = np.sqrt(np.max(np.diag(moves @ noise @ moves.T) / covariance.diagonal()))

    def whitened_mean(point: np.ndarray) -> np.ndarray:
        return whiten @ mean(point)

    summary = Summary.tabulated(whitened_mean, anchor, miss, slope, step, models[0].cores)
    if has_ridges:
        summary = summary.with_interactions(whitened_mean, covariance)
    return Calibration(spec, summary, anchor, slope.T @ slope, slope.T @ whiten, float(shift))


def field_scores_without(
    spec: Spec,
    tally: PairCounts,
    lagged: LagCounts | None,
    point: np.ndarray,
    groups: np.ndarray,
) -> np.ndarray:
    """How the calibrated score at ``point`` changes without each group of days.

    The summary is calibrated afresh. Its numbers are nearly collinear, so the weights that were
    found at the peak would magnify the least change in their slopes.
    """
    models, rng = _count_models(spec, tally, lagged, None), np.random.default_rng(sandwich.SEED)
    parts, information = _linearised(models, point)
    variance = _variance(spec, tally, parts, information, rng, None)
    kept = [groups != group for group in range(groups.max() + 1)]
    changes = np.array([_summary(parts, tally, days / days.mean()) for days in kept])
    changes -= _summary(parts, tally, np.ones(len(groups)))
    return changes @ np.linalg.solve(variance + _JITTER * np.eye(len(point)), information)
