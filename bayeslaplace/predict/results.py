"""Checks on what predictions are asked for, and labels on what they give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ..model.spec import Spec

_MEANINGS = {
    "day": "a return period is the mean time between days beyond the level",
    "storm": "a return period is the mean time between storms beyond the level",
    "year": "a return period is one over the chance that a year passes the level",
}


def checked_numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be a finite number or a list of them; got {values!r}.")
    return numbers


@dataclass(frozen=True)
class Periods:
    """What a return period counts, and so its link to the chance q that a record is an event.

    An event is a day above the level, or for ``"storm"`` and ``"year"`` the first day of a storm.
    With m records a year, the period is 1/(mq), or for ``"year"`` 1/(1 − (1 + κmq)^(−1/κ)). κ is
    the ``overdispersion`` of the storms a year, which is −1/m where records are independent.
    """

    per: str
    records_per_year: float
    overdispersion: float

    @classmethod
    def of(cls, spec: Spec, per: str) -> Self:
        if not isinstance(per, str) or per not in _MEANINGS:
            raise ValueError(f'per is "day", "storm" or "year"; got {per!r}.')
        independent = -1 / spec.records_per_year
        return cls(
            per, spec.records_per_year, spec.peaks.overdispersion if spec.peaks else independent
        )

    @property
    def counts_storms(self) -> bool:
        return self.per != "day"

    @property
    def caveat_of_bulk(self) -> str:
        return " Storms merge at such levels, so too many may be counted." * self.counts_storms

    @property
    def coordinate(self) -> dict:
        return {"per": ((), self.per, {"long_name": _MEANINGS[self.per]})}

    def log_chances(self, periods: np.ndarray) -> np.ndarray:
        if self.per == "year":
            if (periods <= 1).any():
                raise ValueError(
                    'With per="year" a period is one over a yearly chance, so it must exceed 1; '
                    f'got {periods.min():g}. For more frequent levels, use per="storm".'
                )
            rates = special.boxcox1p(1 / (periods - 1), self.overdispersion)
            return np.log(np.minimum(rates / self.records_per_year, 1))
        if (periods * self.records_per_year <= 1).any():
            raise ValueError(
                "Return periods are in years, and must exceed one record, "
                f"{1 / self.records_per_year:.3g} years; got {periods.min():g}."
            )
        return -np.log(self.records_per_year * periods)

    def checked(self, periods: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """A user's periods, and their log chances."""
        periods = checked_numbers("periods", periods)
        return periods, self.log_chances(periods)

    def log_frequency(self, log_chances: np.ndarray) -> np.ndarray:
        """The log of one over the period."""
        logs = log_chances + np.log(self.records_per_year)
        if self.per != "year":
            return logs
        with np.errstate(divide="ignore"):
            rates = np.exp(logs)
            kappa = self.overdispersion or 1e-12
            calm = -np.log1p(np.maximum(kappa * rates, -1)) / kappa
            return np.where(logs < -40, logs, np.log(-np.expm1(calm)))

    def years(self, log_chances: np.ndarray) -> np.ndarray:
        """The reverse of ``log_chances``. An impossible event has an infinite period."""
        with np.errstate(over="ignore"):
            return np.exp(-self.log_frequency(log_chances))

    def errors(self, log_chances: np.ndarray, relative: np.ndarray) -> np.ndarray:
        """The periods' errors, from the chances' relative ones."""
        periods = self.years(log_chances)
        step = 1e-5
        with np.errstate(invalid="ignore"):
            errors = (self.years(log_chances - step) - periods) / step * relative
        return np.where(np.isfinite(periods), errors, 0)

    def risk(self, periods: np.ndarray, years: float) -> np.ndarray:
        """The chance of an event within so many years."""
        with np.errstate(divide="ignore"):
            return -np.expm1(
                years * (np.log1p(-1 / periods) if self.per == "year" else -1 / periods)
            )


def sample_coordinates(indices: np.ndarray) -> dict:
    """Labelled by posterior draw where none repeats, so that xarray pairs results rightly."""
    labels = indices if len(np.unique(indices)) == len(indices) else np.arange(len(indices))
    return {"sample": labels, "posterior_draw": ("sample", indices)}


def labelled(
    spec: Spec,
    name: str,
    values: np.ndarray,
    dims: Sequence[str],
    coords: dict,
    units: str | None = None,
) -> xr.DataArray:
    """A result, in the data's units and direction unless other units are named."""
    if units is None and spec.options.direction < 0:
        values = -values
    attrs = {
        key: spec.records.attrs[key] for key in ("units", "source") if key in spec.records.attrs
    }
    result = xr.DataArray(values, dims=dims, coords=coords, name=name, attrs=attrs)
    if "period" in result.coords:
        result["period"].attrs["units"] = "years"
    return result if units is None else result.assign_attrs(units=units)
