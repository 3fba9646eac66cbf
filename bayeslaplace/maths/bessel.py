"""The logarithm of the Bessel function K, at any order, with both its derivatives.

SciPy's ``kve`` overflows at the orders that a few hundred sites reach, and has no derivative in
the order. K_ν(x) = ½∫ exp(νt − x·cosh t) dt has neither fault, and the trapezoid rule converges
geometrically on it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .compiling import kernel
from .routine import Routine

_NEGLIGIBLE = -34.0
# A sharper peak is Gaussian to every digit, and rounding would hide its fall from the sum.
_SHARPEST = 1e15


@kernel(nogil=True, error_model="numpy")
def _integrate(orders: np.ndarray, xs: np.ndarray) -> np.ndarray:
    out = np.empty((3, xs.size))
    for i in range(xs.size):
        order, x = orders[i], xs[i]
        if not (1e-290 < x < np.inf and abs(order) < 1e12):
            out[0, i] = out[1, i] = out[2, i] = np.nan
            if x == np.inf or 0 <= x <= 1e-290:
                out[0, i] = -np.inf if x > 1 else np.inf
            continue
        curvature = math.hypot(order, x)
        step = 2 * math.pi / (22 + 8 * math.sqrt(curvature))
        peak = math.asinh(order / x)
        # x·cosh(peak + s) = rising·e^s + falling·e^(−s)
        rising, falling = 0.5 * x * math.exp(peak), 0.5 * x * math.exp(-peak)
        total, first_moment, cosh_moment = 1.0, 0.0, curvature
        if curvature > _SHARPEST:
            out[0, i] = order * peak - curvature + 0.5 * math.log(0.5 * math.pi / curvature)
            out[1, i], out[2, i] = peak, -curvature / x
            continue
        for stride in (step, -step):
            up_once, down_once = math.expm1(stride), math.expm1(-stride)
            s = up = down = 0.0  # e^s − 1 and e^(−s) − 1, which keep their digits at large x
            while True:
                s += stride
                up += up_once * (1 + up)
                down += down_once * (1 + down)
                rise = rising * up + falling * down
                exponent = order * s - rise
                if not exponent > _NEGLIGIBLE:
                    break
                term = math.exp(exponent)
                total += term
                first_moment += term * s
                cosh_moment += term * (curvature + rise)
        out[0, i] = order * peak - curvature + math.log(0.5 * step * total)
        out[1, i] = peak + first_moment / total
        out[2, i] = -cosh_moment / total / x
    return out


@kernel(nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")
def _interpolate(
    order: float, log_xs: np.ndarray, low: float, high: float, count: int
) -> np.ndarray:
    """Chebyshev interpolation in log x, in which log K is analytic within π/2 of the real line."""
    orders, nodes, xs, weights = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for k in range(count):
        angle = math.pi * (k + 0.5) / count
        nodes[k] = low + (high - low) * (1 + math.cos(angle)) / 2
        orders[k], xs[k] = order, math.exp(nodes[k])
        weights[k] = (1 - 2 * (k % 2)) * math.sin(angle)
    at_nodes = _integrate(orders, xs)
    for k in range(count):
        at_nodes[2, k] *= xs[k]
    out = np.empty((3, len(log_xs)))
    for i in range(len(log_xs)):
        total = value = by_order = by_log_x = 0.0
        for k in range(count):
            gap = log_xs[i] - nodes[k]
            weight = weights[k] / (gap if gap != 0 else 1e-100)
            total += weight
            value += weight * at_nodes[0, k]
            by_order += weight * at_nodes[1, k]
            by_log_x += weight * at_nodes[2, k]
        out[0, i], out[1, i] = value / total, by_order / total
        out[2, i] = by_log_x / total * math.exp(-log_xs[i])
    return out


@kernel(nogil=True, error_model="numpy")
def _evaluate(orders: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """Many arguments of one order need the integral at only a few of them."""
    if len(xs) <= 100:
        return _integrate(orders, xs)
    # Loops compile several times faster than expressions of arrays.
    log_xs = np.empty(len(xs))
    low = np.inf
    high = -np.inf
    for i in range(len(xs)):
        if not (orders[i] == orders[0] and 1e-200 < xs[i] < 500):
            return _integrate(orders, xs)
        log_xs[i] = math.log(xs[i])
        low, high = min(low, log_xs[i]), max(high, log_xs[i])
    count = int(12 + 9 * (high - low))
    if 12 < count < min(len(xs) // 3, 120):
        return _interpolate(orders[0], log_xs, low, high, count)
    return _integrate(orders, xs)


@kernel(nogil=True, error_model="numpy")
def _forward(orders: np.ndarray, xs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    tape = _evaluate(orders, xs)
    return tape[0].copy(), tape


@kernel(nogil=True, error_model="numpy")
def _backward(
    cotangent: np.ndarray, orders: np.ndarray, xs: np.ndarray, tape: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return cotangent * tape[1], cotangent * tape[2]


LOG_BESSEL_K = Routine(_forward, _backward, outputs=(1,), tape=(2,), differentiable=2)


def log_bessel_k(order: ArrayLike, x: ArrayLike) -> np.ndarray:
    """log K_order(x), broadcast."""
    orders, xs = np.broadcast_arrays(order, x)
    return LOG_BESSEL_K(orders.flatten(), xs.flatten()).reshape(xs.shape)
