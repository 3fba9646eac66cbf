"""The plain likelihood of the field's counts, with its slopes and its peak."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse, special

from ...maths.classes import CELLS
from ...maths.namespace import NUMPY
from ...maths.newton import Peak, climb
from ...model.spec import Spec
from ...model.unknowns import Values
from ..threads import in_threads
from . import sandwich
from .lag_counts import LagCounts
from .pair_chances import PairChances
from .pair_counts import Counts, PairCounts

# About the default priors' precision, so that the score is taken where the posterior lies.
PENALTY = 1 / 1.5**2
JITTER = 1e-3 * PENALTY
FINER = 4
_STEP = 0.005
_CELLS_WORTH_THREADS = 5_000

# (values, how many integration points, which scramble of them) → log chances
type LogChances = Callable[[Values, int, int], Counts]


class CountModel:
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
        finer = [self._log_chances(values, FINER * self._points, s + 1).days for s in range(3)]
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
            penalty = PENALTY * np.sum((coordinates - self.start) ** 2) / 2
            return weight * self.counts @ self.logs(whole(coordinates)) - penalty

        def derivatives(coordinates: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            jacobian, information = self.expand(whole(coordinates))
            gradient = weight * self.counts @ jacobian - PENALTY * (coordinates - self.start)
            curvature = weight * information + PENALTY * np.eye(len(coordinates))
            return gradient, curvature

        peak = climb(height, derivatives, start[self.estimated], None, 0.2)
        top = np.nan_to_num(height(peak.point), nan=-np.inf)
        return top, replace(peak, point=whole(peak.point))


def same_day_size(spec: Spec) -> int:
    """How many of the field's coordinates are those of a day's law. The memory's follow them."""
    return len(spec.layout.field) - len(spec.options.spatial.memory_unknowns(spec.geometry))


def count_models(
    spec: Spec, tally: PairCounts, lagged: LagCounts | None, cores: int | None
) -> list[CountModel]:
    """Pairs on one day decide the law of a day, and pairs of days only the memory. So a memory
    that fits badly cannot spoil the daily levels."""
    chances = PairChances(spec, tally)
    size, daily = len(spec.layout.field), same_day_size(spec)

    def same_day(weights: np.ndarray, classes: sparse.csr_array) -> Counts:
        counts = tally.counts(weights, classes)
        return Counts(tally.weight * counts.pairs, tally.hit_weights * counts.days)

    models = []
    if daily:
        enlargement = sandwich.small_sample_factor(sandwich.effective_blocks(spec), daily)
        models.append(
            CountModel(spec, slice(0, daily), same_day, chances.same_day, tally, enlargement, cores)
        )
    if lagged:
        apart = functools.partial(chances.days_apart, lagged)
        # Far fewer storms last than pass a threshold, so fewer blocks carry this variance.
        blocks = sandwich.effective_blocks(spec, lagged.meetings(tally.classes))
        enlargement = sandwich.small_sample_factor(blocks, size - daily)
        models.append(
            CountModel(spec, slice(daily, size), lagged.counts, apart, tally, enlargement, cores)
        )
    return models
