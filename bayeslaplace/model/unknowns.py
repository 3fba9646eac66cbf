"""A model's unknowns, each with a natural value for people and a working coordinate for computing.

In the working coordinates the likelihood is close to quadratic and free of the data's units. The
default priors, the calibration and the sampler all live there. ``values`` maps posterior names to
the natural values of the unknowns that come earlier.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from ..blocks.ops import TENSOR
from ..maths.namespace import NUMPY, Array, Namespace
from .priors import Setting, is_fixed, variable

type Values = dict[str, Any]  # by name: numbers, arrays or tensors
type Dims = dict[str, tuple[str, ...]]
type Transform = Callable[[Array, Values, Namespace], Array]


def pieces(vector: Array, xp: Namespace) -> list[Array]:
    """A vector among other coordinates. A graph keeps it whole."""
    return list(vector) if xp is NUMPY else [vector]


class Unknowns(ABC):
    """Some of a model's unknowns. A fixed one has no coordinates."""

    @property
    @abstractmethod
    def start(self) -> list[float]:
        """Where the search for each of its coordinates begins."""

    @property
    @abstractmethod
    def reported(self) -> Dims:
        """Its variables in the posterior, with their dimensions."""

    @abstractmethod
    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        """Natural values from coordinates."""

    @abstractmethod
    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        """Coordinates from natural values."""

    @abstractmethod
    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        """Natural values and coordinates, as variables of the current PyMC model."""

    @abstractmethod
    def recall(self, values: Values) -> Values:
        """What a posterior draw leaves out, because it is fixed."""

    @property
    def coordinate_names(self) -> list[str]:
        """For each coordinate, the variable that it belongs to."""
        return [next(iter(self.reported)) for _ in self.start]

    def __len__(self) -> int:
        return len(self.start)

    def __bool__(self) -> bool:
        return True  # also without coordinates


@dataclass(frozen=True)
class Group(Unknowns):
    """Unknowns in a row. Each may depend on those before it; ``first`` leads the posterior."""

    members: Sequence[Unknowns]
    first: str = ""

    @functools.cached_property
    def start(self) -> list[float]:
        return [value for member in self.members for value in member.start]

    @property
    def coordinate_names(self) -> list[str]:
        return [name for member in self.members for name in member.coordinate_names]

    @property
    def reported(self) -> Dims:
        dims = {name: d for member in self.members for name, d in member.reported.items()}
        return {name: dims[name] for name in sorted(dims, key=lambda name: name != self.first)}

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        values, end = dict(values), 0
        for member in self.members:
            values |= member.read(coordinates[end : (end := end + len(member))], values, xp)
        return values

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        return [c for member in self.members for c in member.coordinates(values, xp)]

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        """Members whose values are already given, by a user's own model, get none."""
        coordinates: list[Array] = []
        for member in self.members:
            if len(member) and member.reported.keys() <= values.keys():
                new, own = member.recall(values), member.coordinates(values, TENSOR)
            else:
                new, own = member.add_prior(values)
            values, coordinates = values | new, coordinates + own
        return values, coordinates

    def recall(self, values: Values) -> Values:
        values = dict(values)
        for member in self.members:
            values |= member.recall(values)
        return values


