"""The latent Laplace field, in which the ranks give each exceedance its interval."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...maths.namespace import Array, Namespace
from ...maths.newton import Peak
from ...model.inputs import Inputs
from ...model.layout import Layout
from ...model.margins import FEWEST_EXCEEDANCES
from ...model.ranks import Ranks, with_dry_spells_ordered
from ...model.spec import Spec
from ...model.unknowns import Values
from ..threads import in_threads
from .adjusted import AdjustedField
from .base import Likelihood
from .latent_storms import Intervals, LatentStorms
from .sandwich import RIDGE, SEED

_RESAMPLES = 100


@dataclass(frozen=True)
class RankEdges(Inputs):
    """Each station's threshold and each cell's ends, on the scale on which ranks are stored."""

    thresholds: Array
    lower: Array
    upper: Array


class Latent(LatentStorms, AdjustedField):
    """The tail has its own likelihood, so it cannot be bent to fit the scatter within storms."""

    def __init__(self, spec: Spec) -> None:
        options = spec.options
        if options.exceedance != "max" or isinstance(options.threshold, Mapping):
            raise ValueError(
                'inference="latent" censors every station at the same quantile, so it takes no '
                "other exceedance set, and one threshold= for all stations."
            )
        if options.threshold <= 0.5:
            raise ValueError("threshold must be above 0.5 to pick out extremes; 0.975 is usual.")
        steady = with_dry_spells_ordered(spec.detrending(spec.values))
        chances = Ranks(steady).probabilities()
        # A value tied with a station's lowest, such as a dry day, is never an exceedance.
        exceeds = (chances > options.threshold) & (steady > np.nanmin(steady, axis=0))
        if (events := exceeds.any(axis=1).sum()) < FEWEST_EXCEEDANCES:
            raise ValueError(
                f"Too few exceedances: {events} days have one, and dependence needs at least "
                f"{FEWEST_EXCEEDANCES}. Lower the threshold, or use longer records."
            )
        self._day, station = exceeds.nonzero()
        cells, self._cell = np.unique(station + chances[exceeds], return_inverse=True)
        self._station = cells.astype(int)  # cells rise through each station in turn
        cell = np.full(exceeds.shape, -1)
        cell[exceeds] = self._cell
        self.spec = spec
        super().__init__(spec, cell, cells % 1, self._edges(np.ones(len(cell))))

    def _edges(self, day_weights: NDArray) -> RankEdges:
        """Tied values share the interval that their ranks span, when each day has that weight."""
        spec, station = self.spec, self._station
        counts = np.bincount(self._cell, day_weights[self._day])
        exceedances = np.bincount(station, counts, minlength=len(spec.stations))
        higher = exceedances.cumsum()[station] - counts.cumsum()
        records = day_weights @ spec.margins.present

        def level(above: NDArray, total: NDArray) -> NDArray:
            return spec.options.spatial.field.storage.level(np.log((above + 0.5) / (total + 1)))

        return RankEdges(
            level(exceedances, records),
            level(higher + counts, records[station]),
            level(higher, records[station]),
        )

    def intervals(self, layout: Layout, source: Inputs, values: Values, xp: Namespace) -> Intervals:
        assert isinstance(source, RankEdges)
        stored = source.thresholds, source.lower, source.upper
        thresholds, lower, upper = (self.field.levels(edge, values, xp) for edge in stored)
        nothing = np.zeros(len(self._station))
        return Intervals(thresholds, lower, upper, is_exact=nothing, log_jacobian=nothing)

    def describe_events(self) -> str:
        level = self.spec.options.threshold
        return f"{self.is_event.sum():,} days on which some station passes its {level} level"

    def conflict(self, other: Likelihood, columns: NDArray) -> str:
        if not isinstance(other, Latent):
            return "only one of them censors the values under its thresholds"
        is_same = self.spec.options.threshold == other.spec.options.threshold
        return "" if is_same else "their thresholds censor different values"

    def daily_dependence(self, values: Values, days: NDArray | None = None) -> NDArray:
        return self.integrated(values, days)

    def field_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        return self.summed_scores(point, groups)

    def peak(self, near: Peak | None = None) -> Peak:
        return self.peak_from(near.point if near else self.start, np.full(len(self.start), RIDGE))

    def score_variance(self, peak: Peak, cores: int | None) -> NDArray:
        """The ranks are estimates too, so each resample of blocks is ranked afresh. It is a
        Bayesian bootstrap, which leaves no cell empty."""
        blocks = self.spec.blocks

        def score(block_weights: NDArray) -> NDArray:
            weights = block_weights[blocks] / block_weights.mean()
            return weights @ self.daily_scores(peak.point, self._edges(weights))

        resamples = np.random.default_rng(SEED).standard_exponential((_RESAMPLES, blocks.max() + 1))
        return np.atleast_2d(np.cov(np.transpose(in_threads(score, resamples, cores))))
