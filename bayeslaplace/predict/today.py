"""Which climate a prediction is for. Under a trend it is by default today's."""

import numbers
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from ..messages import listed
from ..model.spec import Spec

type When = Mapping[str, ArrayLike] | Literal["records"] | None

RECORDS: Literal["records"] = "records"
_TREND_SHARE = 0.5  # of a covariate's variance, that a straight line in time explains


def trends(spec: Spec) -> list[str]:
    """The time covariates of the margins whose past is no sample of their future."""
    days = spec.terms.days.table.select_dtypes("number")
    order = np.arange(len(days))
    return [
        name
        for name in sorted(spec.terms.covariates_of_days & set(days))
        if name == "year" or stats.linregress(order, days[name]).rvalue ** 2 > _TREND_SHARE
    ]


def _today(spec: Spec) -> dict[str, ArrayLike]:
    """The last year of the records, and each other trend's median over their last 12 months."""
    last = spec.terms.days.table.iloc[-max(round(spec.records_per_year), 1) :]
    return {
        name: last[name].quantile(1 if name == "year" else 0.5, interpolation="higher")
        for name in trends(spec)
    }


def named_in(when: When) -> dict[str, ArrayLike]:
    if when is None or (isinstance(when, str) and when == RECORDS):
        return {}
    if not isinstance(when, Mapping):
        raise TypeError(f'when= is a dict, such as {{"year": 2050}}, or "records"; got {when!r}.')
    return dict(when)


def settings(spec: Spec, when: When) -> dict[str, ArrayLike]:
    """The covariates that are set. All others vary as they do in the records.

    A user's own model is saved without its code, so its default must be the records' climate.
    """
    named = named_in(when)
    if when == RECORDS or spec.user_model or not spec.is_for_today:
        return named
    return _today(spec) | named


def in_words(spec: Spec, when: When) -> str:
    """Such as "year 2025". It is empty if the fit knows only one climate."""
    chosen = settings(spec, when)
    parts = [f"{name} {_span(values)}" for name, values in chosen.items()]
    if unset := [name for name in trends(spec) if name not in chosen]:
        parts.append(f"the records' average over {listed(unset)}")
    return ", ".join(parts)


def _span(values: ArrayLike) -> str:
    ends = np.atleast_1d(values)[[0, -1]].tolist()
    return " to ".join(dict.fromkeys(f"{v:.5g}" if isinstance(v, float) else str(v) for v in ends))


def design_life(spec: Spec, years: float, start: int | None, when: When) -> When:
    """``when`` for the calendar years of a design life, which by default begins today."""
    if not isinstance(years, numbers.Real) or not years > 0:
        raise ValueError(f"years is the length of the design life, such as 50; got {years!r}.")
    life, drifting = named_in(when), trends(spec)
    if start is not None and ("year" in life or when == RECORDS):
        raise ValueError("Give the years as start= or in when=, not both.")
    if when == RECORDS:
        return when
    if start is not None or ("year" in drifting and "year" not in life):
        first = _today(spec)["year"] if start is None else start
        life["year"] = first + np.arange(np.ceil(years))
    if unset := [name for name in drifting if name not in life]:
        raise ValueError(
            f"The risk follows a trend in {listed(unset)}, whose future the records do not tell. "
            f'Give when={{"{unset[0]}": ...}}, with its values over the design life.'
        )
    return life


def with_climate(result: xr.DataArray, spec: Spec, when: When, given: Any = None) -> xr.DataArray:
    """With the coordinate ``climate``, if the fit knows several. Given values keep their dates."""
    words = in_words(spec, when)
    if words and "time" in getattr(given, "coords", ()):
        named = [f"{name} {_span(values)}" for name, values in named_in(when).items()]
        words = ", with ".join(["that of the given dates", *named])
    return result.assign_coords(climate=words) if words else result
