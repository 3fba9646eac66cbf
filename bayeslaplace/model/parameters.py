"""Parameters, each with a natural value for people and a working coordinate for computing.

In the working coordinates the likelihood is close to quadratic and free of the data's units. The
default priors, the calibration and the sampler all live there. ``known`` maps names to the
model's data and to the natural values of the parameters that come earlier.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm

from ..blocks.ops import TENSOR
from ..maths.namespace import NUMPY, Array, Namespace
from .priors import Setting, is_fixed, variable

type Known = dict[str, Array]
type Transform = Callable[[Array, Known, Namespace], Array]


class Parameter:
    """Some of a model's unknowns. A fixed one has no coordinates."""

    @property
    def start(self) -> list[float]:
        """Where the search for each of its coordinates begins."""
        return []

    def read(self, coordinates: Array, known: Known, xp: Namespace) -> Known:
        """Natural values from coordinates."""
        raise NotImplementedError

    def coordinates(self, known: Known, xp: Namespace) -> list[Array]:
        """Coordinates from natural values."""
        return []

    def add_prior(self, known: Known) -> tuple[Known, list[Array]]:
        """Natural values and coordinates, as variables of the current PyMC model."""
        return self.read([], known, TENSOR), []

    def recall(self, known: Known) -> Known:
        """What a posterior draw leaves out, because it is fixed or is part of a vector."""
        return {}


@dataclass(frozen=True)
class Scalar(Parameter):
    """One number. Its default prior is Normal(centre, spread) on the coordinate."""

    name: str
    setting: Setting
    to_value: Transform
    to_coordinate: Transform
    centre: float = 0.0
    spread: float = 1.0

    @property
    def start(self) -> list[float]:
        return [] if is_fixed(self.setting) else [self.centre]

    def read(self, coordinates: Array, known: Known, xp: Namespace) -> Known:
        if is_fixed(self.setting):
            return {self.name: xp.asarray(self.setting)}
        return {self.name: self.to_value(coordinates[0], known, xp)}

    def coordinates(self, known: Known, xp: Namespace) -> list[Array]:
        return [self.to_coordinate(known[self.name], known, xp) for _ in self.start]

    def add_prior(self, known: Known) -> tuple[Known, list[Array]]:
        if is_fixed(self.setting):
            return super().add_prior(known)
        if self.setting is None:
            coordinate = pm.Normal(f"{self.name}_raw", self.centre, self.spread)
            return self.read([coordinate], known, TENSOR), [coordinate]
        values = {self.name: variable(self.name, self.setting)}
        return values, self.coordinates(known | values, TENSOR)

    def recall(self, known: Known) -> Known:
        return self.read([], known, NUMPY) if is_fixed(self.setting) else {}


def positive(name: str, setting: Setting, median: float, spread: float) -> Scalar:
    """A parameter whose coordinate is its logarithm."""
    return Scalar(
        name,
        setting,
        lambda c, _, xp: xp.exp(c),
        lambda v, _, xp: xp.log(v),
        math.log(median),
        spread,
    )


def bounded(name: str, setting: Setting, upper: float, spread: float) -> Scalar:
    """A parameter in (0, upper) whose coordinate is a logit."""
    return Scalar(
        name,
        setting,
        lambda c, _, xp: upper * xp.sigmoid(c),
        lambda v, _, xp: xp.log(v / (upper - v)),
        spread=spread,
    )


def plain(name: str, setting: Setting, centre: float, spread: float) -> Scalar:
    """A parameter that is its own coordinate."""
    return Scalar(name, setting, lambda c, *_: c, lambda v, *_: v, centre, spread)


