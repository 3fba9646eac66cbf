"""Checks on what predictions are asked for, and labels on what they give."""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..model.problem import Problem


def checked_numbers(name: str, values: ArrayLike) -> np.ndarray:
    try:
        numbers = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be a finite number or a list of them; got {values!r}.")
    return numbers


def log_daily_chances(problem: Problem, periods: np.ndarray) -> np.ndarray:
    """The log chance per record of an event with these return periods."""
    per_year = problem.settled.records_per_year
    if (periods * per_year <= 1).any():
        raise ValueError(
            f"Return periods are in years, and must exceed one record, {1 / per_year:.3g} years; "
            f"got {periods.min():g}."
        )
    return -np.log(per_year * periods)


def years_between(problem: Problem, log_chances: np.ndarray) -> np.ndarray:
    """The reverse of ``log_daily_chances``. An impossible event has an infinite period."""
    with np.errstate(over="ignore"):
        return np.exp(-log_chances) / problem.settled.records_per_year


def sample_coordinates(indices: np.ndarray) -> dict:
    """Labelled by posterior draw where none repeats, so that xarray pairs results rightly."""
    labels = indices if len(np.unique(indices)) == len(indices) else np.arange(len(indices))
    return {"sample": labels, "posterior_draw": ("sample", indices)}


def labelled(
    problem: Problem,
    name: str,
    values: np.ndarray,
    dims: Sequence[str],
    coords: dict,
    units: str | None = None,
) -> xr.DataArray:
    """A result, in the data's units and direction unless other units are named."""
    if units is None and problem.options.direction < 0:
        values = -values
    attrs = {
        key: problem.records.attrs[key]
        for key in ("units", "source")
        if key in problem.records.attrs
    }
    result = xr.DataArray(values, dims=dims, coords=coords, name=name, attrs=attrs)
    if "period" in result.coords:
        result["period"].attrs["units"] = "years"
    return result if units is None else result.assign_attrs(units=units)


def progress(items: Sequence | np.ndarray, description: str, shown: bool) -> Iterable:
    from rich.console import Console
    from rich.progress import track

    return (
        track(items, description, console=Console(stderr=True), transient=True) if shown else items
    )
