"""The array functions that formulas use, so that each formula is written once.

A function that takes ``xp`` computes numbers with ``NUMPY`` and builds a differentiable graph
with ``blocks.ops.TENSOR``.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from .bessel import log_bessel_k
from .mahalanobis import mahalanobis_vjp
from .smooth_probability import extreme_probability_vjp
from .truncated_chain import box_weight_vjp

type Array = Any  # a number, a NumPy array or a PyTensor variable
type Namespace = SimpleNamespace

COMMON_NAMES = [
    "abs",
    "arctan2",
    "concatenate",
    "cos",
    "exp",
    "expm1",
    "floor",
    "isnan",
    "log",
    "log1p",
    "maximum",
    "minimum",
    "outer",
    "sin",
    "sqrt",
    "stack",
    "tanh",
    "where",
]


def _value_only(function: Callable) -> Callable:
    def value(*inputs: Array) -> Array:
        outputs, _ = function(*map(np.asarray, inputs))
        return outputs if len(outputs) > 1 else outputs[0]

    return value


NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in COMMON_NAMES},
    asarray=np.asarray,
    index=lambda value: np.asarray(value).astype(int),
    erfc=special.erfc,
    erfcinv=special.erfcinv,
    gammaln=special.gammaln,
    sigmoid=special.expit,
    log_bessel_k=log_bessel_k,
    mahalanobis=_value_only(mahalanobis_vjp),
    extreme_probability=_value_only(extreme_probability_vjp),
    box_weight=_value_only(box_weight_vjp),
)