@dataclass(frozen=True)
class Scalar(Unknowns):
    """One number. Its default prior is Normal(centre, spread) on the coordinate, which bends
    smoothly under any ``ceiling`` that the earlier unknowns set."""

    name: str
    setting: Setting
    to_value: Transform
    to_coordinate: Transform
    centre: float = 0.0
    spread: float = 1.0
    ceiling: Callable[[Values], Array] | None = None

    @property
    def start(self) -> list[float]:
        return [] if is_fixed(self.setting) else [self.centre]

    @property
    def reported(self) -> Dims:
        return {} if is_fixed(self.setting) else {self.name: ()}

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        if is_fixed(self.setting):
            return {self.name: xp.asarray(self.setting)}
        return {self.name: self.to_value(coordinates[0], values, xp)}

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        return [self.to_coordinate(values[self.name], values, xp) for _ in self.start]

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        if is_fixed(self.setting):
            return self.read(np.empty(0), values, TENSOR), []
        if self.setting is None:
            coordinate = pm.Normal(f"{self.name}_raw", self.centre, self.spread)
            if self.ceiling:
                coordinate = -pm.math.logaddexp(-coordinate, -self.ceiling(values))
            return {self.name: self.to_value(coordinate, values, TENSOR)}, [coordinate]
        own = {self.name: variable(self.name, self.setting)}
        return own, self.coordinates(values | own, TENSOR)

    def recall(self, values: Values) -> Values:
        return self.read(np.empty(0), values, NUMPY) if is_fixed(self.setting) else {}


class WithoutCoordinates(Unknowns):
    """Unknowns that the likelihood of the days does not contain."""

    @property
    def start(self) -> list[float]:
        return []

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        return {}

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        return []


@dataclass(frozen=True)
class Hyperparameter(WithoutCoordinates):
    """A number that shapes the prior of others. ``default`` makes its variable from its name."""

    name: str
    setting: Setting
    default: Callable[[str], Array]

    @property
    def reported(self) -> Dims:
        return {} if is_fixed(self.setting) else {self.name: ()}

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        if self.name in values:  # several effects can share it
            return {}, []
        if is_fixed(self.setting):
            return {self.name: TENSOR.asarray(self.setting)}, []
        prior = self.default if self.setting is None else self.setting
        return {self.name: variable(self.name, prior)}, []

    def recall(self, values: Values) -> Values:
        return {self.name: self.setting} if is_fixed(self.setting) else {}


@dataclass(frozen=True)
class Anisotropy(Unknowns):
    """Ratio and bearing, with the coordinates log b·(cos 2θ, sin 2θ): smooth at b = 1 and θ = 0.

    A fixed ratio or bearing keeps both coordinates, and acts on them as a prior.
    """

    ratio: Setting
    bearing: Setting

    @property
    def _settings(self) -> Values:
        return {"anisotropy_ratio": self.ratio, "anisotropy_bearing": self.bearing}

    @property
    def start(self) -> list[float]:
        return [0.0, 0.0] if self.reported else []

    @property
    def reported(self) -> Dims:
        return {name: () for name, setting in self._settings.items() if not is_fixed(setting)}

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        if not self.start:
            return {name: xp.asarray(value) for name, value in self._settings.items()}
        # The nudge gives the angle a gradient at the starting point.
        cos, sin = coordinates[0] + 1e-7, coordinates[1]
        return {
            "anisotropy_ratio": xp.exp(xp.sqrt(cos**2 + sin**2)),
            "anisotropy_bearing": xp.arctan2(sin, cos) * (90 / math.pi),
        }

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        size = xp.log(values["anisotropy_ratio"])
        angle = values["anisotropy_bearing"] * (math.pi / 90)
        return [size * xp.cos(angle), size * xp.sin(angle)][: len(self)]

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        if self.ratio is None and self.bearing is None:
            both = pm.Normal("anisotropy_raw", 0, 0.6, shape=2)
            return self.read(both, values, TENSOR), [both[0], both[1]]
        defaults = {
            "anisotropy_ratio": lambda name: TENSOR.exp(pm.HalfNormal(f"{name}_raw", 0.8)),
            "anisotropy_bearing": lambda name: pm.VonMises(f"{name}_raw", 0, 1e-6) * (90 / math.pi),
        }
        own = {
            name: TENSOR.asarray(setting)
            if is_fixed(setting)
            else variable(name, defaults[name] if setting is None else setting)
            for name, setting in self._settings.items()
        }
        return own, self.coordinates(own, TENSOR)

    def recall(self, values: Values) -> Values:
        return {name: value for name, value in self._settings.items() if is_fixed(value)}
