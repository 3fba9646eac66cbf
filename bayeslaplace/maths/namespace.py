"""The array functions that formulas use, so that each formula is written once.

A function that takes ``xp`` computes numbers with ``NUMPY`` and builds a differentiable graph
with ``blocks.ops.TENSOR``.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Protocol, TypeVar, overload

import numpy as np
from scipy import special

from .bessel import log_bessel_k
from .lookup import CUBIC_LOOKUP
from .mahalanobis import MAHALANOBIS
from .smooth_probability import EXTREME_PROBABILITY
from .truncated_chain import BOX_WEIGHT

if TYPE_CHECKING:
    from pytensor.tensor.variable import TensorVariable

type Array = np.ndarray | TensorVariable
type Operand = Array | float
# For a formula that gives the kind of array that it takes.
ArrayT = TypeVar("ArrayT", np.ndarray, "TensorVariable", Array)


class _Function(Protocol):
    """Numbers give an array, and a tensor gives a tensor."""

    @overload
    def __call__(self, *operands: np.ndarray | float) -> np.ndarray: ...
    @overload
    def __call__(self, first: "TensorVariable", /, *others: Operand) -> "TensorVariable": ...
    @overload
    def __call__(self, *operands: Operand) -> Array: ...


class Namespace(Protocol):
    """NumPy's and SciPy's functions under their own names, and the routines of this folder."""

    abs: _Function
    arctan2: _Function
    asarray: _Function
    cos: _Function
    erfc: _Function
    erfcinv: _Function
    exp: _Function
    expm1: _Function
    floor: _Function
    gammaln: _Function
    index: _Function
    isnan: _Function
    log: _Function
    log1p: _Function
    log_bessel_k: _Function
    maximum: _Function
    minimum: _Function
    outer: _Function
    round: _Function
    searchsorted: _Function
    sigmoid: _Function
    sin: _Function
    sqrt: _Function
    tanh: _Function
    where: _Function
    concatenate: Callable[[Sequence[Operand]], Array]
    stack: Callable[[Sequence[Operand]], Array]
    box_weight: _Function
    cubic_lookup: _Function
    extreme_probability: _Function
    mahalanobis: Callable[[Array, Array], tuple[Array, Array]]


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


NUMPY: Namespace = SimpleNamespace(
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
