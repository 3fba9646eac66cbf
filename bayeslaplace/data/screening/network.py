"""What every check is given, and what it hands back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..calendar import day_numbers, has_dates
from ..floors import FLOOR
from ..positions import unit_vectors


@dataclass(frozen=True)
class Suspect:
    """Something odd about one station, or about all of them when `site` is None."""

    kind: str
    site: str | None
    message: str
    start: str | None = None
    end: str | None = None
    value: float = np.nan
    moves_fit: bool = True


class Network:
    """Records as plain arrays, and the quantile level above which they shape a fit."""

    def __init__(
        self, data: xr.DataArray, threshold: float = 0.975, extremes: str = "high"
    ) -> None:
        if not isinstance(data, xr.DataArray) or set(data.dims) != {"time", "site"}:
            raise ValueError(
                "Screening needs a DataArray with dims (time, site), as read_stations returns."
            )
        if not 0 < threshold < 1:
            raise ValueError(f"threshold is a quantile level between 0 and 1, not {threshold}.")
        if "time" in data.indexes and not data.indexes["time"].is_monotonic_increasing:
            data = data.sortby("time")
        self.data = data.transpose("time", "site")
        self.values = np.asarray(self.data.values, dtype=float)
        self.sites = [str(site) for site in data["site"].values]
        self.threshold = threshold
        if extremes not in ("high", "low"):
            raise ValueError(f'extremes must be "high" or "low"; got {extremes!r}.')
        self.direction = 1 if extremes == "high" else -1

    def upward(self) -> "Network":
        """With its extremes turned into high values."""
        return self if self.direction > 0 else self._negated()

    def both_ends(self) -> tuple["Network", "Network"]:
        return self, self._negated()

    def _negated(self) -> "Network":
        return Network(-self.data.drop_vars(FLOOR, errors="ignore"), self.threshold)

    @cached_property
    def days(self) -> NDArray[np.intp]:
        return day_numbers(self.data["time"])

    @cached_property
    def months(self) -> NDArray[np.intp]:
        """Each row's month of the year, or 0 without dates."""
        time = self.data["time"]
        return time.dt.month.to_numpy() if has_dates(time) else np.zeros(time.size, int)

    def day(self, row: int) -> str:
        return str(self.data["time"].values[row])[:10]

    def coordinates(self, *names: str) -> np.ndarray | None:
        """The named coordinates as columns, if the data have them all."""
        if not all(
            name in self.data.coords and self.data[name].dims == ("site",) for name in names
        ):
            return None
        return np.column_stack([self.data[name].values for name in names]).astype(float)

    @cached_property
    def floors(self) -> np.ndarray:
        """The level under which each station's calm days lie, or NaN if it has none."""
        floors = self.coordinates(FLOOR)
        return np.full(len(self.sites), np.nan) if floors is None else floors[:, 0]

    @cached_property
    def ordered(self) -> list[np.ndarray]:
        """Each station's values, ascending."""
        return [np.sort(column[np.isfinite(column)]) for column in self.values.T]

    @cached_property
    def _points(self) -> NDArray[np.float64] | None:
        degrees = self.coordinates("lon", "lat")
        return self.coordinates("x", "y") if degrees is None else unit_vectors(degrees)

    def quantile(self, column: int, level: float) -> float:
        ordered = self.ordered[column]
        return ordered[int(level * ordered.size)] if ordered.size else np.nan

    def neighbours(
        self, column: int, most: int = 5, among: NDArray[np.bool_] | None = None
    ) -> np.ndarray:
        """The nearest other stations, or all of them when positions are unknown."""
        others = np.delete(np.arange(len(self.sites)), column)
        others = others if among is None else others[among[others]]
        if (points := self._points) is None:
            return others
        distances = np.linalg.norm(points[others] - points[column], axis=1)
        return others[np.argsort(distances, kind="stable")[:most]]
