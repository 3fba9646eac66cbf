"""How one of a station's three numbers varies over the network."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy import special

from ...blocks.ops import TENSOR
from ...maths.closeness import closeness, draw_patches
from ...maths.namespace import Array, Namespace
from ...maths.pooled import Block
from ..surfaces import Surface
from ..unknowns import Dims, Hyperparameter, Unknowns, Values, pieces


@dataclass(frozen=True)
class Regression:
    """The covariates at the stations, and the normal prior of their coefficients.

    At the covariates' means it has the mean ``centre``. ``prior_sd`` is its sd there, and then that
    of the change over one sd of each covariate, which is given in ``sds``.
    """

    design: NDArray
    sds: NDArray
    centre: float
    prior_sd: NDArray
    dim: str

    @property
    def takes_size(self) -> bool:
        """Whether the last covariate is the size."""
        return self.dim == "tail_term"

    @property
    def _basis(self) -> NDArray:
        basis = np.diag(self.prior_sd / np.append(1.0, self.sds))
        basis[0, 1:] = -self.design[:, 1:].mean(axis=0) * basis.diagonal()[1:]
        return basis

    @property
    def prior_root(self) -> NDArray:
        return self.design @ self._basis

    def coefficients(self, standard: Array) -> Array:
        """In the covariates' own units, from standard normals."""
        return standard @ self._basis.T + self.centre * np.eye(len(self.prior_sd))[0]


@dataclass(frozen=True)
class RegionalSurface(Unknowns):
    """A regression, plus an effect, plus an outlying part.

    The effect is a Gaussian process and a local exposure. The outlying part gives exposure a heavy
    tail, so that a few summits neither widen every interval nor lift their neighbours.
    """

    role: str
    regression: Regression
    surface: Surface
    typical_spread: float

    @property
    def name(self) -> str:
        return f"station_{self.role}"

    @property
    def coefficients_name(self) -> str:
        return f"{self.role}_coefficients"

    @property
    def effect_name(self) -> str:
        return self.surface.sd.name.removesuffix("_sd")

    @property
    def outlying_name(self) -> str:
        return f"{self.role}_outlying"

    @property
    def hyperparameters(self) -> Sequence[Hyperparameter]:
        return self.surface.hyperparameters

    @property
    def start(self) -> list[float]:
        return [self.regression.centre] * len(self.regression.design)

    @property
    def reported(self) -> Dims:
        by_station = dict.fromkeys([self.name, self.effect_name, self.outlying_name], ("site",))
        return by_station | {self.coefficients_name: (self.regression.dim,)}

    def block(self, values: Values) -> Block:
        return self.surface.block(values)

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        return {self.name: coordinates}

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        return pieces(values[self.name], xp)

    def recall(self, values: Values) -> Values:
        return {}

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        """For draws from the prior. No station is an outlier before the records say so."""
        regression, stations = self.regression, len(self)
        standard = pm.Normal(f"{self.coefficients_name}_raw", shape=len(regression.prior_sd))
        coefficients = regression.coefficients(standard)
        root = pt.linalg.cholesky(self.surface.covariance(values, TENSOR))
        effect = root @ pm.Normal(f"{self.effect_name}_raw", shape=stations)
        total = regression.design @ coefficients + effect
        parts = total, effect, pt.zeros(stations), coefficients
        return dict(zip(self.reported, parts, strict=True)), [total]

    def _outlying(self, values: Values, normals: NDArray) -> NDArray:
        """A site is as likely to be an outlier as a station is, on either side."""
        known = values[self.outlying_name]
        ordered = np.sort(np.append(known, -known))
        return ordered.take((special.ndtr(normals) * len(ordered)).astype(int), mode="clip")

    def _outlying_at(
        self, values: Values, places: NDArray, rng: np.random.Generator, jointly: bool
    ) -> NDArray:
        """The same law at each place, in patches of the smallest scale, and beside a station that
        station's own."""
        geometry, known = self.surface.geometry, values[self.outlying_name]
        normals = (
            draw_patches(places, geometry.smallest_km, rng) if jointly else rng.standard_normal(1)
        )
        free = self._outlying(values, normals)
        shares = closeness(geometry.places, places, geometry.smallest_km)
        return known @ shares + np.sqrt(np.maximum(1 - shares.sum(axis=0) ** 2, 0)) * free

    def at_new_sites(
        self,
        values: Values,
        design: NDArray,
        places: NDArray,
        rng: np.random.Generator,
        jointly: bool,
    ) -> NDArray:
        effect = self.surface.draw(values, values[self.effect_name], places, rng, jointly)
        outlying = self._outlying_at(values, places, rng, jointly)
        return design @ values[self.coefficients_name] + effect + outlying

    def left_out(self, values: Values, design: NDArray, rng: np.random.Generator) -> NDArray:
        """A draw at each station, as if it were a new site."""
        effect = self.surface.left_out(values, values[self.effect_name], rng)
        outlying = self._outlying(values, rng.standard_normal(len(self)))
        return design @ values[self.coefficients_name] + effect + outlying
