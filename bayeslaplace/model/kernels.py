"""The built-in correlation families as ``pm.gp.cov`` kernels, and PyMC's kernels as families."""

from collections.abc import Sequence

import pymc as pm

from ..blocks.ops import as_double
from ..maths.namespace import Operand
from .correlations import CorrelationFamily, Exponential, Kernel, Matern, Stable

# For each of PyMC's kernels: the family, its own parameters, and the range per length scale.
_PYMC_KERNELS = {
    pm.gp.cov.Exponential: (Exponential(), {}, 2.0),
    pm.gp.cov.Matern12: (Exponential(), {}, 1.0),
    pm.gp.cov.Matern32: (Matern(), {"smoothness": 1.5}, 3**-0.5),
    pm.gp.cov.Matern52: (Matern(), {"smoothness": 2.5}, 5**-0.5),
    pm.gp.cov.ExpQuad: (Stable(), {"smoothness": 2.0}, 2**0.5),
}


class ExponentialKernel(Kernel):
    """exp(−h), with h the distance over ``range_km``, stretched by ``ratio`` across ``bearing``.

    ``range_km`` holds along the compass ``bearing`` (degrees clockwise from north), and
    ``range_km / ratio`` across it. ``nugget`` is the share of the variance that belongs to each
    site alone.
    """

    def __init__(
        self,
        range_km: Operand,
        *,
        ratio: Operand = 1.0,
        bearing: Operand = 0.0,
        nugget: Operand = 0.0,
        input_dim: int = 2,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        values = _shared_values(range_km, ratio, bearing, nugget)
        super().__init__(Exponential(), values, input_dim, active_dims)


class _KernelWithSmoothness(Kernel):
    _family: CorrelationFamily

    def __init__(
        self,
        range_km: Operand,
        smoothness: Operand,
        *,
        ratio: Operand = 1.0,
        bearing: Operand = 0.0,
        nugget: Operand = 0.0,
        input_dim: int = 2,
        active_dims: Sequence[int] | None = None,
    ) -> None:
        shared = _shared_values(range_km, ratio, bearing, nugget)
        values = {"smoothness": as_double(smoothness), **shared}
        super().__init__(self._family, values, input_dim, active_dims)


class StableKernel(_KernelWithSmoothness):
    """exp(−h^α) for a ``smoothness`` α in (0, 2], with h as in ``ExponentialKernel``."""

    _family = Stable()


class MaternKernel(_KernelWithSmoothness):
    """2^(1−ν)/Γ(ν) · h^ν · K_ν(h) for a ``smoothness`` ν > 0, with h as in ``ExponentialKernel``.

    PyMC's own Matérn kernels have the length scale ``range_km``·√(2ν).
    """

    _family = Matern()


def _shared_values(range_km: Operand, ratio: Operand, bearing: Operand, nugget: Operand) -> dict:
    return {
        "anisotropy_ratio": as_double(ratio),
        "anisotropy_bearing": as_double(bearing),
        "range_km": as_double(range_km),
        "nugget": as_double(nugget),
    }


def as_family_kernel(cov_func: pm.gp.cov.BaseCovariance) -> Kernel | None:
    """The same kernel as one correlation family, which predictions need; None if it is none."""
    kind = type(cov_func)  # a subclass may compute something else
    if list(getattr(cov_func, "active_dims", ())) != [0, 1]:
        return None
    if kind in (Kernel, ExponentialKernel, StableKernel, MaternKernel):
        return cov_func
    if kind not in _PYMC_KERNELS or not all(cov_func.ls.type.broadcastable):
        return None
    family, values, range_per_length = _PYMC_KERNELS[kind]
    isotropic = {"anisotropy_ratio": 1.0, "anisotropy_bearing": 0.0, "nugget": 0.0}
    return Kernel(family, values | isotropic | {"range_km": range_per_length * cov_func.ls})
