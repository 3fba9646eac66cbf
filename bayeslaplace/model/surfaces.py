"""Quantities that differ between stations: smoothly in space, and each in its own way."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..maths.correlation import exponential
from ..maths.correlation_matrix import Correlation
from ..maths.fields import GAUSSIAN
from ..maths.namespace import NUMPY, Array, Namespace, Operand
from ..maths.polyharmonic import at_every_point
from ..maths.pooled import Block, forms_of, spreads_of, whitened
from ..maths.routine import as_argument
from ..maths.simulation import draw_field, kriged, leave_one_out
from .geometry import Geometry
from .inputs import Inputs
from .pooled_normal import PooledNormal
from .priors import Setting
from .unknowns import Dims, Hyperparameter, Values, WithoutCoordinates

COEFFICIENTS = "threshold_coefficients"
_VAGUE = 3.0  # the sd of a coefficient, in sds of the thresholds per sd of its covariate


def surface_range(name: str, setting: Setting, geometry: Geometry) -> Hyperparameter:
    return Hyperparameter(
        name, setting, lambda n: geometry.typical_km * pt.exp(pm.Normal(f"{n}_raw", 0, 0.8))
    )


@dataclass(frozen=True)
class Surface:
    """A Gaussian process with exponential correlation, plus a local part, which each station has
    to itself, and shares with the places within the smallest scale."""

    sd: Hyperparameter
    range_km: Hyperparameter
    local_sd: Hyperparameter
    geometry: Geometry

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [self.sd, self.range_km, self.local_sd]

    def covariance(self, values: Values, xp: Namespace) -> Array:
        sd, range_km, local_sd = (values[each.name] for each in self.hyperparameters)
        smooth = exponential(self.geometry.distances / range_km, xp)
        return sd**2 * smooth + local_sd**2 * self.geometry.identity

    def block(self, values: Values) -> Block:
        sd, range_km, local_sd = (values[each.name] for each in self.hyperparameters)
        return Block(local_sd**2, sd**2, range_km)

    def draw(
        self,
        values: Values,
        at_stations: np.ndarray,
        places: np.ndarray,
        rng: np.random.Generator,
        jointly: bool,
    ) -> np.ndarray:
        """At new places, given the stations: one field, or each place's own law.

        Those laws share one random number, so that maps of their quantiles have no speckle.
        """
        sd, range_km, local_sd = (float(values[each.name]) for each in self.hyperparameters)
        total = np.hypot(sd, local_sd)
        nugget, smallest_km = max((local_sd / total) ** 2, 1e-10), self.geometry.smallest_km
        correlation = Correlation(exponential, range_km, nugget=nugget, smallest_km=smallest_km)
        given = self.geometry.places, at_stations / total
        if jointly:
            return total * draw_field(GAUSSIAN, correlation, places, 1, rng, *given)[0]
        mean, spread = kriged(correlation, places, *given)
        return total * (mean + spread * rng.standard_normal())

    def left_out(
        self, values: Values, at_stations: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        matrix = self.covariance(values, NUMPY) + 1e-12 * np.eye(len(at_stations))
        mean, variance, _ = leave_one_out(matrix, at_stations[None])[:, 0]
        return mean + np.sqrt(variance) * rng.standard_normal(len(mean))


@dataclass(frozen=True)
class Sizes(Inputs):
    """The stations' thresholds on the scale on which they are compared, with their sampling
    variances, and the design that predicts them. ``basis`` spans the coefficients' prior."""

    values: Array
    variances: Array
    mean: Array
    sd: Operand
    design: Array
    basis: Array

    @classmethod
    def of(cls, sizes: np.ndarray, variances: np.ndarray, design: np.ndarray) -> "Sizes":
        sd = float(np.sqrt(sizes.var() + variances.mean()))
        basis = np.diag(1 / np.append(1.0, design[:, 1:].std(axis=0)))
        basis[0, 1:] = -design[:, 1:].mean(axis=0) * basis.diagonal()[1:]
        return cls(sizes, variances, sizes.mean(), sd, design, _VAGUE * sd * basis)


