"""Rows of a table at fractional positions, by cubic interpolation, with gradients."""

import numpy as np

from .compiling import kernel
from .routine import Routine
from .smooth_probability import cubic_slopes, cubic_weights


@kernel(nogil=True, inline="always")
def stencil(place: float, rows: int) -> tuple[int, float, float]:
    """The first of four rows, the offset from the second, and 0 where the place was clipped."""
    inside = min(max(place, 0.0), rows - 1.0) if place == place else 0.0
    knot = min(max(int(inside), 1), rows - 3)
    return knot - 1, inside - knot + (place - place), 1.0 if inside == place else 0.0


@kernel(nogil=True, error_model="numpy")
def _forward(table: np.ndarray, places: np.ndarray) -> tuple[np.ndarray]:
    """Places beyond the table take its first or last row."""
    rows = np.zeros((len(places), table.shape[1]))
    for i in range(len(places)):
        first, offset, _ = stencil(places[i], len(table))
        weights = cubic_weights(offset)
        for k in range(4):
            for column in range(table.shape[1]):
                rows[i, column] += weights[k] * table[first + k, column]
    return (rows,)


@kernel(nogil=True, error_model="numpy")
def _backward(
    cotangent: np.ndarray, table: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_table = np.zeros(table.shape)
    by_places = np.zeros(len(places))
    for i in range(len(places)):
        first, offset, moves = stencil(places[i], len(table))
        weights = cubic_weights(offset)
        slopes = cubic_slopes(offset)
        for k in range(4):
            by_offset = 0.0
            for column in range(table.shape[1]):
                by_table[first + k, column] += weights[k] * cotangent[i, column]
                by_offset += table[first + k, column] * cotangent[i, column]
            by_places[i] += moves * slopes[k] * by_offset
    return by_table, by_places


CUBIC_LOOKUP = Routine(_forward, _backward, outputs=(2,), tape=(), differentiable=2)
