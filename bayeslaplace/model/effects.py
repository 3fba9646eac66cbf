"""Effects of stations and seasons, which attach to any parameter of any tail."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..blocks.ops import TENSOR
from ..maths.namespace import NUMPY, Array, Namespace, Operand
from ..maths.pooled import Block
from .surfaces import Surface
from .unknowns import Dims, Hyperparameter, Unknowns, Values, pieces

_JITTER = 1e-12
RANGE = "site_effect_range_km"
THRESHOLD_SPREADS = "threshold_sd", "threshold_exposure_sd", "threshold_range_km"


def site_names(role: str) -> tuple[str, str, str]:
    """A site effect's name, and those of the sd of its Gaussian process and of its local part."""
    effect, exposure = ("site", "") if role == "scale" else (role, f"{role}_")
    return f"{effect}_effect", f"{effect}_effect_sd", f"{exposure}exposure_sd"


def season_names(role: str) -> tuple[str, str]:
    prefix = "" if role == "scale" else f"{role}_"
    return f"{prefix}season_effect", f"{prefix}season_sd"


def hyperparameter_names(roles: Sequence[str]) -> list[str]:
    own = [name for role in roles for name in (*site_names(role)[1:], season_names(role)[1])]
    return [*own, RANGE, *THRESHOLD_SPREADS]


@dataclass(frozen=True)
class Effect(Unknowns):
    """One number per station or season, added to the tail's linked value ``key``.

    Its coordinates are gain × the effects, and ``spread`` is a typical size of those.
    """

    name: str
    key: str
    size: int
    gain: Callable[[Values, Namespace], Operand]
    spread: float
    is_centred: ClassVar[bool] = False

    @property
    @abstractmethod
    def hyperparameters(self) -> Sequence[Hyperparameter]:
        """What its prior depends on."""

    def block(self, values: Values, xp: Namespace) -> Block:
        """The normal prior of its coordinates."""
        return Block(self.spread**2, size=self.size, is_centred=self.is_centred)

    @abstractmethod
    def root(self, values: Values, xp: Namespace) -> Array:
        """A matrix A such that A·A' is the covariance of the effects' prior."""

    @abstractmethod
    def pooling(self, blocks: int) -> float:
        """How far its score's variance, measured on that many blocks, is shrunk to one factor."""

    @property
    def start(self) -> list[float]:
        return [0.0] * self.size

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        return {self.name: coordinates / self.gain(values, xp)}

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        return pieces(values[self.name] * self.gain(values, xp), xp)

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        """In the non-centred form, for a model that cannot marginalise them."""
        if self.name in values:
            return {}, self.coordinates(values, TENSOR)
        own = {self.name: self.root(values, TENSOR) @ pm.Normal(self.raw_name, shape=self.size)}
        return own, self.coordinates(values | own, TENSOR)

    @property
    def raw_name(self) -> str:
        """That of the standard normals which ``root`` turns into the effects."""
        return f"{self.name}_raw"

    def recall(self, values: Values) -> Values:
        return {}


@dataclass(frozen=True)
class StationEffect(Effect):
    @property
    def reported(self) -> Dims:
        return {self.name: ("site",)}

    def pooling(self, blocks: int) -> float:
        return self.size / (self.size + blocks)

    @abstractmethod
    def at_stations(self, values: Values) -> Array:
        """What it adds at each station."""

    @abstractmethod
    def at_new_sites(
        self, values: Values, places: np.ndarray, rng: np.random.Generator, jointly: bool
    ) -> np.ndarray:
        """A draw of what it adds elsewhere: one field, or each site on its own."""

    @abstractmethod
    def left_out(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A draw at each station, as if that station were a new site."""


@dataclass(frozen=True)
class SiteEffect(StationEffect):
    """A Gaussian process plus a local exposure."""

    surface: Surface

    @property
    def hyperparameters(self) -> Sequence[Hyperparameter]:
        return self.surface.hyperparameters

    def covariance(self, values: Values, xp: Namespace) -> Array:
        """Before any centring."""
        return self.surface.covariance(values, xp) + _JITTER * self.surface.geometry.identity

    def block(self, values: Values, xp: Namespace) -> Block:
        own, square = self.surface.block(values), self.gain(values, xp) ** 2
        local = square * (own.local_variance + _JITTER)
        return Block(local, square * own.variance, own.range_km, is_centred=self.is_centred)

    def root(self, values: Values, xp: Namespace) -> Array:
        return (np if xp is NUMPY else pt).linalg.cholesky(self.covariance(values, xp))

    def at_stations(self, values: Values) -> Array:
        return values[self.name]

    def at_new_sites(
        self, values: Values, places: np.ndarray, rng: np.random.Generator, jointly: bool
    ) -> np.ndarray:
        return self.surface.draw(values, values[self.name], places, rng, jointly)

    def left_out(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        return self.surface.left_out(values, values[self.name], rng)


def _centred(array: Array, axis: int) -> Array:
    return array - array.mean(axis=axis, keepdims=True)


@dataclass(frozen=True)
class CentredSiteEffect(SiteEffect):
    """Less its mean over the stations, so that the shared parameters are the network's own."""

    is_centred = True

    def root(self, values: Values, xp: Namespace) -> Array:
        return _centred(super().root(values, xp), -2)

    def at_stations(self, values: Values) -> Array:
        return _centred(values[self.name], -1)

    def _mean(self, values: Values, rng: np.random.Generator) -> float:
        """A draw of the mean that was taken out."""
        weights = np.linalg.solve(self.covariance(values, NUMPY), np.ones(self.size))
        return rng.normal(-weights @ values[self.name] / weights.sum(), weights.sum() ** -0.5)

    def at_new_sites(
        self, values: Values, places: np.ndarray, rng: np.random.Generator, jointly: bool
    ) -> np.ndarray:
        mean = self._mean(values, rng)
        return self.surface.draw(values, values[self.name] + mean, places, rng, jointly) - mean

    def left_out(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        mean = self._mean(values, rng)
        return self.surface.left_out(values, values[self.name] + mean, rng) - mean


@dataclass(frozen=True)
class ThresholdEffect(StationEffect):
    """How much more often than the others a station truly passes its own threshold.

    A quantile of the records is an estimate. This effect carries its error, so it is not pooled,
    and a new site, whose threshold is predicted, has none.
    """

    identity: Array
    is_centred = True

    @property
    def hyperparameters(self) -> Sequence[Hyperparameter]:
        return []

    def root(self, values: Values, xp: Namespace) -> Array:
        return _centred(self.identity, 0) * self.spread / self.gain(values, xp)

    def at_stations(self, values: Values) -> Array:
        return _centred(values[self.name], -1)

    def at_new_sites(
        self, values: Values, places: np.ndarray, rng: np.random.Generator, jointly: bool
    ) -> np.ndarray:
        return np.zeros(len(places))

    def left_out(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        return np.zeros(self.size)


@dataclass(frozen=True)
class SeasonEffect(Effect):
    """Independent from one season to the next, and the same at all stations."""

    sd: Hyperparameter

    @property
    def reported(self) -> Dims:
        return {self.name: ("season",)}

    @property
    def hyperparameters(self) -> Sequence[Hyperparameter]:
        return [self.sd]

    def block(self, values: Values, xp: Namespace) -> Block:
        return Block((self.gain(values, xp) * values[self.sd.name]) ** 2, size=self.size)

    def root(self, values: Values, xp: Namespace) -> Array:
        return values[self.sd.name] * np.eye(self.size)

    def pooling(self, blocks: int) -> float:
        return 1.0  # a season owns only a few blocks
