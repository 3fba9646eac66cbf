"""Correlation families. Each has one formula, for likelihoods, predictions and ``pm.gp`` alike."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..blocks.ops import TENSOR, as_double
from ..maths import correlation as formulas
from ..maths.namespace import Array, Namespace, Operand
from .component import Component
from .geometry import Geometry
from .parameters import Parameter, link_of
from .priors import Setting, check_setting, is_fixed
from .unknowns import Anisotropy, Group, Scalar, Unknowns, Values

_SHARED_PARAMETERS = "anisotropy_ratio", "anisotropy_bearing", "range_km", "nugget"


@dataclass(frozen=True, kw_only=True)
class CorrelationFamily(Component):
    """How alike two places are on one day, as a function of h: their distance over the range.

    A parameter given as a number is fixed, one given as a prior uses it, and one left out gets a
    weakly informative default. For a family of your own, subclass this as a frozen dataclass and
    write ``parameters`` and ``formula``.

    Parameters
    ----------
    anisotropic
        Whether the range depends on direction.
    range_km
        The range along the direction of strongest dependence.
    anisotropy_ratio, anisotropy_bearing
        The range along that direction over the range across it, and the direction in degrees
        clockwise from north.
    nugget
        The share of the variance that belongs to each instrument alone. True estimates it.
    local_storms
        The share of days that are of a second kind, such as showers, with the correlation
        exp(−distance/``local_range_km``). True estimates it. It needs ``inference="pairs"``.
    local_range_km
        The size of those storms. Stations say little about sizes under their spacing, so by
        default it stays uncertain, within about a factor of seven of half that spacing, and
        under the size of the usual storms.
    """

    anisotropic: bool = False
    range_km: Setting = None
    anisotropy_ratio: Setting = None
    anisotropy_bearing: Setting = None
    nugget: Setting | bool = False
    local_storms: Setting | bool = False
    local_range_km: Setting = None

    def __post_init__(self) -> None:
        check_setting("range_km", self.range_km, 0)
        check_setting("anisotropy_ratio", self.anisotropy_ratio, np.nextafter(1, 0))
        check_setting("anisotropy_bearing", self.anisotropy_bearing)
        check_setting("local_range_km", self.local_range_km, 0)
        for name, most in {"nugget": 1, "local_storms": np.nextafter(1, 0)}.items():
            if is_on(share := getattr(self, name)) and share is not True:
                check_setting(name, share, 0, most)
        directions = (self.anisotropy_ratio, self.anisotropy_bearing)
        if not self.anisotropic and any(setting is not None for setting in directions):
            raise ValueError("anisotropy_ratio and anisotropy_bearing need anisotropic=True.")
        if self.local_range_km is not None and not is_on(self.local_storms):
            raise ValueError("local_range_km needs local_storms=True.")
        for declared in self.parameters():
            link_of(declared).check(declared.name)
        super().__post_init__()

    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The family's own parameters, beyond the range, the anisotropy and the nugget."""

    @abstractmethod
    def formula(self, h: Array, values: Values, xp: Namespace) -> Array:
        """The correlation at h > 0, given the parameters' ``values`` by name.

        ``xp`` has the functions of NumPy or of PyTensor, so one formula serves both.
        """

    def decay(self, values: Values, xp: Namespace) -> tuple[Operand, Operand]:
        """(p, s) such that −log(correlation) is roughly (h/s)^p.

        It only shapes the range's default prior and helps the sampler, so (1, 1) will do.
        """
        return 1.0, 1.0

    def is_rough(self, values: Values) -> bool:
        """Whether the field is too rough to have a slope.

        If so, large matrices come from a table, which is faster but would spoil a smooth field.
        """
        return False

    def kernel(self, X: np.ndarray) -> pm.gp.cov.BaseCovariance:
        """Add the priors to the current PyMC model, and give the ``pm.gp.cov`` kernel.

        ``X`` holds the sites as (east, north) in km; their spacing scales the range's prior.
        """
        if is_on(self.local_storms):
            raise ValueError("A kernel describes one kind of day: leave out local_storms=.")
        unknowns = correlation_unknowns(self, Geometry.of(np.asarray(X, float)))
        values = unknowns.add_prior({})[0]
        model = pm.modelcontext(None)
        for name in unknowns.reported:
            if model.name_for(name) not in model.named_vars:
                values[name] = pm.Deterministic(name, values[name])
        declared = {parameter.name: values[parameter.name] for parameter in self.parameters()}
        shared = {name: as_double(values[name]) for name in _SHARED_PARAMETERS}
        return Kernel(self, declared | shared)