@dataclass(frozen=True)
class Anisotropy(Parameter):
    """Ratio and bearing, with the coordinates log b·(cos 2θ, sin 2θ): smooth at b = 1 and θ = 0.

    A fixed ratio or bearing keeps both coordinates, and acts on them as a prior.
    """

    ratio: Setting
    bearing: Setting

    @property
    def start(self) -> list[float]:
        return [] if is_fixed(self.ratio) and is_fixed(self.bearing) else [0.0, 0.0]

    def read(self, coordinates: Array, known: Known, xp: Namespace) -> Known:
        if not self.start:
            return {name: xp.asarray(value) for name, value in self.recall(known).items()}
        # The nudge gives the angle a gradient at the starting point.
        cos, sin = coordinates[0] + 1e-7, coordinates[1]
        return {
            "anisotropy_ratio": xp.exp(xp.sqrt(cos**2 + sin**2)),
            "anisotropy_bearing": xp.arctan2(sin, cos) * (90 / math.pi),
        }

    def coordinates(self, known: Known, xp: Namespace) -> list[Array]:
        size = xp.log(known["anisotropy_ratio"])
        angle = known["anisotropy_bearing"] * (math.pi / 90)
        return [size * xp.cos(angle), size * xp.sin(angle)][: len(self.start)]

    def add_prior(self, known: Known) -> tuple[Known, list[Array]]:
        if self.ratio is None and self.bearing is None:
            both = pm.Normal("anisotropy_raw", 0, 0.6, shape=2)
            return self.read(both, known, TENSOR), [both[0], both[1]]
        defaults = {
            "anisotropy_ratio": lambda name: TENSOR.exp(pm.HalfNormal(f"{name}_raw", 0.8)),
            "anisotropy_bearing": lambda name: pm.VonMises(f"{name}_raw", 0, 1e-6) * (90 / math.pi),
        }
        values = {
            name: TENSOR.asarray(setting)
            if is_fixed(setting)
            else variable(name, default if setting is None else setting)
            for (name, default), setting in zip(
                defaults.items(), (self.ratio, self.bearing), strict=True
            )
        }
        return values, self.coordinates(values, TENSOR)

    def recall(self, known: Known) -> Known:
        settings = {"anisotropy_ratio": self.ratio, "anisotropy_bearing": self.bearing}
        return {name: value for name, value in settings.items() if is_fixed(value)}


@dataclass(frozen=True)
class _Vector(Parameter):
    name: str
    size: int

    def read(self, coordinates: Array, known: Known, xp: Namespace) -> Known:
        return {self.name: xp.stack([known[f"{self.name}_{j}"] for j in range(self.size)])}

    def recall(self, known: Known) -> Known:
        return {f"{self.name}_{j}": known[self.name][j] for j in range(self.size)}


def regression(
    name: str, settings: Sequence[Setting], gain: Callable[[Known], Array], spread: float
) -> list[Parameter]:
    """Coefficients in the covariates' own units; the first is the intercept.

    A slope's coordinate is gain × the change over one sd of its covariate. The intercept's is
    gain × (the predictor at the covariates' means − ``pivot``) − ``offset``.
    """

    def slope(j: int) -> Scalar:
        def unit(known: Known) -> Array:
            return gain(known) * known[f"{name}_sds"][j]

        return Scalar(
            f"{name}_{j}", settings[j], lambda c, k, _: c / unit(k), lambda v, k, _: v * unit(k)
        )

    def zero(known: Known) -> Array:
        means = known[f"{name}_means"]
        slopes = sum(known[f"{name}_{j}"] * means[j] for j in range(1, len(settings)))
        return known[f"{name}_pivot"] + known[f"{name}_offset"] / gain(known) - slopes

    intercept = Scalar(
        f"{name}_0",
        settings[0],
        lambda c, k, _: zero(k) + c / gain(k),
        lambda v, k, _: (v - zero(k)) * gain(k),
        spread=spread,
    )
    return [*map(slope, range(1, len(settings))), intercept, _Vector(name, len(settings))]


def start_of(parameters: Sequence[Parameter]) -> np.ndarray:
    return np.array([value for parameter in parameters for value in parameter.start])


def read_all(
    parameters: Sequence[Parameter], coordinates: Array, data: Known, xp: Namespace
) -> Known:
    """The data, joined by the natural values at a vector of coordinates."""
    known, position = dict(data), 0
    for parameter in parameters:
        size = len(parameter.start)
        known |= parameter.read(coordinates[position : position + size], known, xp)
        position += size
    return known
