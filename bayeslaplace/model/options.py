"""Everything that a user chose for a model, checked."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import xarray as xr

from ..maths.censored import KINDS
from .component import Component
from .correlations import CorrelationFamily
from .fields import SMALLEST_STORM_SHAPE, FieldFamily, check_field, field_family, tabulates_field
from .history import Events
from .priors import Setting, check_setting, is_fixed
from .spatial import Spatial
from .tails import TailFamily

DIRECTIONS = {"high": 1, "low": -1}


@dataclass(frozen=True)
class Options(Component):
    """The arguments of ``Model`` after the data."""

    margins: TailFamily
    correlation: CorrelationFamily
    threshold: float | Mapping[str, float]
    field: str | FieldFamily
    inference: str
    adjust: bool
    exceedance: str
    exceedance_site: str | None
    storm_shape: Setting
    records_per_year: float | None
    block_days: int
    extremes: str = "high"
    history: Events = ()
    lasting: bool = False
    drift: bool = False
    storm_size_km: Setting | bool = False  # only fits of format 3 can have one
    range_formula: str | None = None
    smallest_scale_km: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.margins, TailFamily):
            raise TypeError(
                "margins must be a tail, such as bl.GeneralisedWeibullTail(), bl.WeibullTail() or "
                f"bl.ParetoTail(); got {self.margins!r}."
            )
        if not isinstance(self.correlation, CorrelationFamily):
            raise TypeError(
                "correlation must be a family such as bl.Exponential(), bl.Stable() or "
                f"bl.Matern(); got {self.correlation!r}."
            )
        for name, allowed in {"exceedance": KINDS, "extremes": tuple(DIRECTIONS)}.items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}; got {getattr(self, name)!r}.")
        for level in (
            self.threshold.values() if isinstance(self.threshold, Mapping) else [self.threshold]
        ):
            if not (is_fixed(level) and 0 < level < 1):
                raise ValueError(
                    f"threshold is a quantile level between 0 and 1, such as 0.975; got {level!r}. "
                    "For a threshold in the data's units, use bl.WeibullTail(above=...)."
                )
            if self.extremes == "low" and level <= 0.5:
                raise ValueError(
                    'With extremes="low" too, threshold is the share of days that are not extreme: '
                    f"give {1 - level:g} for the lowest {level:g}."
                )
        check_setting("storm_shape", self.storm_shape, SMALLEST_STORM_SHAPE)
        for name in ("records_per_year", "block_days"):
            value = getattr(self, name)
            if (value is not None or name == "block_days") and not (
                is_fixed(value) and 1 <= value <= 366
            ):
                raise ValueError(f"{name} must be a number from 1 to 366; got {value!r}.")
        if not (is_fixed(self.smallest_scale_km) and 0 <= self.smallest_scale_km < math.inf):
            raise ValueError(
                f"smallest_scale_km must be a distance from 0; got {self.smallest_scale_km!r}."
            )
        self._check_storms()
        if not self.spatial.field.has_fixed_margins and self.exceedance == "sum":
            raise ValueError(
                f"With the {self.spatial.field.name} field the sum has no fixed threshold: choose "
                "another exceedance set."
            )
        super().__post_init__()

    def _check_storms(self) -> None:
        for name in ("lasting", "drift"):
            if not isinstance(value := getattr(self, name), bool):
                raise TypeError(f"{name} must be True or False; got {value!r}.")
        if self.drift and not self.lasting:
            raise ValueError("drift=True moves storms from day to day, so it needs lasting=True.")
        check_field(self.field, self.inference, self.lasting)
        if not isinstance(self.range_formula, str | None):
            raise TypeError(
                f'range_formula is a formula, such as "harmonics(1)"; got {self.range_formula!r}.'
            )

    @functools.cached_property
    def spatial(self) -> Spatial:
        of_storms = self.storm_size_km, self.range_formula is not None, self.lasting, self.drift
        field = field_family(self.field, self.storm_shape)
        return Spatial(self.correlation, field, *of_storms, tabulates_field(self.inference))

    def for_part(self, records: xr.DataArray, records_per_year: float) -> "Options":
        """For a refit to some of the stations and days, in a year as long as the whole fit's."""
        kept = tuple(event for event in self.history if event["site"] in records["site"].values)
        return replace(self, history=kept, records_per_year=min(records_per_year, 366))

    @property
    def direction(self) -> int:
        """What the records are multiplied by, so that their extremes are high values."""
        return DIRECTIONS[self.extremes]
