"""The array functions that formulas use, so that each formula is written once.

A function that takes ``xp`` computes numbers with ``NUMPY`` and builds a differentiable graph
with ``blocks.ops.TENSOR``.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from .bessel import log_bessel_k
from .lookup import CUBIC_LOOKUP
from .mahalanobis import MAHALANOBIS
from .smooth_probability import EXTREME_PROBABILITY
from .truncated_chain import BOX_WEIGHT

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
    "round",
    "searchsorted",
    "sin",
    "sqrt",
    "stack",
    "tanh",
    "where",
]


NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in COMMON_NAMES},
    asarray=np.asarray,
    index=lambda value: np.asarray(value).astype(int),
    erfc=special.erfc,
    erfcinv=special.erfcinv,
    gammaln=special.gammaln,
    sigmoid=special.expit,
    log_bessel_k=log_bessel_k,
    mahalanobis=MAHALANOBIS,
    extreme_probability=EXTREME_PROBABILITY,
    box_weight=BOX_WEIGHT,
    cubic_lookup=CUBIC_LOOKUP,
)
