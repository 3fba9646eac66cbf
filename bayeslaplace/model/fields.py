"""The fields that a Model can take, and how each turns a rank into its own scale."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..maths.fields import GAUSSIAN, LAPLACE, Field, Gamma
from ..maths.namespace import Array, Namespace
from .parameters import Known, Parameter, Scalar
from .priors import Setting

SMALLEST_STORM_SHAPE = 0.625
_LEVEL_STEP = 0.01
_LEVELS = _LEVEL_STEP * np.arange(1801)
_DEGREE = 17


@dataclass(frozen=True)
class FieldFamily:
    """A field without parameters. Ranks are stored on the scale of ``storage``."""

    storage: Field

    def parameters(self, storm_shape: Setting) -> list[Parameter]:
        return []

    def at(self, known: Known) -> Field:
        return self.storage

    def levels(self, stored: Array, known: Known, xp: Namespace) -> Array:
        return stored

    def log_margin_density(self, stored: Array, known: Known, xp: Namespace) -> Array:
        return self.storage.log_margin_density(stored, xp)


class GammaFamily(FieldFamily):
    """The margins change with the shape k, so they come from a table that is smooth in 1/k."""

    def parameters(self, storm_shape: Setting) -> list[Parameter]:
        return [
            Scalar(
                "storm_shape",
                storm_shape,
                lambda c, _, xp: SMALLEST_STORM_SHAPE + xp.exp(c),
                lambda v, _, xp: xp.log(v - SMALLEST_STORM_SHAPE),
                centre=0.5,
                spread=2.0,
            )
        ]

    def at(self, known: Known) -> Field:
        return Gamma(known["storm_shape"])

    def levels(self, stored: Array, known: Known, xp: Namespace) -> Array:
        size = _look_up(_gamma_tables()[0], stored, known["storm_shape"], xp)
        return xp.where(stored < 0, -size, size)

    def log_margin_density(self, stored: Array, known: Known, xp: Namespace) -> Array:
        return _look_up(_gamma_tables()[1], stored, known["storm_shape"], xp)


@functools.cache
def _gamma_tables() -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev coefficients of the level and its log density, for each Laplace level."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    fields = [Gamma(2 * SMALLEST_STORM_SHAPE / (1 + node)) for node in nodes]
    levels = [field.upper_level(LAPLACE.log_survival(_LEVELS)) for field in fields]
    densities = [field.log_margin_density(x) for field, x in zip(fields, levels, strict=True)]
    return chebyshev.chebfit(nodes, levels, _DEGREE), chebyshev.chebfit(nodes, densities, _DEGREE)


def _look_up(table: np.ndarray, stored: Array, shape: Array, xp: Namespace) -> Array:
    cos = 2 * SMALLEST_STORM_SHAPE / shape - 1
    angle = xp.arctan2(xp.sqrt(1 - cos**2), cos)
    curve = xp.cos(np.arange(_DEGREE + 1.0) * angle) @ table
    place = xp.abs(stored) / _LEVEL_STEP
    below = xp.minimum(xp.floor(place), len(_LEVELS) - 2)
    knot = xp.index(below)
    return curve[knot] + (place - below) * (curve[1:] - curve[:-1])[knot]


FIELDS = {
    "laplace": FieldFamily(LAPLACE),
    "gaussian": FieldFamily(GAUSSIAN),
    "gamma": GammaFamily(LAPLACE),
}
