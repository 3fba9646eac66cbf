"""The field and its correlation together: the part of a model that ties values to each other."""

import functools
from dataclasses import dataclass

import numpy as np

from ..maths.correlation import exponential, storm
from ..maths.correlation_matrix import Correlation
from ..maths.memory import Memory, Persistence
from ..maths.namespace import NUMPY, Array, Namespace
from ..maths.weather import Kind, Weather
from .correlations import CorrelationFamily, at_lags, correlation_unknowns, is_on
from .day_range import RangeSlopes
from .fields import FieldFamily
from .geometry import Geometry
from .parameters import Parameter, link_of
from .priors import Setting
from .unknowns import Group, Scalar, Unknowns, Values

_DRIFTS = "drift_east_km", "drift_north_km"
_STORM_NUGGET = 1e-6  # keeps the matrices of a smooth field positive definite


@dataclass(frozen=True)
class Spatial:
    correlation: CorrelationFamily
    field: FieldFamily
    storm_size_km: Setting | bool = False
    has_range_formula: bool = False
    lasting: bool = False
    drift: bool = False
    is_tabulated: bool = False  # see tabulates_field

    @property
    def has_nugget(self) -> bool:
        return is_on(self.correlation.nugget)

    @property
    def has_local_storms(self) -> bool:
        return is_on(self.correlation.local_storms)

    @property
    def has_storm_size(self) -> bool:
        return is_on(self.storm_size_km)

    @property
    def storm_options(self) -> list[str]:
        """Those in use, by name."""
        used = {
            "lasting": self.lasting,
            "drift": self.drift,
            "storm_size_km": self.has_storm_size,
            "range_formula": self.has_range_formula,
        }
        return [name for name, is_used in used.items() if is_used]

    def unknowns(self, geometry: Geometry) -> Group:
        """Those of a single day, and last those of the memory."""
        members: list[Unknowns] = [
            link_of(declared).scalar() for declared in self.field.parameters()
        ]
        if self.has_storm_size:
            setting = None if self.storm_size_km is True else self.storm_size_km
            typical_km = 3 * geometry.typical_km
            size = Parameter("storm_size_km", setting, typical=typical_km, spread=2.0, lower=0)
            members.append(link_of(size).scalar(lambda xp: xp.log(typical_km)))
        if self.has_range_formula:
            members.append(RangeSlopes(self.correlation, geometry.day_spreads))
        usual = correlation_unknowns(self.correlation, geometry, self.is_tabulated)
        return Group([usual, *members, *self.memory_unknowns(geometry)])

    def memory_unknowns(self, geometry: Geometry) -> list[Scalar]:
        if not self.lasting:
            return []
        names = ["field_memory", "scale_memory"][: 1 + self.field.has_scale]
        declared = [
            *(Parameter(name, typical=0.4, spread=1.5, lower=-1, upper=1) for name in names),
            # About uniform: a prior that favours 0 pushes the slow part into the fast memories.
            Parameter("slow_share", typical=0.5, spread=1.7, lower=0, upper=1),
            Parameter("slow_days", typical=15, spread=0.7, lower=2),
        ]
        drifts = [
            Scalar(
                name,
                None,
                lambda c, _, xp: c * geometry.typical_km,
                lambda km, _, xp: km / geometry.typical_km,
                spread=2.0,
            )
            for name in _DRIFTS
        ]
        return [link_of(parameter).scalar() for parameter in declared] + drifts * self.drift

    def _memory(self, values: Values) -> Memory:
        east, north = (float(values.get(name, 0.0)) for name in _DRIFTS)
        slow = float(np.exp(-1 / values["slow_days"])), float(values["slow_share"])
        drift = (east, north) if self.drift else None
        field = Persistence(float(values["field_memory"]), *slow, drift)
        if not self.field.has_scale:
            return Memory(field, field)
        return Memory(field, Persistence(float(values["scale_memory"]), *slow, drift))

    def weather(self, values: Values) -> Weather:
        """The law of a day for one draw. A range with a formula is that of an average day."""
        names = "range_km", "anisotropy_ratio", "anisotropy_bearing", "nugget"
        range_km, ratio, bearing, nugget = (float(values[name]) for name in names)
        formula = functools.partial(self.correlation.formula, values=values, xp=NUMPY)
        is_rough = self.correlation.is_rough(values)
        usual = Correlation(formula, range_km, ratio, bearing, nugget, is_rough)
        kinds: tuple[Kind, ...] = (Kind(1.0, usual),)
        if self.has_local_storms:
            share = float(values["local_share"])
            local = Correlation(exponential, float(values["local_range_km"]), nugget=nugget)
            kinds = Kind(1 - share, usual), Kind(share, local)
        of_scale = None
        if self.has_storm_size:
            size = float(values["storm_size_km"])
            of_scale = Correlation(storm, size, ratio, bearing, _STORM_NUGGET, is_rough=False)
        memory = self._memory(values) if self.lasting else None
        return Weather(self.field.at(values), kinds, of_scale, memory)

    def matrix(self, values: Values, geometry: Geometry, xp: Namespace) -> Array:
        """Σ among the stations, for the likelihoods that know one kind of day."""
        if xp is NUMPY:
            ((_, usual),) = self.weather(values).kinds
            return usual.among(geometry.places)
        pairs = at_lags(self.correlation, values, geometry.east, geometry.north)
        return xp.concatenate([np.ones(1), pairs])[geometry.pair_index]
