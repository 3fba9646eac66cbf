"""The normal law's functions as plain arithmetic, so that a processor works on many values at once.

With a call to the C library for each value, kernels take up to three times as long: see
``make benchmark ARGS=normal-law``. The series agree with SciPy's functions to twelve digits.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .compiling import kernel

_FAR = 37.0  # beyond it, the density and the tail count as 0
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LOG_TWO = math.log(2)
_BIAS = 1023
_DIGITS = 52
_ROUNDER = 1.5 * 2.0**_DIGITS  # a sum with it holds the nearest integer in its last bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_KNEE = 4.0
_LOWEST, _HIGHEST = 0.16, 0.93  # of (−2·log p)^(−1/4), for p up to a half
FUSED = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def _series(function: Callable, degree: int) -> np.ndarray:
    """On −1 to 1, with the highest power first."""
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].copy()


def _scaled_mills_ratio(t: np.ndarray) -> np.ndarray:
    x = _KNEE * (1 + t) / (1 - t)
    return (x + _KNEE) * math.sqrt(math.pi / 2) * special.erfcx(x / math.sqrt(2))


def _scaled_quantile(t: np.ndarray) -> np.ndarray:
    w = _LOWEST + (_HIGHEST - _LOWEST) * (1 + t) / 2
    return special.ndtri_exp(-0.5 / w**4) * w**2


_EXP = 1 / special.factorial(np.arange(12, -1, -1))
_LOG = 2 / np.arange(19.0, 0, -2)
_MILLS, _QUANTILE = _series(_scaled_mills_ratio, 21), _series(_scaled_quantile, 23)


@kernel(**FUSED)
def densities(z: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(z)):
        x = -0.5 * z[i] * z[i] - LOG_ROOT_TWO_PI
        rounded = x * (1 / _LOG_TWO) + _ROUNDER
        rest = x - (rounded - _ROUNDER) * _LOG_TWO
        total = 0.0
        for k in range(13):
            total = total * rest + _EXP[k]
        power = np.int64((np.float64(rounded).view(np.int64) + _BIAS) << _DIGITS).view(np.float64)
        out[i] = 0.0 if abs(z[i]) > _FAR else total * power


@kernel(**FUSED)
def chances(z: np.ndarray, density: np.ndarray, out: np.ndarray) -> None:
    """The distribution function, with the ``density`` as a by-product."""
    densities(z, density)
    for i in range(len(z)):
        shrink = 1 / (abs(z[i]) + _KNEE)
        t = 1 - 2 * _KNEE * shrink
        total = 0.0
        for k in range(22):
            total = total * t + _MILLS[k]
        tail = total * shrink * density[i]
        out[i] = tail if z[i] < 0 else 1 - tail


@kernel(**FUSED)
def logs(x: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(x)):
        bits = np.float64(x[i]).view(np.int64)
        power = (bits - _ROOT_HALF_BITS) >> _DIGITS
        rest = np.int64(bits - (power << _DIGITS)).view(np.float64)
        s = (rest - 1) / (rest + 1)
        total = 0.0
        for k in range(10):
            total = total * (s * s) + _LOG[k]
        value = np.int32(power) * _LOG_TWO + s * total
        value = value if x[i] < np.inf else x[i]
        out[i] = value if x[i] > 1e-307 else -np.inf if x[i] >= 0 else np.nan


@kernel(**FUSED)
def quantiles(p: np.ndarray, out: np.ndarray) -> None:
    """NaN at 0 and 1."""
    for i in range(len(p)):
        out[i] = p[i] if p[i] < 0.5 else 1 - p[i]
    logs(out.copy(), out)
    for i in range(len(p)):
        radius = math.sqrt(-2 * out[i])
        t = (2 / math.sqrt(radius) - (_LOWEST + _HIGHEST)) * (1 / (_HIGHEST - _LOWEST))
        total = 0.0
        for k in range(24):
            total = total * t + _QUANTILE[k]
        out[i] = total * radius if p[i] < 0.5 else -total * radius
