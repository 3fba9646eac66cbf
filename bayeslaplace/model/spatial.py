"""The field and its correlation together: the part of a model that ties a day's values."""

import functools
from dataclasses import dataclass

import numpy as np

from ..blocks.kernels import at_lags
from ..maths.correlation import exponential
from ..maths.correlation_matrix import Correlation
from ..maths.namespace import NUMPY, Array, Namespace
from ..maths.weather import Kind, Weather
from .correlations import CorrelationFamily, correlation_unknowns, is_on
from .fields import FieldModel
from .geometry import Geometry
from .parameters import link_of
from .unknowns import Group, Values


@dataclass(frozen=True)
class Spatial:
    correlation: CorrelationFamily
    field: FieldModel

    @property
    def has_nugget(self) -> bool:
        return is_on(self.correlation.nugget)

    @property
    def has_local_storms(self) -> bool:
        return is_on(self.correlation.local_storms)

    def unknowns(self, geometry: Geometry) -> Group:
        own = [link_of(declared).scalar() for declared in self.field.parameters]
        return Group([correlation_unknowns(self.correlation, geometry), *own])

    def weather(self, values: Values) -> Weather:
        """The law of a day for one draw."""
        names = "range_km", "anisotropy_ratio", "anisotropy_bearing", "nugget"
        range_km, ratio, bearing, nugget = (float(values[name]) for name in names)
        formula = functools.partial(self.correlation.formula, values=values, xp=NUMPY)
        is_rough = self.correlation.is_rough(values)
        usual = Correlation(formula, range_km, ratio, bearing, nugget, is_rough)
        if not self.has_local_storms:
            return Weather(self.field.at(values), (Kind(1.0, usual),))
        share = float(values["local_share"])
        local = Correlation(exponential, float(values["local_range_km"]), nugget=nugget)
        return Weather(self.field.at(values), (Kind(1 - share, usual), Kind(share, local)))

    def matrices(self, values: Values, geometry: Geometry, xp: Namespace) -> list[tuple]:
        """Each kind of day's share, and its Σ among the stations."""
        if xp is NUMPY:
            return [(s, kind.among(geometry.places)) for s, kind in self.weather(values).kinds]

        def matrix(formula: functools.partial, *shape: Array) -> Array:
            pairs = (1 - values["nugget"]) * at_lags(formula, geometry.east, geometry.north, *shape)
            return xp.concatenate([np.ones(1), pairs])[geometry.pair_index]

        usual = matrix(
            functools.partial(self.correlation.formula, values=values, xp=xp),
            *(values[name] for name in ("range_km", "anisotropy_ratio", "anisotropy_bearing")),
        )
        if not self.has_local_storms:
            return [(1.0, usual)]
        local = matrix(functools.partial(exponential, xp=xp), values["local_range_km"], 1.0, 0.0)
        return [(1 - values["local_share"], usual), (values["local_share"], local)]

    def matrix(self, values: Values, geometry: Geometry, xp: Namespace) -> Array:
        """Σ, for the likelihoods that know one kind of day."""
        ((_, scale),) = self.matrices(values, geometry, xp)
        return scale
