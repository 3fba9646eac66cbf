"""The routines of ``maths`` as differentiable PyTensor operations.

The forward Op hands its tape to the backward Op, so a gradient costs no second pass.
"""

from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph import Apply, Op, Variable

from ..maths.bessel import LOG_BESSEL_K
from ..maths.linalg import product
from ..maths.lookup import CUBIC_LOOKUP
from ..maths.mahalanobis import MAHALANOBIS
from ..maths.namespace import COMMON_NAMES, Array
from ..maths.pooled import POOLED_DENSITY
from ..maths.routine import as_argument
from ..maths.smooth_probability import EXTREME_PROBABILITY
from ..maths.truncated_chain import BOX_WEIGHT
from .linking import compiles, linked

_ROUTINES = {
    "log_bessel_k": LOG_BESSEL_K,
    "mahalanobis": MAHALANOBIS,
    "extreme_probability": EXTREME_PROBABILITY,
    "box_weight": BOX_WEIGHT,
    "cubic_lookup": CUBIC_LOOKUP,
    "pooled_density": POOLED_DENSITY,
}


class RoutineOp(Op):
    __props__ = ("routine",)
    direction: str

    def __init__(self, routine: str) -> None:
        self.routine = routine

    @property
    def function(self) -> Callable:
        return getattr(_ROUTINES[self.routine], self.direction)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list) -> None:
        for cell, value in zip(storage, self.function(*map(as_argument, inputs)), strict=True):
            cell[0] = value


class Forward(RoutineOp):
    direction = "forward"

    def make_node(self, *inputs: Array) -> Apply:
        routine = _ROUTINES[self.routine]
        results = [_doubles(ndim) for ndim in routine.outputs + routine.tape]
        return Apply(self, [as_double(value) for value in inputs], results)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        routine = _ROUTINES[self.routine]
        return [
            [i < routine.differentiable] * len(routine.outputs) + [False] * len(routine.tape)
            for i in range(len(node.inputs))
        ]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        count = len(_ROUTINES[self.routine].outputs)
        given = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:count], cotangents, strict=False)
        ]
        gradients = Backward(self.routine)(*given, *inputs, *outputs[count:], return_list=True)
        return [*gradients, *(disconnected_type() for _ in inputs[len(gradients) :])]


class Backward(RoutineOp):
    direction = "backward"

    def make_node(self, *inputs: Variable) -> Apply:
        routine = _ROUTINES[self.routine]
        originals = inputs[len(routine.outputs) :][: routine.differentiable]
        return Apply(self, list(map(as_double, inputs)), [value.type() for value in originals])


@compiles(RoutineOp)
def _funcify(op: RoutineOp, node: Apply, **_: Any) -> tuple[Callable, str]:
    inputs, outputs = ([value.ndim for value in side] for side in (node.inputs, node.outputs))
    name = f"{op.routine}_{op.direction}"
    symbol = "_".join(map(str, ["bayeslaplace", name, *inputs, "to", *outputs]))
    return linked(op.function, symbol, inputs, len(outputs))


class Product(Op):
    """Of two matrices. It has no gradient, so it can only replace ``Dot`` in a finished graph."""

    __props__ = ()

    def make_node(self, left: Array, right: Array) -> Apply:
        shape = left.type.shape[0], right.type.shape[1]
        return Apply(self, [left, right], [pt.tensor(dtype="float64", shape=shape)])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        left, right = arguments[-1]
        return [(left[0], right[1])]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list) -> None:
        storage[0][0] = np.matmul(*inputs)


@compiles(Product)
def _funcify_product(op: Product, node: Apply, **_: Any) -> tuple[Callable, str]:
    return linked(product, "bayeslaplace_product", [2, 2], 1)


def _doubles(ndim: int) -> Variable:
    return pt.tensor(dtype="float64", shape=(None,) * ndim)


def _operation(routine: str) -> Callable:
    def apply(*inputs: Array) -> Array:
        outputs = Forward(routine)(*inputs, return_list=True)[: len(_ROUTINES[routine].outputs)]
        return outputs if len(outputs) > 1 else outputs[0]

    return apply


def _log_bessel_k(order: Array, x: Array) -> Array:
    order, x = pt.broadcast_arrays(as_double(order), as_double(x))
    return _operation("log_bessel_k")(order.ravel(), x.ravel()).reshape(x.shape)


def as_double(value: Array) -> Array:
    """A float64 tensor. PyTensor would store 0.5 as float32, and compute with it as such."""
    if isinstance(value, Variable):
        return pt.cast(value, "float64")
    return pt.as_tensor(np.asarray(value, np.float64))


def _on_doubles(function: Callable) -> Callable:
    return lambda *values: function(*map(as_double, values))


_STRUCTURAL = ("concatenate", "stack", "where")
TENSOR = SimpleNamespace(
    **{name: getattr(pt, name) for name in _STRUCTURAL},
    **{
        name: _on_doubles(getattr(pt, name))
        for name in (*COMMON_NAMES, "erfc", "erfcinv", "gammaln", "sigmoid")
        if name not in _STRUCTURAL
    },
    asarray=as_double,
    index=lambda value: value.astype("int64"),
    log_bessel_k=_log_bessel_k,
    **{routine: _operation(routine) for routine in _ROUTINES if routine != "log_bessel_k"},
)
