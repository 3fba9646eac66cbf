"""The likelihood of one station: its margin, and no field."""

import numpy as np
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from ...blocks.log_density import Term
from ...blocks.ops import TENSOR
from ...maths.newton import Peak
from ...model.layout import Layout
from ...model.spec import Spec
from ...model.unknowns import Values
from .adjusted import AdjustedWhole
from .base import Calibration, Effort
from .margin_scores import MarginScores
from .sandwich import of_blocks
from .separable import Separable


class OneStation(AdjustedWhole):
    """One record holds too few exceedances for a normal approximation, so it keeps its cells."""

    parts = ("margins",)

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.is_event = np.any(spec.margins.exceeds, axis=1)

    def effort(self) -> Effort:
        return Effort(1000, 400, 0.9)

    def plain_density(self, layout: Layout, values: Values) -> TensorVariable:
        cells = self.spec.margins.data.shared()
        terms = cells.terms(cells.tails(layout.predictors, values, TENSOR), TENSOR)
        return (terms * cells.count).sum()

    def daily_parts(self, values: Values, days: NDArray | None = None) -> dict[str, NDArray]:
        return {"margins": self.spec.margins.by_day(self.spec.cell_terms(values))}

    def peak(self, near: Peak | None = None) -> Peak:
        return MarginScores(self.spec, pools_effects=False).peak()

    def grouped_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        return MarginScores(self.spec).expand(point, self.spec.margins.by_group(groups))[0]

    def score_variance(self, peak: Peak, cores: int | None) -> NDArray:
        return of_blocks(self.grouped_scores(peak.point, self.spec.blocks))


class OneStationOfPeaks(Separable):
    """The tail of peaks, and no field."""

    parts = ("margins",)

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.is_event = np.any(spec.margins.exceeds, axis=1)

    def effort(self) -> Effort:
        return Effort(600, 200, 0.9)

    def calibrate_field(self, cores: int | None) -> Calibration:
        return Calibration.of_nothing(self.spec)

    def field_density(
        self,
        field: Calibration,
        layout: Layout,
        coordinates: list[TensorVariable],
        approximate: bool,
    ) -> Term:
        return TENSOR.asarray(0.0)

    def daily_dependence(self, values: Values, days: NDArray | None = None) -> NDArray:
        return np.zeros(len(self.is_event))

    def field_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        return np.empty((groups.max() + 1, 0))

    def daily_parts(self, values: Values, days: NDArray | None = None) -> dict[str, NDArray]:
        return {"margins": self.spec.margins.by_day(self.spec.cell_terms(values))}
