"""The patterns over stations and days that a user's expressions can make.

However a model is written, the records see it only through the tail's parameters at the stations
on the days. Draws from the prior show which patterns those can take. Their coefficients are then
coordinates like a formula's, in which the likelihood is calibrated once, whatever the priors.
"""

import functools
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import constants, linalg

from ...maths.namespace import Array
from ..mixed_terms import distinct_rows
from ..unknowns import Dims, Values
from .data import TIME
from .expressions import Expressions

SIDES = ("site", "day", "both")
_FIRST_DRAWS, _SPARE_DRAWS, _MOST_PATTERNS = 32, 8, 500
_ARRAYS = ("labels", "times", "day_class", "offset")
_PLAIN = ("name", "covariates", "follows_rows", "variables", "site_covariates", "signature")
_ABSENT, _FAINT = 1e-9, 1e-6


@dataclass(frozen=True, eq=False)
class Basis:
    """``columns`` holds, by role and side, patterns on (station, k), (class of day, k) or
    (class, station, k). ``offset`` is the part of the log scale that the thresholds suggest.

    ``covariates`` are those of the days that the model reads, and it ``follows_rows`` if they do
    not explain all its changes in time. ``variables`` are its free ones, and its ``signature``
    tells it from models with other priors.
    """

    name: str
    labels: np.ndarray
    times: np.ndarray
    day_class: np.ndarray
    offset: np.ndarray
    columns: dict[tuple[str, str], np.ndarray]
    covariates: tuple[str, ...]
    follows_rows: bool
    variables: Dims
    site_covariates: tuple[str, ...]
    signature: tuple[float, ...]

    @functools.cached_property
    def first_days(self) -> np.ndarray:
        return np.unique(self.day_class, return_index=True)[1]

    def sides(self, role: str) -> list[str]:
        return [side for side in SIDES if (role, side) in self.columns]

    def design(self, role: str, classes: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """For these cells: a column of ones, and then the role's patterns."""
        cells = {"site": (sites,), "day": (classes,), "both": (classes, sites)}
        patterns = [self.columns[role, side][cells[side]] for side in self.sides(role)]
        return np.column_stack([np.ones(len(sites)), *patterns])

    def reader(self, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fewest days and stations at which a role's values fix its coefficients, and the
        matrix that turns the one into the other."""
        count = len(self.first_days)
        rng = np.random.default_rng(0)
        over_days = [np.ones((count, 1))]
        for side in (side for side in self.sides(role) if side != "site"):
            flat = self.columns[role, side].reshape(count, -1)
            width = 2 * self.columns[role, side].shape[-1]
            over_days.append(flat @ rng.standard_normal((flat.shape[1], width)))
        classes, sites = np.meshgrid(_pivot_rows(np.hstack(over_days)), np.arange(len(self.labels)))
        classes, sites = classes.ravel(), sites.ravel()
        design = self.design(role, classes, sites)
        cells = _pivot_rows(design)
        return self.first_days[classes[cells]], sites[cells], np.linalg.pinv(design[cells])

    def coefficients(self, role: str, at_cells: Array) -> tuple[Array, Values]:
        """The mean and each side's coefficients, from the values at the ``reader``'s cells."""
        _, sites, matrix = self.reader(role)
        stacked = (at_cells - (role == "scale") * self.offset[sites]) @ matrix.T
        by_side = {}
        start = 1
        for side in self.sides(role):
            stop = start + self.columns[role, side].shape[-1]
            by_side[side] = stacked[..., start:stop]
            start = stop
        return stacked[..., 0], by_side

    def as_dataset(self) -> xr.Dataset:
        arrays = {name: (f"{name}_axis", getattr(self, name)) for name in _ARRAYS}
        patterns = {
            f"pattern_{i}": ([f"pattern_{i}_axis_{j}" for j in range(columns.ndim)], columns)
            for i, columns in enumerate(self.columns.values())
        }
        plain = {name: getattr(self, name) for name in _PLAIN} | {"keys": list(self.columns)}
        return xr.Dataset(arrays | patterns, attrs={"about": json.dumps(plain)})

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> "Basis":
        plain = json.loads(saved.attrs["about"])
        keys = map(tuple, plain.pop("keys"))
        plain["columns"] = {key: saved[f"pattern_{i}"].to_numpy() for i, key in enumerate(keys)}
        plain["variables"] = {name: tuple(dims) for name, dims in plain["variables"].items()}
        plain |= {name: tuple(items) for name, items in plain.items() if isinstance(items, list)}
        return cls(**plain | {name: saved[name].to_numpy() for name in _ARRAYS})


def _pivot_rows(design: np.ndarray) -> np.ndarray:
    """As many rows as there are columns, as unlike each other as can be."""
    return linalg.qr(design.T, mode="r", pivoting=True)[1][: design.shape[1]]


def day_classes(expressions: Expressions, rng: np.random.Generator) -> tuple[np.ndarray, bool]:
    """The classes of days that the model cannot tell apart; and whether it follows rows."""
    covariates = expressions.covariates.values()
    days = np.arange(expressions.day_count)
    table = pd.DataFrame({c.name: c.values for c in covariates if c.dims == TIME}, days)
    draws = expressions.prior_draws(3, rng)
    weights = rng.uniform(1, 2, expressions.station_count)

    def marks(shift: int) -> np.ndarray:
        linked = np.concatenate(list(expressions.recorded(draws, days, shift).values()))
        return np.nan_to_num(linked, posinf=0, neginf=0) @ weights

    # If the covariates say all, then moving them along the days moves the tail with them.
    plain = marks(0)
    shift = int(len(days) / constants.golden)
    if np.allclose(marks(shift), np.roll(plain, shift, axis=1), rtol=1e-12, atol=1e-9):
        return distinct_rows(table)[1], False
    return distinct_rows(table.join(pd.DataFrame(plain.T)))[1], True


def patterns(
    expressions: Expressions, day_class: np.ndarray, offset: np.ndarray, rng: np.random.Generator
) -> dict[tuple[str, str], np.ndarray]:
    """Prior draws are added until they bring nothing new."""
    first = np.unique(day_class, return_index=True)[1]
    weights = np.bincount(day_class) / len(day_class)
    count = _FIRST_DRAWS
    seen: dict[tuple[str, str], list[np.ndarray]] = {}
    while True:
        draws = expressions.prior_draws(count, rng)
        usable = 0
        for row in range(count):
            one = {name: values[row : row + 1] for name, values in draws.items()}
            by_role = expressions.recorded(one, first)
            if all(np.isfinite(values).all() for values in by_role.values()):
                usable += 1
                for role, (values,) in by_role.items():
                    for side, part in _split(values - (role == "scale") * offset, weights).items():
                        seen.setdefault((role, side), []).append(part)
        if usable < count / 4:
            raise ValueError(
                "Most draws from your priors give a tail that is not finite, or a parameter "
                "outside its bounds, such as a negative shape. Narrow the priors."
            )
        columns = {key: _spanning(np.array(parts)) for key, parts in seen.items()}
        if sum(span.shape[-1] for span in columns.values()) > _MOST_PATTERNS:
            raise ValueError(
                f"Your tail can vary over stations and days in more than {_MOST_PATTERNS} ways, "
                "too many to calibrate. Use fewer effects, such as one per season and not per day."
            )
        if all(span.shape[-1] + _SPARE_DRAWS <= len(seen[key]) for key, span in columns.items()):
            return dict(sorted(columns.items(), key=lambda item: SIDES.index(item[0][1])))
        if count > 4 * _MOST_PATTERNS:  # a pattern that few draws show, and those all differ
            return columns
        count *= 2


def _split(values: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """What varies by station, by class of day and by both, where any does; each of norm 1."""
    by_site = weights @ values
    by_day = values.mean(axis=1)
    mean = by_site.mean()
    least = _ABSENT * (1 + np.abs(values).max())
    parts = by_site - mean, by_day - mean, values - by_site - by_day[:, None] + mean
    return {
        side: part / np.linalg.norm(part)
        for side, part in zip(SIDES, parts, strict=True)
        if np.abs(part).max() > least
    }


def _spanning(parts: np.ndarray) -> np.ndarray:
    """Orthogonal columns. Many of them are scaled like an effect per station or season."""
    _, singular_values, rows = np.linalg.svd(parts.reshape(len(parts), -1), full_matrices=False)
    rows = rows[singular_values > _FAINT * singular_values[0]]
    return (rows.T * np.sqrt(rows.shape[1] / len(rows))).reshape(*parts.shape[1:], -1)