@dataclass(frozen=True)
class ThresholdSurface(WithoutCoordinates):
    """The size of a site's threshold: a regression, plus a ``Surface``.

    The coefficients are integrated out of the graph, and drawn exactly afterwards.
    """

    surface: Surface
    sizes: Sizes

    @property
    def reported(self) -> Dims:
        return {COEFFICIENTS: ("threshold_term",)}

    def _errors(self, values: Values) -> np.ndarray:
        return self.surface.covariance(values, NUMPY) + np.diag(self.sizes.variances)

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        return {}, []

    def marginal(self) -> PooledNormal:
        """The law of the stations' thresholds, with the coefficients integrated out."""
        sizes, spanned = self.sizes, self.sizes.design @ self.sizes.basis
        errors = np.diag(sizes.variances) + spanned @ spanned.T
        distances = self.surface.geometry.distances
        return PooledNormal(
            sizes.values - sizes.mean, np.empty((len(errors), 0)), errors, distances
        )

    def recall(self, values: Values) -> Values:
        return {}

    def draw_coefficients(self, draws: Values, count: int, rng: np.random.Generator) -> Values:
        sizes, spanned = self.sizes, self.sizes.design @ self.sizes.basis
        white = rng.standard_normal((count, spanned.shape[1], 1))
        blocks, rows = (
            [self.surface.block(draws)],
            np.vstack([spanned.T, sizes.values - sizes.mean]),
        )
        given = rows, np.diag(sizes.variances), self.surface.geometry.distances, forms_of(blocks)
        fixed = list(map(as_argument, given))
        spreads, size = spreads_of(blocks, count), spanned.shape[1]

        def laws(rows: np.ndarray) -> np.ndarray:
            """On (draw, coefficient): a root of the covariance, and in a last column the mean."""
            solved = (whitened(spreads[row], *fixed)[0] for row in rows)
            products = np.array([each[:-1] @ each.T for each in solved])
            covariance = np.linalg.inv(np.eye(size) + products[..., :-1])
            return np.dstack([np.linalg.cholesky(covariance), covariance @ products[..., -1:]])

        unit = laws(np.zeros(1, int))[0, :, :-1]  # so that the tolerance is in sds
        standard = at_every_point(
            lambda rows: np.linalg.solve(unit, laws(rows)).reshape(len(rows), -1),
            np.log(spreads.reshape(count, -1) + 1e-300),
            0.01,
        )
        law = unit @ standard.reshape(count, size, -1)
        white = law[..., -1:] + law[..., :-1] @ white
        first = np.eye(spanned.shape[1])[0]
        return {COEFFICIENTS: white[..., 0] @ sizes.basis.T + sizes.mean * first}

    def _residuals(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """A draw of the surface at the stations, without their sampling error."""
        sizes, prior = self.sizes, self.surface.covariance(values, NUMPY)
        normals = rng.standard_normal((2, len(prior)))
        free = np.linalg.cholesky(prior + 1e-12 * sizes.sd**2 * np.eye(len(prior))) @ normals[0]
        miss = sizes.values - sizes.design @ values[COEFFICIENTS] - free
        miss -= np.sqrt(sizes.variances) * normals[1]
        return free + prior @ np.linalg.solve(self._errors(values), miss)

    def at_new_sites(
        self,
        values: Values,
        design: np.ndarray,
        places: np.ndarray,
        rng: np.random.Generator,
        jointly: bool,
    ) -> np.ndarray:
        rest = self.surface.draw(values, self._residuals(values, rng), places, rng, jointly)
        return design @ values[COEFFICIENTS] + rest

    def left_out(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """Each station from the others alone, the regression included."""
        sizes, spanned = self.sizes, self.sizes.design @ self.sizes.basis
        covariance = self._errors(values) + spanned @ spanned.T
        mean, variance, _ = leave_one_out(covariance, (sizes.values - sizes.mean)[None])[:, 0]
        return sizes.mean + rng.normal(mean, np.sqrt(variance))