class Kernel(pm.gp.cov.Covariance):
    """A family with ``values`` for its parameters, on coordinates (east, north) in km."""

    def __init__(
        self,
        family: CorrelationFamily,
        values: Values,
        input_dim: int = 2,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        super().__init__(input_dim, active_dims)
        if self.n_dims != 2:
            raise ValueError("The kernel needs two columns, east and north: set active_dims.")
        for name, value in values.items():
            if not all(as_double(value).type.broadcastable):
                raise ValueError(
                    f"{name} must be one number: a value per site would not give a symmetric "
                    "matrix. For a range that varies in space, see pm.gp.cov.WarpedInput."
                )
        self.family, self.values = family, values

    def full(self, X: Array, Xs: Array | None = None) -> Array:
        nugget = self.values["nugget"] * pt.eye(X.shape[0]) if Xs is None else 0.0
        X, Xs = self._slice(X, X if Xs is None else Xs)
        east = X[:, 0, None] - Xs[:, 0]
        north = X[:, 1, None] - Xs[:, 1]
        return at_lags(self.family, self.values, east, north) + nugget

    def diag(self, X: Array) -> Array:
        return self._alloc(as_double(1.0), X.shape[0])


def at_lags(family: CorrelationFamily, values: Values, east: Array, north: Array) -> Array:
    """The correlation of two different sites that lie that far apart, as a tensor."""
    ratio, bearing = values["anisotropy_ratio"], values["anisotropy_bearing"]
    h = formulas.anisotropic_distance(east, north, ratio, bearing, TENSOR) / values["range_km"]
    is_apart = pt.neq(east, 0) | pt.neq(north, 0)
    # A formula need not hold at h = 0, where it could put NaN in the gradient.
    correlation = family.formula(pt.where(is_apart, h, 1.0), values, TENSOR)
    return (1 - values["nugget"]) * pt.where(is_apart, correlation, 1.0)


def is_on(share: Setting | bool) -> bool:
    return not (share is None or (is_fixed(share) and share == 0))


def _default_nugget(name: str) -> Array:
    """It avoids 0, near which a rough field takes the nugget's place and chains get stuck."""
    return pm.Beta(name, 2.0, 14.0)


def _nugget(family: CorrelationFamily, is_tabulated: bool) -> Scalar:
    """A linear coordinate keeps a likelihood quadratic where the nugget is near 0. A tabulated one
    needs no such help, and its search for the peak must not pass 0."""
    setting = _default_nugget if family.nugget is True else family.nugget
    declared = Parameter("nugget", setting if is_on(setting) else 0.0, typical=0.05)
    return link_of(replace(declared, lower=0, upper=1) if is_tabulated else declared).scalar()


def correlation_unknowns(
    family: CorrelationFamily, geometry: Geometry, is_tabulated: bool = False
) -> Group:
    # The data identify the correlation at a typical distance, not the range, which can be a
    # hundred times the network's width. So the coordinate is log(−log of that correlation).
    def unit(values: Values, xp: Namespace) -> Array:
        stretch = xp.sqrt(values["anisotropy_ratio"])
        return geometry.typical_km * stretch / family.decay(values, xp)[1]

    def range_at(coordinate: Array, values: Values, xp: Namespace) -> Array:
        """For independent stations and a smoothness near 0, it would underflow to no range."""
        log_range = -coordinate / family.decay(values, xp)[0]
        return unit(values, xp) * xp.exp(xp.minimum(xp.maximum(log_range, -200.0), 200.0))

    range_km = Scalar(
        "range_km",
        family.range_km,
        range_at,
        lambda km, v, xp: family.decay(v, xp)[0] * xp.log(unit(v, xp) / km),
        centre=-1.0,
        spread=2.0,
    )
    turn = (family.anisotropy_ratio, family.anisotropy_bearing) if family.anisotropic else (1, 0)
    members: list[Unknowns] = [
        *(link_of(declared).scalar() for declared in family.parameters()),
        Anisotropy(*turn),
        range_km,
        _nugget(family, is_tabulated),
    ]
    if is_on(family.local_storms):
        setting = None if family.local_storms is True else family.local_storms
        share = Parameter("local_share", setting, typical=0.1, lower=0, upper=1)
        typical_km = geometry.spacing_km / 2
        size = Parameter("local_range_km", family.local_range_km, typical=typical_km, lower=0)

        def as_wide_as_usual(values: Values) -> Array:
            """Beyond this the two kinds of day would swap roles."""
            usual_decay = range_km.to_coordinate(values["range_km"], values, TENSOR)
            return TENSOR.log(geometry.typical_km / typical_km) - usual_decay

        local_range = link_of(size).scalar(lambda xp: xp.log(typical_km))
        members += [link_of(share).scalar(), replace(local_range, ceiling=as_wide_as_usual)]
    return Group(members, first="range_km")


@dataclass(frozen=True, kw_only=True)
class Exponential(CorrelationFamily):
    """exp(−h), with h the distance divided by ``range_km``.

    Examples
    --------
    >>> correlation = bl.Exponential(range_km=300)
    """

    def parameters(self) -> Sequence[Parameter]:
        return []

    def formula(self, h: Array, values: Values, xp: Namespace) -> Array:
        return formulas.exponential(h, xp)

    def is_rough(self, values: Values) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class Stable(CorrelationFamily):
    """exp(−h^α), with h the distance divided by ``range_km`` and ``smoothness`` α in (0, 2].

    Examples
    --------
    >>> correlation = bl.Stable(nugget=True)
    """

    smoothness: Setting = None

    def parameters(self) -> Sequence[Parameter]:
        return [Parameter("smoothness", self.smoothness, typical=1, spread=1.5, lower=0, upper=2)]

    def formula(self, h: Array, values: Values, xp: Namespace) -> Array:
        return formulas.stable(h, values["smoothness"], xp)

    def decay(self, values: Values, xp: Namespace) -> tuple[Operand, Operand]:
        return values["smoothness"], 1.0

    def is_rough(self, values: Values) -> bool:
        return values["smoothness"] <= 1


@dataclass(frozen=True, kw_only=True)
class Matern(CorrelationFamily):
    """2^(1−ν)/Γ(ν) · h^ν · K_ν(h), with h the distance over ``range_km`` and ``smoothness`` ν.

    Examples
    --------
    >>> correlation = bl.Matern(smoothness=0.5, anisotropic=True)
    """

    smoothness: Setting = None

    def parameters(self) -> Sequence[Parameter]:
        return [Parameter("smoothness", self.smoothness, typical=0.5, lower=0)]

    def formula(self, h: Array, values: Values, xp: Namespace) -> Array:
        return formulas.matern(h, values["smoothness"], xp)

    def decay(self, values: Values, xp: Namespace) -> tuple[Operand, Operand]:
        return 2 * xp.tanh(values["smoothness"]), xp.sqrt(1 + 2 * values["smoothness"])

    def is_rough(self, values: Values) -> bool:
        return values["smoothness"] <= 1
