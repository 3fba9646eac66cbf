"""The correlation functions as ``pm.gp.cov`` kernels, on coordinates (east, north) in km."""

from collections.abc import Sequence

import pymc as pm
import pytensor.tensor as pt

from ..maths.correlation import FAMILIES, anisotropic_distance
from ..maths.namespace import Array
from .ops import TENSOR, as_double


class _Kernel(pm.gp.cov.Covariance):
    """A function of h, the anisotropic distance divided by the range.

    ``range_km`` holds along the compass ``bearing`` (degrees clockwise from north), and
    ``range_km / ratio`` across it.
    """

    _family: str

    def __init__(
        self,
        range_km: Array,
        smoothness: Array,
        *,
        ratio: Array = 1.0,
        bearing: Array = 0.0,
        input_dim: int = 2,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        super().__init__(input_dim, active_dims)
        if self.n_dims != 2:
            raise ValueError("The kernel needs two columns, east and north: set active_dims.")
        self.range_km, self.smoothness = as_double(range_km), as_double(smoothness)
        self.ratio, self.bearing = as_double(ratio), as_double(bearing)

    def _at_lags(self, east: Array, north: Array) -> Array:
        """The correlation between points that far apart."""
        h = anisotropic_distance(east, north, self.ratio, self.bearing, TENSOR) / self.range_km
        apart = pt.neq(east, 0) | pt.neq(north, 0)
        value = FAMILIES[self._family](pt.where(apart, h, 1.0), self.smoothness, TENSOR)
        return pt.where(apart, value, 1.0)

    def full(self, X: Array, Xs: Array = None) -> Array:
        X, Xs = self._slice(X, X if Xs is None else Xs)
        return self._at_lags(X[:, 0, None] - Xs[:, 0], X[:, 1, None] - Xs[:, 1])

    def diag(self, X: Array) -> Array:
        return self._alloc(as_double(1.0), X.shape[0])


class ExponentialKernel(_Kernel):
    """exp(−h), with h the distance over ``range_km``, stretched by ``ratio`` across ``bearing``."""

    _family = "exponential"

    def __init__(
        self,
        range_km: Array,
        *,
        ratio: Array = 1.0,
        bearing: Array = 0.0,
        input_dim: int = 2,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        super().__init__(
            range_km, 1, ratio=ratio, bearing=bearing, input_dim=input_dim, active_dims=active_dims
        )


class StableKernel(_Kernel):
    """exp(−h^α) for a ``smoothness`` α in (0, 2], with h as in ``ExponentialKernel``."""

    _family = "stable"


class MaternKernel(_Kernel):
    """2^(1−ν)/Γ(ν) · h^ν · K_ν(h) for a ``smoothness`` ν > 0, with h as in ``ExponentialKernel``.

    PyMC's own Matérn kernels have the length scale ``range_km``·√(2ν).
    """

    _family = "matern"
