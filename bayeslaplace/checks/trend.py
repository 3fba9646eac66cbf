"""Whether the extremes have a trend over the years, which a stationary fit would miss."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from ..data.calendar import has_dates
from ..model.peaks.quantile_regression import QuantileRegression, moves_by_ratios
from ..model.peaks.tail import HIGH_DAYS

_FEWEST_YEARS = 10
_NULL_DRAWS = 2000


@dataclass(frozen=True)
class TrendTest:
    """The stations' mean change per decade, in the records' units or else in percent. Its error is
    a sandwich over whole years of the whole network, since stations share their hot years."""

    change: float
    error: float
    degrees_of_freedom: float
    by_ratios: bool

    @classmethod
    def of(cls, records: xr.DataArray, direction: int, records_per_year: float) -> Self | None:
        """None if the records are too short to tell."""
        if not has_dates(records["time"]):
            return None
        year = records["time"].dt.year.to_numpy()
        if len(np.unique(year)) < _FEWEST_YEARS:
            return None
        by_ratios = moves_by_ratios(records.to_numpy())
        column = (year[:, None] - year.mean()) / year.std()
        quantile = max(1 - HIGH_DAYS / records_per_year, 0.5)
        regression = QuantileRegression.of(records, direction, column, quantile, by_ratios)
        if regression is None:
            return None
        (slopes,), unit = regression.slopes, 10 / year.std() * (100 if by_ratios else 1)
        error = np.linalg.norm(slopes.influence @ slopes.weights)
        change = slopes.value @ slopes.weights
        return cls(unit * change, unit * error, slopes.degrees_of_freedom, by_ratios)

    @property
    def p_value(self) -> float:
        return float(2 * stats.t.sf(abs(self.change) / self.error, self.degrees_of_freedom))

    @property
    def without_a_trend(self) -> NDArray:
        """Evenly spaced quantiles of the change that chance alone would give."""
        shares = (np.arange(_NULL_DRAWS) + 0.5) / _NULL_DRAWS
        return self.error * stats.t.ppf(shares, self.degrees_of_freedom)

    def as_evidence(self) -> xr.Dataset:
        label = "change per decade" + " in percent" * self.by_ratios
        return xr.Dataset(
            {
                "trend_observed": ("change", [self.change]),
                "trend": (("null_draw", "change"), self.without_a_trend[:, None]),
            },
            {"change": [label]},
        )
