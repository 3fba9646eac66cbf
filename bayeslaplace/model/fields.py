"""Field families: the law of the storm scale, and how a rank reaches the field's own scale."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import chebyshev

from ..maths.fields import GAUSSIAN, LAPLACE, Field, Gamma
from ..maths.namespace import Array, Namespace
from ..maths.regimes import Regimes
from ..maths.scale_mixture import ScaleMixture
from .component import Component, as_code
from .parameters import Parameter, link_of
from .priors import Setting
from .unknowns import Values

SMALLEST_STORM_SHAPE = 0.625
_LEVEL_STEP = 0.01
_LEVELS = _LEVEL_STEP * np.arange(1801)
_DEGREE = 17


@dataclass(frozen=True)
class FieldFamily(Component):
    """A field X = Y·W: a Gaussian process W, times one storm scale Y per day.

    For a field of your own, subclass this as a frozen dataclass, write ``parameters``,
    ``log_scale_density`` and ``residual_coefficient``, and give an instance to ``Model`` as
    ``field=``. Margins, densities and conditional draws follow by summing over 256 values of Y
    from 0.0025 to 20,000, so Y should be near 1 on an ordinary day.
    """

    storage: ClassVar[Field] = LAPLACE  # ranks are stored on this field's scale
    has_fixed_margins: ClassVar[bool] = False  # whether that scale is the family's own
    has_scale: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for declared in self.parameters():
            link_of(declared).check(declared.name)
        super().__post_init__()

    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The parameters of the storm scale's law."""

    @abstractmethod
    def log_scale_density(self, y: Array, values: Values, xp: Namespace) -> Array:
        """The log density of Y, up to a constant, given the parameters' ``values`` by name.

        ``xp`` has the functions of NumPy or of PyTensor, so one formula serves both.
        """

    @abstractmethod
    def residual_coefficient(self, q: np.ndarray, values: Values) -> np.ndarray | float:
        """ρ: sites all pass a level of small chance p with a chance of order p^(1/ρ).

        q is the least x'Σ⁻¹x over x ≥ 1, which is 2/(1 + r) for a pair. The Gaussian field has
        1/q, the Laplace field 1/√q, and a field with a heavy-tailed Y has 1.
        """

    def at(self, values: Values) -> Field:
        """The field for these values of the parameters."""
        return ScaleMixture(
            lambda y, xp: self.log_scale_density(y, values, xp),
            lambda q: np.asarray(self.residual_coefficient(q, values)),
        )

    def levels(self, stored: Array, values: Values, xp: Namespace) -> Array:
        """Stored ranks on the field's own scale."""
        if self.has_fixed_margins:
            return stored
        size = self.at(values).upper_level(LAPLACE.log_upper_tail(xp.abs(stored), xp), xp)
        return xp.where(stored < 0, -size, size)

    def log_margin_density(self, stored: Array, values: Values, xp: Namespace) -> Array:
        """The log density of one site at those levels."""
        return self.at(values).log_margin_density(self.levels(stored, values, xp), xp)

    @property
    def name(self) -> str:
        """How ``field=`` asks for it."""
        return as_code(self)

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return type(self).__name__


class _BuiltIn(FieldFamily):
    """A family whose field has closed forms, so that nothing is summed over a grid of Y."""

    def parameters(self) -> Sequence[Parameter]:
        return []

    def at(self, values: Values) -> Field:
        return self.storage

    def log_scale_density(self, y: Array, values: Values, xp: Namespace) -> Array:
        return self.at(values).log_scale_density(xp.log(y**2 / 2), xp) - xp.log(y)

    def residual_coefficient(self, q: np.ndarray, values: Values) -> np.ndarray:
        return self.at(values).residual_coefficient(q)


class _Laplace(_BuiltIn):
    name = "laplace"
    title = "Laplace"
    has_fixed_margins = True


class _Gaussian(_BuiltIn):
    name = "gaussian"
    title = "Gaussian"
    storage = GAUSSIAN
    has_fixed_margins = True
    has_scale = False


def _storm_shape(setting: Setting) -> Parameter:
    lower = SMALLEST_STORM_SHAPE
    return Parameter("storm_shape", setting, typical=lower + np.exp(0.5), spread=2.0, lower=lower)


@dataclass(frozen=True)
class _Gamma(_BuiltIn):
    """The margins change with the shape k, so they come from a table that is smooth in 1/k."""

    storm_shape: Setting = None
    name = "gamma"
    title = "gamma-mixed"

    def parameters(self) -> Sequence[Parameter]:
        return [_storm_shape(self.storm_shape)]

    def at(self, values: Values) -> Field:
        return Gamma(values["storm_shape"])

    def levels(self, stored: Array, values: Values, xp: Namespace) -> Array:
        size = _look_up(_gamma_tables()[0], stored, values["storm_shape"], xp)
        return xp.where(stored < 0, -size, size)

    def log_margin_density(self, stored: Array, values: Values, xp: Namespace) -> Array:
        return _look_up(_gamma_tables()[1], stored, values["storm_shape"], xp)


@dataclass(frozen=True)
class _Regimes(_BuiltIn):
    storm_shape: Setting = None
    name = "regimes"
    title = "two-regime"

    def parameters(self) -> Sequence[Parameter]:
        active = Parameter("active_share", typical=0.5, spread=1.5, lower=0, upper=1)
        return [_storm_shape(self.storm_shape), active]

    def at(self, values: Values) -> Field:
        return Regimes(values["storm_shape"], float(values["active_share"]))


def tabulates_field(inference: str) -> bool:
    """Whether the field's likelihood is a table, worked out in NumPy before the sampling."""
    return inference == "pairs"


def check_field(field: object, inference: str, lasting: bool) -> None:
    if field == _Regimes.name and (lasting or not tabulates_field(inference)):
        raise ValueError(
            'field="regimes" needs inference="pairs", without lasting=True. Use field="gamma".'
        )


def field_family(field: object, storm_shape: Setting = None) -> FieldFamily:
    """From the arguments of ``Model``."""
    families = _Laplace(), _Gaussian(), _Gamma(storm_shape), _Regimes(storm_shape)
    named = {family.name: family for family in families}
    family = named.get(field) if isinstance(field, str) else field
    if not isinstance(family, FieldFamily):
        raise ValueError(
            f"field must be one of {tuple(named)}, or a bl.FieldFamily of your own; got {field!r}."
        )
    if storm_shape is not None and field not in ("gamma", "regimes"):
        raise ValueError('storm_shape= belongs to field="gamma" or "regimes".')
    return family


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
