"""What the counts of pairs truly know of the field, measured on blocks of days.

The counts are boiled down to one number per parameter: their plain score near its peak. Those
numbers are sums over many days, so they are normal, with a mean that the parameters fix and a
variance that resampling finds. That is the calibrated likelihood. Unlike a curvature adjustment,
it keeps the plateaus of parameters that the data bound on one side only, such as the local range.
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
_PENALTY = 1 / 1.5**2
_JITTER = 1e-3 * _PENALTY
_STEP = 0.005
_PILOT_RESAMPLES, _RESAMPLES = 40, 300
_CELLS_WORTH_THREADS = 5_000
_SCRAMBLES, _FINER = 8, 4
_STARTS = 30
_WIDEST_KNOT_STEP = 0.9

# (values, how many integration points, which scramble of them) → log chances
type LogChances = Callable[[Values, int, int], Counts]


class _CountModel:
    """A plain likelihood as counts times log chances, both as flat vectors.

    It estimates the coordinates ``estimated``, and depends on those before them too.
    """

    def __init__(
        self,
        spec: Spec,
        estimated: slice,
        count: Callable[[np.ndarray, sparse.csr_array], Counts],
        log_chances: LogChances,
        tally: PairCounts,
        enlargement: float,
        cores: int | None,
    ) -> None:
        """``count`` gives the weighted counts, from the days' weights and their classes. A short
        record needs that ``enlargement`` of their score's variance."""
        self.enlargement = enlargement
        self.estimated = estimated
        self._count, self._log_chances = count, log_chances
        self._parameters, self._points = spec.layout.field, spec.points
        self.start = np.array(self._parameters.start)[estimated]
        counts = count(np.ones(len(tally.present)), tally.classes)
        pairs, days = counts.pairs, counts.days
        trials = pairs.sum(axis=1)[:, None] * (1 + (CELLS[:, 0] != CELLS[:, 1]))
        self.counts = np.append(pairs, days)
        self._trials = np.append(trials, np.repeat(days.sum(axis=-1), 2))
        self._latest: tuple[tuple, np.ndarray] = (), np.empty(0)
        self._correction = np.zeros(days.shape)
        self.cores = cores if len(self.counts) > _CELLS_WORTH_THREADS else 1

    def correct_integration(self, point: np.ndarray) -> None:
        """Take out the error that the usual points have here: on a ridge it moves the peak far."""
        values = self._parameters.read(point, {}, NUMPY)
        usual = self._log_chances(values, self._points, 0).days
        finer = [self._log_chances(values, _FINER * self._points, s + 1).days for s in range(3)]
        self._correction = np.mean(finer, axis=0) - usual
        self._latest = (), np.empty(0)

    def recount(self, day_weights: np.ndarray, classes: sparse.csr_array) -> np.ndarray:
        counts = self._count(day_weights, classes)
        return np.append(counts.pairs, counts.days)

    def logs(self, point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        """The log chance of each count. The latest are kept, since many callers ask again."""
        key = (*point[: self.estimated.stop], finer, scramble)
        latest = self._latest  # other threads may replace it
        if key != latest[0]:
            with np.errstate(all="ignore"):
                values = self._parameters.read(point, {}, NUMPY)
                logs = self._log_chances(values, finer * self._points, scramble)
            days = logs.days
            if finer == 1 and self._correction.any():
                days = special.log_softmax(days + self._correction, axis=-1)
            self._latest = latest = key, np.append(logs.pairs, days)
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
        jacobian = self._slopes(point, self.estimated)
        expected = self.expected(point)
        return jacobian, np.array([(row * expected) @ jacobian for row in jacobian.T])

    def sensitivity(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, with the slopes of the score's mean in every coordinate."""
        jacobian, information = self.expand(point)
        rows = np.zeros((len(self.start), len(point)))
        earlier = slice(self.estimated.start)
        rows[:, earlier] = jacobian.T @ (self._slopes(point, earlier).T * self.expected(point)).T
        rows[:, self.estimated] = information
        return jacobian, rows

    def peak(self, weight: float, start: np.ndarray) -> tuple[float, Peak]:
        """Its height too. The peak's point has all the coordinates."""

        before, after = start[: self.estimated.start], start[self.estimated.stop :]

        def whole(coordinates: np.ndarray) -> np.ndarray:
            return np.concatenate([before, coordinates, after])

        def height(coordinates: np.ndarray) -> float:
            penalty = _PENALTY * np.sum((coordinates - self.start) ** 2) / 2
            return weight * self.counts @ self.logs(whole(coordinates)) - penalty

        def derivatives(coordinates: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobian, information = self.expand(whole(coordinates))
            gradient = weight * self.counts @ jacobian - _PENALTY * (coordinates - self.start)
            curvature = weight * information + _PENALTY * np.eye(len(coordinates))
            return gradient, curvature

        peak = climb(height, derivatives, start[self.estimated], None, 0.2)
        top = np.nan_to_num(height(peak.point), nan=-np.inf)
        return top, replace(peak, point=whole(peak.point))


# Each model, with the slopes of its log chances.
type _Parts = list[tuple[_CountModel, np.ndarray]]


def _count_models(
    spec: Spec, tally: PairCounts, lagged: LagCounts | None, cores: int | None
) -> list[_CountModel]:
    """Pairs on one day decide the law of a day, and pairs of days only the memory. So a memory
    that fits badly cannot spoil the daily levels."""
    chances = PairChances(spec, tally)
    size = len(spec.layout.field)
    daily = size - len(spec.options.spatial.memory_unknowns(spec.geometry))

    def same_day(weights: np.ndarray, classes: sparse.csr_array) -> Counts:
        counts = tally.counts(weights, classes)
        return Counts(tally.weight * counts.pairs, tally.hit_weights * counts.days)

    models = []
    if daily:
        enlargement = sandwich.small_sample_factor(sandwich.effective_blocks(spec), daily)
        models.append(
            _CountModel(
                spec, slice(0, daily), same_day, chances.same_day, tally, enlargement, cores
            )
        )
    if lagged:
        apart = functools.partial(chances.days_apart, lagged)
        # Far fewer storms last than pass a threshold, so fewer blocks carry this variance.
        blocks = sandwich.effective_blocks(spec, lagged.meetings(tally.classes))
        enlargement = sandwich.small_sample_factor(blocks, size - daily)
        models.append(
            _CountModel(spec, slice(daily, size), lagged.counts, apart, tally, enlargement, cores)
        )
    return models


def _summary(parts: _Parts, tally: PairCounts, day_weights: np.ndarray) -> np.ndarray:
    """The plain score, from each model's slopes. Ranks are estimates too, so it ranks afresh."""
    classes = tally.ranked(day_weights)
    scores = [model.recount(day_weights, classes) @ jacobian for model, jacobian in parts]
    return np.concatenate(scores)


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
    widening = np.sqrt([model.enlargement for model, _ in parts for _ in model.start])
    return np.atleast_2d(np.cov(np.transpose(widening * scores)))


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
    blocks = [information[model.estimated, model.estimated] for model, _ in parts]
    plain = linalg.block_diag(*blocks)
    if not spec.options.adjust:
        return plain
    measured = _resampled(spec, tally, parts, _RESAMPLES, rng, cores)
    return sandwich.shrunk(plain, measured, spec.stormy_blocks)


def _starts(spec: Spec, model: _CountModel, point: np.ndarray) -> list[np.ndarray]:
    """W and the storm scale can swap roles, which makes false peaks. So either gets to lead."""
    names = np.array(spec.layout.field.coordinate_names)
    to_storm_scale = 1.0 * (names == "scale_memory") - (names == "field_memory")
    lean = np.zeros(len(point))
    lean[model.estimated] = to_storm_scale[model.estimated]
    return [point + lean, point - lean] if lean.any() else [point]


def _penalised_peak(
    spec: Spec,
    tally: PairCounts,
    model: _CountModel,
    start: np.ndarray,
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    """A pilot resampling weighs the counts against the penalty (a magnitude adjustment)."""
    candidates = [model.peak(1.0, point) for point in _starts(spec, model, start)]
    _, peak = max(candidates, key=lambda candidate: candidate[0])
    if spec.options.spatial.storm_options:
        model.correct_integration(peak.point)
    weight = 1.0
    if spec.options.adjust:
        jacobian, information = model.expand(peak.point)
        variance = _resampled(spec, tally, [(model, jacobian)], _PILOT_RESAMPLES, rng, cores)
        del jacobian  # with a thousand stations it takes half a gigabyte
        expected, measured = np.linalg.solve(peak.curvature, [information, variance])
        weight = np.trace(expected) / np.trace(measured)
    _, peak = model.peak(weight, peak.point)
    if not peak.converged:
        sandwich.warn_of_no_peak()
    return peak.point


def calibrate_field(
    spec: Spec,
    tally: PairCounts,
    lagged: LagCounts | None,
    cores: int | None,
    start: np.ndarray | None = None,
) -> Calibration:
    """The search begins at ``start``, by default the centre of the default priors."""
    models = _count_models(spec, tally, lagged, cores)
    if not models:
        return Calibration.of_nothing(spec)
    rng = np.random.default_rng(sandwich.SEED)
    anchor = np.array(spec.layout.field.start if start is None else start)
    for model in models:
        anchor = _penalised_peak(spec, tally, model, anchor, rng, cores)

    parts, information = _linearised(models, anchor)
    observed = np.concatenate([model.counts @ jacobian for model, jacobian in parts])
    variance = _variance(spec, tally, parts, information, rng, cores)

    def mean(point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        scores = [model.expected(point, finer, scramble) @ jacobian for model, jacobian in parts]
        return np.concatenate(scores)

    means = np.array([mean(anchor, _FINER, scramble + 1) for scramble in range(_SCRAMBLES)])
    integration_variance = np.atleast_2d(np.cov(means.T)) / _SCRAMBLES
    identity = np.eye(len(anchor))
    whiten = matrix_power(variance + integration_variance + _JITTER * identity, -0.5)
    residual = whiten @ (means.mean(axis=0) - observed)
    slope = whiten @ information
    precision = slope.T @ slope
    influence = slope.T @ whiten
    covariance = np.linalg.inv(precision + _PENALTY * identity)

    def whitened_mean(point: np.ndarray) -> np.ndarray:
        return whiten @ mean(point)

    steps = np.minimum(1.2 * np.sqrt(covariance.diagonal()), _WIDEST_KNOT_STEP)
    summary = Summary.tabulated(whitened_mean, anchor, residual, slope, steps, models[0].cores)
    summary = summary.with_interactions(whitened_mean, covariance)
    centre = np.array(spec.layout.field.start)
    starts = rng.normal(centre, _PENALTY**-0.5, (_STARTS, len(centre)))
    summary = summary.fenced(whitened_mean, centre, _PENALTY, starts)

    moves = covariance @ influence
    peak_variance = np.diag(moves @ integration_variance @ moves.T)
    integration_shift = float(np.sqrt(np.max(peak_variance / covariance.diagonal())))
    return Calibration(spec, summary, anchor, precision, influence, integration_shift)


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
    models = _count_models(spec, tally, lagged, None)
    rng = np.random.default_rng(sandwich.SEED)
    parts, information = _linearised(models, point)
    variance = _variance(spec, tally, parts, information, rng, None)
    kept = [groups != group for group in range(groups.max() + 1)]
    changes = np.array([_summary(parts, tally, days / days.mean()) for days in kept])
    changes -= _summary(parts, tally, np.ones(len(groups)))
    return changes @ np.linalg.solve(variance + _JITTER * np.eye(len(point)), information)
