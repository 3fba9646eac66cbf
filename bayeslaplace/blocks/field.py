"""The Laplace random field, with the three verbs of ``pm.gp``."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph import Variable
from pytensor.tensor.variable import TensorVariable

from ..maths.censored import ExceedanceSet, gap_patterns
from ..maths.fields import GAUSSIAN, LAPLACE
from ..maths.namespace import Array, Operand
from ..maths.smooth_probability import DEFAULT_POINTS, sobol_normals
from ..messages import warn
from .conditional_draws import conditional_draws
from .distributions import MvLaplace
from .ops import TENSOR, as_double


def rayleigh(name: str, **kwargs: Any) -> TensorVariable:
    """The storm scale Y."""
    return pm.Weibull(name, alpha=2.0, beta=math.sqrt(2), **kwargs)


class LaplaceField:
    """X(s) = Y·W(s): a Gaussian process W, times one Rayleigh scale Y per day.

    Days are independent rows. With a kernel of unit variance each site is standard Laplace.

    Parameters
    ----------
    cov_func
        Any ``pm.gp.cov`` kernel, for W.
    jitter
        Added to the diagonal of the kernel's matrix.
    """

    def __init__(self, cov_func: pm.gp.cov.BaseCovariance, *, jitter: float = 1e-8) -> None:
        self.cov_func, self.jitter = cov_func, jitter
        self._given: dict[str, Array] = {}

    def _scale(self, X: Array) -> Array:
        return pm.gp.util.stabilize(self.cov_func(X), self.jitter)

    def prior(
        self,
        name: str,
        X: Array,
        days: int | None = None,
        *,
        observed: Array | None = None,
        dims: Any = None,
    ) -> TensorVariable:
        """The field at the sites X with its latent scale explicit, as ``f"{name}_scale"``.

        The result has the shape (days, sites), or (sites,) without ``days``. With ``observed``
        values the field is data, and only the scales are latent.
        """
        if observed is not None:
            observed = observed if isinstance(observed, Variable) else _on_laplace_scale(observed)
            days = observed.shape[0] if observed.ndim == 2 else None
        batch = () if days is None else (days,)
        day_dims = dims[:-1] if batch and dims is not None else None
        storm = rayleigh(f"{name}_scale", shape=batch, dims=day_dims)
        scale = self._scale(X)
        if observed is None:
            white = pm.Normal(f"{name}_rotated_", shape=(*batch, X.shape[0]))
            gaussian = white @ pt.linalg.cholesky(scale).T
            values = pm.Deterministic(name, storm[..., None] * gaussian, dims=dims)
        else:
            centre = pt.zeros((*batch, X.shape[0]))
            _scaled_normal(name, centre, storm, scale, observed=observed, dims=dims)
            values = as_double(observed)
        self._given = {"X": X, "y": values, "scale": storm}
        return values if observed is None else pm.modelcontext(None)[name]

    def marginal_likelihood(
        self,
        name: str,
        X: Array,
        y: Array,
        threshold: Operand | None = None,
        *,
        exceedance: str = "max",
        exceedance_site: int | None = None,
        points: int = DEFAULT_POINTS,
        dims: Any = None,
    ) -> TensorVariable:
        """The likelihood of y (days, sites), on the Laplace scale, with Y integrated out.

        A day in the exceedance set gives its density, and any other the probability of lying
        outside the set. Predictive draws are whole, uncensored fields.

        Parameters
        ----------
        y
            In a NumPy array, NaN or a mask marks a gap, which is integrated out.
        threshold
            Positive: one level, or one per site. None censors nothing.
        exceedance, exceedance_site
            ``"max"``, ``"min"``, ``"sum"``, or ``"site"`` with that site's column.
        points
            Fixed Sobol points for the probability of the set; a power of two.
        """
        region = ExceedanceSet(exceedance, exceedance_site)
        sites = _length(X)
        present = np.ones((1, sites), bool)
        which = None
        if not isinstance(y, Variable):
            y = _on_laplace_scale(y)
            if y.ndim != 2 or y.shape[1] != sites:
                raise ValueError(f"y must have the shape (days, {sites}); got {y.shape}.")
            if np.isnan(y).all(axis=1).any():
                raise ValueError("Some days of y have no value at all: leave those rows out.")
        self._given = {"X": X, "y": as_double(y)}
        patterns = present.astype(float)
        days = np.ones(1)
        if not isinstance(y, Variable) and np.isnan(y).any():
            # As a tensor, the gaps are neither imputed by PyMC nor stored as numbers.
            present = ~np.isnan(y)
            y = as_double(y)
            patterns, which = gap_patterns(present)
            days = np.bincount(which).astype(float)
        if not isinstance(threshold, Variable | None) and not (np.asarray(threshold) > 0).all():
            raise ValueError("threshold must be positive: log(20) is the Laplace 0.975 quantile.")
        if isinstance(threshold, float) and 0.9 <= threshold < 1:
            warn(
                f"threshold={threshold} is taken as a Laplace level, not a quantile. For that "
                f"quantile, give {float(LAPLACE.quantile(threshold)):.4g}."
            )
        if points < 1 or points & (points - 1):
            raise ValueError(f"points must be a power of two; got {points}.")

        def logp(value: Array, scale: Array, levels: Array) -> Array:
            scale = scale.reshape((sites, sites))
            levels = levels.reshape((sites,))
            x = pt.atleast_2d(value if which is None else pt.where(present, value, np.nan))
            if threshold is None:
                return LAPLACE.log_density(scale, x, TENSOR).reshape(value.shape[:-1])
            integration = as_double(patterns), as_double(days), sobol_normals(points, sites)
            calm = pt.log1p(-region.probability(LAPLACE, scale, levels, *integration, TENSOR))
            daily = pt.full((x.shape[0],), calm[0]) if which is None else calm[which]
            (events,) = region.contains(x, levels, TENSOR).nonzero()
            daily = daily[events].set(LAPLACE.log_density(scale, x[events], TENSOR))
            return daily.reshape(value.shape[:-1])

        return pm.CustomDist(
            name,
            self._scale(X),
            pt.broadcast_to(as_double(1.0 if threshold is None else threshold), (sites,)),
            dist=lambda scale, _, size: MvLaplace.dist(scale, size=size),
            logp=logp,
            signature="(d,d),(d)->(d)",
            observed=y,
            dims=dims,
        )

    def conditional(
        self, name: str, Xnew: Array, given: Mapping[str, Array] | None = None, *, dims: Any = None
    ) -> TensorVariable:
        """The field at new sites on each day, given its values at X on that day.

        The values are those of the last ``prior`` or ``marginal_likelihood``, unless ``given``
        has others as ``{"X": sites, "y": values}``.
        """
        given = self._given if given is None else given
        if not {"X", "y"} <= set(given):
            raise ValueError(
                'Call prior or marginal_likelihood first, or pass given={"X": ..., "y": ...}.'
            )
        known = as_double(given["y"])
        old = _length(given["X"])
        scale = self._scale(pt.concatenate([as_double(given["X"]), as_double(Xnew)]))
        if "scale" in given:
            weights = pt.linalg.solve(scale[:old, :old], scale[:old, old:], assume_a="pos")
            rest = scale[old:, old:] - scale[old:, :old] @ weights
            return _scaled_normal(name, known @ weights, given["scale"], rest, dims=dims)

        def square(scale: Array) -> tuple[Array, Array]:
            """Without the axes that PyMC adds, and the number of new sites, which may change."""
            return scale.reshape((scale.shape[-2], scale.shape[-1])), scale.shape[-1] - old

        def dist(scale: Array, known: Array, size: Array) -> Array:
            scale, new = square(scale)
            seed = pm.Uniform.dist(0, 2.0**52)
            batch = known.shape[:-1] if rv_size_is_none(size) else size
            rows = pt.broadcast_to(known, (*batch, old)).reshape((-1, old))
            return conditional_draws(scale, rows, seed).reshape((*batch, new))

        def logp(value: Array, scale: Array, known: Array) -> Array:
            scale, new = square(scale)
            rows = known.reshape((-1, old))
            both = pt.concatenate([rows, value.reshape((-1, new))], axis=1)
            joint = LAPLACE.log_density(scale, both, TENSOR)
            margin = LAPLACE.log_density(scale[:old, :old], rows, TENSOR)
            return (joint - margin).reshape(value.shape[:-1])

        return pm.CustomDist(
            name,
            scale,
            known,
            dist=dist,
            logp=logp,
            support_point=lambda rv, *_: pt.zeros_like(rv),
            signature="(m,m),(d)->(n)",
            dims=dims,
        )


def _on_laplace_scale(values: Array) -> np.ndarray:
    """As an array with NaN for gaps. Half of a Laplace field's values are negative."""
    y = np.ma.filled(np.ma.asanyarray(values, float), np.nan)
    if np.isfinite(y).sum() >= 100 and np.nanmin(y) >= 0 and np.nanmean(y) > 1:
        warn(
            f"No value is negative, and they reach {np.nanmax(y):g}, so they are not on the "
            "Laplace scale and the fit will be wrong. Convert records with bl.to_laplace."
        )
    return y


def _length(X: Array) -> int:
    return int(X.shape[0].eval(mode="FAST_COMPILE")) if isinstance(X, Variable) else len(X)


def _scaled_normal(
    name: str, centre: Array, storm: Array, scale: Array, **kwargs: Any
) -> TensorVariable:
    """Normal(centre, Y²·Σ), which factors Σ once where ``pm.MvNormal`` would do so every day."""

    def dist(centre: Array, storm: Array, scale: Array, size: Array) -> Array:
        return centre + storm[..., None] * pm.MvNormal.dist(centre * 0, scale, size=size)

    def logp(value: Array, centre: Array, storm: Array, scale: Array) -> Array:
        sites = value.shape[-1]
        rows = ((value - centre) / storm[..., None]).reshape((-1, sites))
        density = GAUSSIAN.log_density(scale.reshape((sites, sites)), rows, TENSOR)
        return density.reshape(value.shape[:-1]) - sites * pt.log(storm)

    return pm.CustomDist(
        name, centre, storm, scale, dist=dist, logp=logp, signature="(d),(),(d,d)->(d)", **kwargs
    )
