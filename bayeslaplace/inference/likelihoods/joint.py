"""Margins and field in one likelihood: the tail's parameters give each exceedance its interval."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ...maths.namespace import Array, Namespace
from ...maths.newton import Peak
from ...model.inputs import Inputs
from ...model.layout import Layout
from ...model.margins import MarginData
from ...model.spec import Spec
from ...model.unknowns import Values
from .adjusted import AdjustedWhole
from .latent_storms import Intervals, LatentStorms
from .margin_scores import MarginScores
from .sandwich import RIDGE, of_blocks


class Joint(LatentStorms, AdjustedWhole):
    """The tail's shape then also transforms the scatter within storms, so the field moves it."""

    parts = ("joint",)

    def __init__(self, spec: Spec) -> None:
        options, margins = spec.options, spec.margins
        if options.exceedance != "max" or isinstance(options.threshold, Mapping):
            raise ValueError(
                'inference="joint" censors each value at the tail\'s threshold, so it takes no '
                "other exceedance set, and a threshold per station goes in the tail's above=."
            )
        if spec.terms.varies_in_time:
            raise ValueError(
                'Time covariates and season effects need inference="pairs", "latent" or '
                '"two-stage".'
            )
        calm, high = margins.data.calm, margins.data.high
        cell = np.where(margins.exceeds, margins.cell - len(calm.site), -1)
        super().__init__(spec, cell, high.value - high.cut, margins.data)

    def intervals(self, layout: Layout, source: Inputs, values: Values, xp: Namespace) -> Intervals:
        assert isinstance(source, MarginData)
        high, storage = source.high, self.field.storage

        def on_field_scale(log_survival: Array) -> Array:
            return self.field.levels(storage.level(log_survival, xp), values, xp)

        at_cuts = layout.predictors.at_stations(values, xp).log_survival(source.site_cut, xp)
        tails = source.tails(layout.predictors, values, xp)[1]
        at_lower, at_upper = tails.interval(high.value, high.cut, high.resolution, xp)
        is_exact = 1.0 * (high.resolution <= 0)
        of_field = self.field.log_margin_density(storage.level(at_lower, xp), values, xp)
        lower = on_field_scale(at_lower)
        return Intervals(
            on_field_scale(at_cuts),
            lower,
            xp.where(is_exact, lower, on_field_scale(at_upper)),
            is_exact,
            is_exact * (tails.log_density(high.value, xp) - of_field),
        )

    def daily_parts(self, values: Values, days: NDArray | None = None) -> dict[str, NDArray]:
        return {"joint": self.integrated(values, days)}

    def grouped_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        return self.summed_scores(point, groups)

    def peak(self, near: Peak | None = None) -> Peak:
        margins, of_field = MarginScores(self.spec), self.spec.layout.of_field
        position = len(self.spec.predictors.unknowns)
        penalty = np.insert(margins.pull, position, np.full(len(of_field), RIDGE))
        if near and not self.effects:
            return self.peak_from(near.point, penalty)
        return self.peak_from(
            np.insert(margins.peak().point, position, self.start[of_field]), penalty
        )

    def score_variance(self, peak: Peak, cores: int | None) -> NDArray:
        return of_blocks(self.summed_scores(peak.point, self.spec.blocks))
