"""A vector function that is tabulated along each coordinate, with its Jacobian."""

import math

import numpy as np

from .compiling import kernel
from .lookup import stencil
from .smooth_probability import cubic_slopes, cubic_weights

_BOUND_IN_STEPS = 5.0


@kernel(nogil=True, error_model="numpy")
def _at_knots(table: np.ndarray, place: float) -> tuple[float, float]:
    """The value and the slope, so many knots from the middle one."""
    first, offset, _ = stencil(place + (len(table) - 1) / 2, len(table))
    weights = cubic_weights(offset)
    slopes = cubic_slopes(offset)
    value, slope = 0.0, 0.0
    for k in range(4):
        value += weights[k] * table[first + k]
        slope += slopes[k] * table[first + k]
    return value, slope


@kernel(nogil=True, error_model="numpy")
def _departure(table: np.ndarray, place: float) -> tuple[float, float]:
    """The same, going on straight beyond the table. If it stopped, a plateau would tilt again."""
    reach = (len(table) - 1) / 2 - 1.001
    if not abs(place) > reach:
        return _at_knots(table, place)
    side = math.copysign(1.0, place)
    edge = _at_knots(table, side * reach)[0]
    rise = edge - _at_knots(table, side * (reach - 1))[0]
    return edge + (abs(place) - reach) * rise, side * rise


@kernel(error_model="numpy")  # too quick to be worth releasing the GIL
def evaluate(
    move: np.ndarray,
    offset: np.ndarray,
    slope: np.ndarray,
    departures: np.ndarray,
    step: np.ndarray,
    interactions: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The outputs, their Jacobian, and each coordinate's main effect.

    The outputs are offset + slope·move, plus each coordinate's ``departures`` from that tangent,
    on (coordinate, output, knot), plus ``interactions`` times the products of the main effects.
    A main effect is a move and its departure along its own slope, so it levels off on a plateau.
    It is bounded, since far out the products would turn the outputs back to a false root.
    """
    size = len(move)
    outputs, jacobian = offset.copy(), slope.copy()
    effects, effect_slopes = np.empty(size), np.empty(size)
    for j in range(size):
        along, along_slope, norm = 0.0, 0.0, 1e-12
        for i in range(size):
            departure, per_knot = _departure(departures[j, i], move[j] / step[j])
            outputs[i] += slope[i, j] * move[j] + departure
            jacobian[i, j] += per_knot / step[j]
            along += slope[i, j] * departure
            along_slope += slope[i, j] * per_knot / step[j]
            norm += slope[i, j] ** 2
        bound = _BOUND_IN_STEPS * step[j]
        share = math.tanh((move[j] + along / norm) / bound)
        effects[j] = bound * share
        effect_slopes[j] = (1 - share**2) * (1 + along_slope / norm)
    for i in range(size):
        for j in range(size):
            for k in range(size):
                outputs[i] += interactions[i, j, k] * effects[j] * effects[k]
                jacobian[i, j] += interactions[i, j, k] * effect_slopes[j] * effects[k]
                jacobian[i, k] += interactions[i, j, k] * effects[j] * effect_slopes[k]
    return outputs, jacobian, effects
