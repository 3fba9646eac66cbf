"""Likelihoods in two parts: the margins from the values, and the field from their ranks.

The margins never learn from the field, so a flaw in the field cannot move a site's levels.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable
from scipy import linalg

from ...blocks.log_density import Term
from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY
from ...model.layout import Layout
from ...model.unknowns import Values
from . import sandwich
from .base import Calibration, Likelihood
from .margin_calibration import calibrate_margins
from .margin_scores import MarginScores
from .peak_margins import calibrate_peaks, peak_scores


class Separable(Likelihood):
    """The margins enter by their calibrated normal approximation. A subclass adds the field."""

    parts: ClassVar[tuple[str, ...]] = ("margins", "dependence")
    takes_peaks = True

    @abstractmethod
    def calibrate_field(self, cores: int | None) -> Calibration:
        """That of the field's coordinates alone."""

    @abstractmethod
    def field_density(
        self,
        field: Calibration,
        layout: Layout,
        coordinates: list[TensorVariable],
        approximate: bool,
    ) -> Term:
        """As ``log_density``, of those coordinates."""

    @abstractmethod
    def daily_dependence(self, values: Values, days: NDArray | None = None) -> NDArray:
        """The field's part of ``daily_parts``."""

    @abstractmethod
    def field_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        """The field's part of ``grouped_scores``, at its own coordinates."""

    @property
    def marginalises_effects(self) -> bool:
        """A user's priors for them need not be normal, and the evidence of history is not."""
        return self.spec.user_model is None and self.spec.history is None

    def calibrate_margins(self) -> Calibration:
        return (calibrate_peaks if self.spec.peaks else calibrate_margins)(self.spec)

    def calibrate(self, cores: int | None) -> Calibration:
        """The two parts are calibrated apart. Great storms raise the estimates of both, which
        move an areal level in opposite ways, so that errs on the wide side."""
        spec = self.spec
        if spec.options.adjust and spec.is_spatial:
            sandwich.check_blocks(spec)
        margins, likelihood = self.calibrate_margins(), self
        if spec.terms.varies_in_time and not spec.trend:  # which has its first fit already
            first_fit = spec.margin_layout.all.read(margins.centre, {}, NUMPY)
            likelihood = type(self)(spec.detrended_at(first_fit))
        field, of_field = likelihood.calibrate_field(cores), spec.layout.of_field
        of_margins = np.delete(np.arange(len(spec.start)), of_field)
        order = np.argsort(np.concatenate([of_margins, of_field]))
        grid = np.ix_(order, order)
        return Calibration(
            field.spec,
            (margins, field),
            np.concatenate([margins.centre, field.centre])[order],
            linalg.block_diag(margins.precision, field.precision)[grid],
            linalg.block_diag(margins.influence, field.influence)[grid],
            field.integration_shift,
        )

    def log_density(
        self, calibration: Calibration, layout: Layout, values: Values, approximate: bool
    ) -> list[Term]:
        margins, field = calibration.adjustment
        if self.marginalises_effects:
            of_margins = margins.adjustment.marginal_density(layout, values)
        else:
            of_margins = margins.adjustment.log_density(layout, values)
        if not len(layout.field):
            return of_margins
        coordinates = layout.field.coordinates(values, TENSOR)
        return [*of_margins, self.field_density(field, layout, coordinates, approximate)]

    def recover_effects(
        self, calibration: Calibration, draws: Values, rng: np.random.Generator, cores: int | None
    ) -> Values:
        if not (self.marginalises_effects and self.spec.layout.effects):
            return {}
        margins, _ = calibration.adjustment
        return margins.adjustment.draw_effects(self.spec, draws, rng, cores)

    def daily_parts(self, values: Values, days: NDArray | None = None) -> dict[str, NDArray]:
        return {
            "margins": self.spec.margins.by_day(self.spec.cell_terms(values)),
            "dependence": self.daily_dependence(values, days),
        }

    def margin_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        """On (group, coordinate), with 0 for the field."""
        spec, of_field = self.spec, self.spec.layout.of_field
        if spec.peaks:
            scores = peak_scores(spec, groups)
        else:
            counts = spec.margins.by_group(groups)
            scores = MarginScores(spec).expand(np.delete(point, of_field), counts)[0]
        return np.insert(scores, [len(spec.predictors.unknowns)] * len(of_field), 0.0, axis=1)

    def grouped_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        scores, of_field = self.margin_scores(point, groups), self.spec.layout.of_field
        if len(of_field):
            scores[:, of_field] = self.field_scores(point[of_field], groups)
        return scores
