"""Correlation matrices for fixed parameters, tabulated where there are many pairs."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.spatial.distance import pdist, squareform

from .closeness import closeness
from .compiling import kernel
from .correlation import rotate
from .normal_law import FUSED, logs

_LOG_DISTANCES = np.arange(-14, 11.6, 0.05)  # 1 mm to 100,000 km
_TABULATE_ABOVE = 2000
_JITTER = 1e-5  # outweighs the table's error, where a smallest scale makes the field smooth


@kernel(nogil=True, inline="always")
def _at_log(table: np.ndarray, log_squared_distance: float) -> float:
    if log_squared_distance == -np.inf:
        return table[0, 4]
    place = (0.5 * log_squared_distance - _LOG_DISTANCES[0]) * (1 / 0.05)
    place = min(max(place, 0.0), len(table) - 1e-9)
    piece = np.uint32(place)
    f = place - piece
    return ((table[piece, 0] * f + table[piece, 1]) * f + table[piece, 2]) * f + table[piece, 3]


@kernel(nogil=True, inline="always")
def tabulated(table: np.ndarray, squared_distance: float) -> float:
    """The correlation, from the cubic pieces of ``Correlation.table``."""
    return _at_log(table, np.log(squared_distance))


@kernel(**FUSED)
def _tabulated_matrix(
    table: np.ndarray, a: np.ndarray, b: np.ndarray, is_square: bool
) -> np.ndarray:
    matrix = np.empty((len(a), len(b)))
    squares = np.empty(len(b))
    for i in range(len(a)):
        row = matrix[i, : i + 1 if is_square else len(b)]
        for j in range(len(row)):
            squares[j] = (a[i, 0] - b[j, 0]) ** 2 + (a[i, 1] - b[j, 1]) ** 2
        logs(squares[: len(row)], row)
        for j in range(len(row)):
            row[j] = _at_log(table, row[j])
    for i in range(len(a) if is_square else 0):
        for j in range(i + 1, len(a)):
            matrix[i, j] = matrix[j, i]
    return matrix


@functools.cache
def _spline_slopes() -> sparse.csr_array:
    """From a cubic spline's values at the knots to its slopes there."""
    knots = np.arange(len(_LOG_DISTANCES))
    slopes = CubicSpline(knots, np.eye(len(knots)))(knots, 1)
    return sparse.csr_array(np.where(np.abs(slopes) < 1e-20, 0, slopes))


@dataclass(frozen=True)
class Correlation:
    """A correlation function of places (east, north) in km, with numbers for parameters.

    ``formula`` takes the distance over the range. A field is tabulated if it ``is_rough``, or has
    a nugget or a smallest scale. Others are nearly singular, and the table's error of 1e-7 matters.

    Under ``smallest_km``, δ, the field is smooth. With ρ the correlation of points, it is
    ρ(√(d² + δ²)) + (1 − ρ(δ))·exp(−d²/δ²): what varies within δ, nugget included, varies at δ.
    """

    formula: Callable[[np.ndarray], np.ndarray]
    range_km: float
    anisotropy_ratio: float = 1.0
    anisotropy_bearing: float = 0.0
    nugget: float = 0.0
    is_rough: bool = True
    smallest_km: float = 0.0

    @functools.cached_property
    def of_points(self) -> "Correlation":
        """Without a smallest scale, as for stations: real ones may differ however close."""
        return replace(self, smallest_km=0.0) if self.smallest_km else self

    def at_distance(self, distance: np.ndarray) -> np.ndarray:
        """Between two different sites that far apart along the bearing."""
        if self.smallest_km:
            smallest = self.smallest_km * np.sqrt(self.anisotropy_ratio)
            wide = self.of_points.at_distance(np.hypot(distance, smallest))
            local_share = 1 - self.of_points.at_distance(np.array(smallest))
            return (1 - _JITTER) * (wide + local_share * np.exp(-((distance / smallest) ** 2)))
        h = np.maximum(distance / self.range_km, 1e-280)
        return (1 - self.nugget) * np.where(distance > 0, self.formula(h), 1.0)

    def stretched(self, log_factor: float) -> "Correlation":
        """With a longer range."""
        return replace(self, range_km=self.range_km * np.exp(log_factor)) if log_factor else self

    def of_pairs(
        self, places: np.ndarray, first: np.ndarray, second: np.ndarray, step: np.ndarray | None
    ) -> np.ndarray:
        """Between some sites, moved by a step if there is one, and others."""
        lags = places[first] - places[second] + (0 if step is None else step)
        correlations = self.at_distance(np.hypot(*self.stretch(lags).T))
        return np.where(first == second, 1.0, correlations) if step is None else correlations

    def displaced(self, places: np.ndarray, step: np.ndarray | None) -> np.ndarray:
        """The matrix between the sites, moved by a step if there is one, and themselves."""
        return self.among(places) if step is None else self.between(places + step, places)

    def stretch(self, places: np.ndarray) -> np.ndarray:
        """Coordinates in which the field is isotropic."""
        along, across = rotate(places[:, 0], places[:, 1], self.anisotropy_bearing)
        return np.column_stack([along, self.anisotropy_ratio * across])

    @functools.cached_property
    def table(self) -> np.ndarray:
        """Cubic pieces in log distance, and in the last column the value at distance 0."""
        values = self.at_distance(np.exp(_LOG_DISTANCES))
        rise = np.diff(values)
        slopes = _spline_slopes() @ values
        cubic = slopes[:-1] + slopes[1:] - 2 * rise
        pieces = cubic, rise - slopes[:-1] - cubic, slopes[:-1], values[:-1]
        return np.column_stack([*pieces, np.full(len(rise), self.at_distance(np.zeros(1)))])

    def _tabulates(self, pairs: int) -> bool:
        is_regular = self.is_rough or self.smallest_km > 0 or self.nugget > _JITTER
        return pairs > _TABULATE_ABOVE and is_regular

    def between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The matrix between two sets of different sites."""
        a, b = self.stretch(a), self.stretch(b)
        if self._tabulates(len(a) * len(b)):
            return _tabulated_matrix(self.table, a, b, False)
        return self.at_distance(np.hypot(a[:, :1] - b[:, 0], a[:, 1:] - b[:, 1]))

    def from_stations(self, stations: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The matrix with which to krige from points. Places beside one share its nugget."""
        matrix = self.of_points.between(stations, places)
        if self.nugget:
            shares = closeness(stations, places, self.smallest_km)
            matrix[shares.coords] += self.nugget * shares.data
        return matrix

    def rows(self, places: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Some rows of ``among``, without the whole matrix."""
        matrix = self.between(places[chosen], places)
        matrix[np.arange(len(chosen)), chosen] = 1
        return matrix

    def among(self, places: np.ndarray) -> np.ndarray:
        """The correlation matrix of a set of sites."""
        if len(places) < 2:
            return np.eye(len(places))
        if self._tabulates(len(places) ** 2):
            matrix = _tabulated_matrix(self.table, *[self.stretch(places)] * 2, True)
        else:
            matrix = squareform(self.at_distance(pdist(self.stretch(places))))
        np.fill_diagonal(matrix, 1.0)
        return matrix
