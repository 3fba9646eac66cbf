"""The storm scale as a function of a standard normal: Y = F⁻¹(Φ(G)).

Whatever the correlation of G between places and days, each Y then has the field's own law.
"""

from dataclasses import dataclass

import numpy as np

from .compiling import kernel

_STEP = 1 / 64
NORMALS = _STEP * np.arange(-9 * 64, 36 * 64 + 1)
_FIRST = float(NORMALS[0])


@kernel(nogil=True, inline="always")
def scale_at(scales: np.ndarray, normal: float) -> float:
    """From a table at ``NORMALS``, by linear interpolation."""
    place = min(max((normal - _FIRST) / _STEP, 0.0), len(scales) - 1.000001)
    knot = int(place)
    return scales[knot] + (place - knot) * (scales[knot + 1] - scales[knot])


@kernel(nogil=True)
def _interpolate(table: np.ndarray, normals: np.ndarray) -> np.ndarray:
    values = np.empty(len(normals))
    for i in range(len(normals)):
        values[i] = scale_at(table, normals[i])
    return values


@dataclass(frozen=True)
class ScaleMap:
    """``scales`` holds Y at ``NORMALS``, and ``log_slopes`` the slope of log Y there."""

    scales: np.ndarray
    log_slopes: np.ndarray

    @classmethod
    def of(cls, log_scales: np.ndarray) -> "ScaleMap":
        return cls(np.exp(log_scales), np.gradient(log_scales, _STEP))

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        return _interpolate(self.scales, normals.ravel()).reshape(normals.shape)

    def log_slope(self, normals: np.ndarray) -> np.ndarray:
        return _interpolate(self.log_slopes, normals.ravel()).reshape(normals.shape)

    def normals(self, scales: np.ndarray) -> np.ndarray:
        """The inverse."""
        return np.interp(scales, self.scales, NORMALS)
