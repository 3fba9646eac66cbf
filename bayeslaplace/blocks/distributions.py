"""The multivariate Laplace distribution and the censored Weibull tail."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph import Variable
from pytensor.tensor.variable import TensorVariable

from ..maths.fields import LAPLACE
from ..maths.namespace import Array, Operand
from ..maths.tails import Weibull, censoring_point, round_to
from .ops import TENSOR, as_double


class _SymbolicRV(pm.SymbolicRandomVariable):
    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        raise NotImplementedError

    @classmethod
    def rv_op(
        cls, *parameters: TensorVariable, rng: Variable = None, size: Variable = None
    ) -> TensorVariable:
        rng = pt.random.shared_rng(seed=None) if rng is None else rng
        if isinstance(size, Variable | None) and rv_size_is_none(size):
            # One element of each core leaves a parameter's batch dimensions.
            batches = [p[..., *[0] * n] for p, n in zip(parameters, cls.ndims_params, strict=True)]
            size = pt.broadcast_shape(*batches)
        inputs = [rng, pt.as_tensor(size, ndim=1, dtype="int64"), *parameters]
        return cls(inputs=inputs, outputs=list(cls.draw(*inputs)))(*inputs)


class MvLaplaceRV(_SymbolicRV):
    name = "multivariate_laplace"
    extended_signature = "[rng],[size],(n),(n,n)->[rng],(n)"
    _print_name = ("MvLaplace", "\\operatorname{MvLaplace}")

    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        mu, scale = parameters
        options = {"size": size, "return_next_rng": True}
        rng, gaussian = pt.random.multivariate_normal(mu.zeros_like(), scale, rng=rng, **options)
        rng, squared_scale = pt.random.exponential(2.0, rng=rng, **options)
        return rng, mu + pt.sqrt(squared_scale)[..., None] * gaussian


class MvLaplace(pm.Continuous):
    """The distribution of μ + Y·W, with W ~ Normal(0, Σ) and Y ~ Rayleigh(1).

    Each component is Laplace with scale √Σᵢᵢ, and the covariance is 2Σ. In two or more
    dimensions the density is infinite at μ.

    Parameters
    ----------
    scale
        The dispersion matrix Σ.
    mu
        The centre.
    """

    rv_type = MvLaplaceRV
    rv_op = MvLaplaceRV.rv_op

    @classmethod
    def dist(cls, scale: Array, *, mu: Operand = 0.0, **kwargs: Any) -> TensorVariable:
        scale = as_double(scale)
        if scale.ndim < 2:
            raise ValueError("scale must be a matrix, with one row and column per site.")
        mu, _ = pt.broadcast_arrays(as_double(mu), scale[..., -1])
        return super().dist([mu, scale], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, mu: TensorVariable, scale: TensorVariable
    ) -> TensorVariable:
        # Off the centre, where the density is infinite.
        return pt.full_like(rv, mu + pt.sqrt(pt.diagonal(scale, axis1=-2, axis2=-1)))

    def logp(value: TensorVariable, mu: TensorVariable, scale: TensorVariable) -> TensorVariable:
        factor = pt.linalg.cholesky(scale)
        diagonal = pt.diagonal(factor, axis1=-2, axis2=-1)
        white = pt.linalg.solve_triangular(factor, value - mu, lower=True, b_ndim=1)
        q, half_log_det = (white**2).sum(axis=-1), pt.log(diagonal).sum(axis=-1)
        density = LAPLACE.log_kernel(q, as_double(value.shape[-1]), TENSOR) - half_log_det
        return check_parameters(density, diagonal > 0, msg="scale is positive definite")


class CensoredWeibullRV(_SymbolicRV):
    name = "censored_weibull"
    extended_signature = "[rng],[size],(),(),(),()->[rng],()"
    _print_name = ("CensoredWeibull", "\\operatorname{CensoredWeibull}")

    @staticmethod
    def draw(
        rng: Variable, size: TensorVariable, *parameters: TensorVariable
    ) -> tuple[Variable, TensorVariable]:
        alpha, beta, threshold, resolution = parameters
        rng, hazard = pt.random.exponential(1.0, size=size, rng=rng, return_next_rng=True)
        value = Weibull(alpha, pt.log(beta)).level(-hazard, TENSOR)
        return rng, pt.maximum(round_to(value, resolution, TENSOR), threshold)


class CensoredWeibull(pm.Continuous):
    """A Weibull tail, P(Z > z) = exp(−(z/β)^α), that says nothing of values up to a threshold.

    A record at or under the threshold contributes the probability of being there; draws there
    equal the threshold. A record above it contributes its rounding interval.

    Parameters
    ----------
    alpha, beta
        Shape and scale, as in ``pm.Weibull``.
    threshold
        A positive level in the data's units.
    resolution
        The rounding step of the records. With 0 they are exact, and contribute the density.
    """

    rv_type = CensoredWeibullRV
    rv_op = CensoredWeibullRV.rv_op

    def __new__(cls, name: str, *args: Any, observed: Array | None = None, **kwargs: Any) -> Any:
        is_array = not isinstance(observed, Variable | None)
        if is_array and np.ma.is_masked(np.ma.masked_invalid(np.asanyarray(observed, float))):
            raise ValueError(
                "observed has gaps, which PyMC would impute as calm days. Pass only the values "
                "that are present, with the parameters indexed alike."
            )
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        alpha: Operand,
        beta: Operand,
        threshold: Operand,
        resolution: Operand = 0.0,
        **kwargs: Any,
    ) -> TensorVariable:
        return super().dist([*map(as_double, (alpha, beta, threshold, resolution))], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        alpha: TensorVariable,
        beta: TensorVariable,
        threshold: TensorVariable,
        resolution: TensorVariable,
    ) -> TensorVariable:
        return pt.full_like(rv, threshold + beta)

    def logp(
        value: TensorVariable,
        alpha: TensorVariable,
        beta: TensorVariable,
        threshold: TensorVariable,
        resolution: TensorVariable,
    ) -> TensorVariable:
        cut = censoring_point(threshold, resolution, TENSOR)
        censored = pt.where(value > threshold, value, -np.inf)
        terms = Weibull(alpha, pt.log(beta)).log_likelihood(censored, cut, resolution, TENSOR)
        return check_parameters(
            pt.where(pt.isnan(value), 0.0, terms),
            alpha > 0,
            beta > 0,
            cut > 0,
            resolution >= 0,
            msg="alpha > 0, beta > 0, threshold > 0, resolution >= 0",
        )

    def logcdf(
        value: TensorVariable,
        alpha: TensorVariable,
        beta: TensorVariable,
        threshold: TensorVariable,
        resolution: TensorVariable,
    ) -> TensorVariable:
        edge = censoring_point(pt.maximum(value, threshold), resolution, TENSOR)
        logs = Weibull(alpha, pt.log(beta)).log_cdf(edge, TENSOR)
        return check_parameters(
            pt.where(value < threshold, -np.inf, logs),
            alpha > 0,
            beta > 0,
            msg="alpha > 0, beta > 0",
        )

    def icdf(
        value: TensorVariable,
        alpha: TensorVariable,
        beta: TensorVariable,
        threshold: TensorVariable,
        resolution: TensorVariable,
    ) -> TensorVariable:
        level = Weibull(alpha, pt.log(beta)).level(pt.log1p(-value), TENSOR)
        level = pt.maximum(round_to(level, resolution, TENSOR), threshold)
        return check_parameters(
            pt.where((value >= 0) & (value <= 1), level, np.nan),
            alpha > 0,
            beta > 0,
            msg="alpha > 0, beta > 0",
        )
