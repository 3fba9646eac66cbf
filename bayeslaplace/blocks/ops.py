"""The routines of ``maths`` as differentiable PyTensor operations.

The forward Op hands its tape to the backward Op, so a gradient costs no second pass.
"""

import functools
import zlib
from collections.abc import Callable, Sequence
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type
from pytensor.graph import Apply, Variable
from pytensor.tensor.variable import TensorVariable

from ..maths.bessel import LOG_BESSEL_K
from ..maths.lookup import CUBIC_LOOKUP
from ..maths.mahalanobis import MAHALANOBIS
from ..maths.namespace import COMMON_NAMES, Array, Namespace, Operand
from ..maths.routine import as_argument
from ..maths.smooth_probability import EXTREME_PROBABILITY
from ..maths.truncated_chain import BOX_WEIGHT
from .in_python import Arrays, InPython

_ROUTINES = {
    "log_bessel_k": LOG_BESSEL_K,
    "mahalanobis": MAHALANOBIS,
    "extreme_probability": EXTREME_PROBABILITY,
    "box_weight": BOX_WEIGHT,
    "cubic_lookup": CUBIC_LOOKUP,
}


class _RoutineOp(InPython):
    """It holds no data, so there is one of each, whose key is the same in every process."""

    direction: str
    is_cached = True

    def __init__(self, name: str) -> None:
        self.name, self.routine = name, _ROUTINES[name]
        ndims = self.routine.outputs + self.routine.tape
        super().__init__(
            getattr(self.routine, self.direction), ndims, zlib.crc32(str(self).encode())
        )

    def __str__(self) -> str:
        return f"{self.name}_{self.direction}"

    def __reduce__(self) -> tuple:
        return _the_op, (type(self), self.name)

    def evaluate(self, arrays: Arrays) -> tuple[np.ndarray, ...]:
        return tuple(self.function(*map(as_argument, arrays)))


@functools.cache
def _the_op(kind: type[_RoutineOp], name: str) -> _RoutineOp:
    return kind(name)


class _Forward(_RoutineOp):
    direction = "forward"

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        routine = self.routine
        return [
            [0 < i <= routine.differentiable] * len(routine.outputs) + [False] * len(routine.tape)
            for i in range(len(node.inputs))
        ]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        count, arguments = len(self.routine.outputs), inputs[1:]
        connected = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:count], cotangents, strict=False)
        ]
        backward = _the_op(_Backward, self.name)
        gradients = backward(*connected, *arguments, *outputs[count:], return_list=True)
        constants = [disconnected_type() for _ in arguments[len(gradients) :]]
        return [disconnected_type(), *gradients, *constants]


class _Backward(_RoutineOp):
    direction = "backward"

    def output_types(self, inputs: Sequence[Variable]) -> list[pt.TensorType]:
        arguments = inputs[len(self.routine.outputs) :]
        return [argument.type for argument in arguments[: self.routine.differentiable]]


def with_tape(routine: str, *inputs: Array) -> list[Variable]:
    """A routine's outputs, and then its tape, which has no gradient."""
    return _the_op(_Forward, routine)(*map(as_double, inputs), return_list=True)


def _operation(routine: str) -> Callable:
    def apply(*inputs: Array) -> Variable | list[Variable]:
        outputs = with_tape(routine, *inputs)[: len(_ROUTINES[routine].outputs)]
        return outputs if len(outputs) > 1 else outputs[0]

    return apply


def _log_bessel_k(order: Array, x: Array) -> Array:
    order, x = pt.broadcast_arrays(as_double(order), as_double(x))
    return _operation("log_bessel_k")(order.ravel(), x.ravel()).reshape(x.shape)


def as_double(value: Operand) -> TensorVariable:
    """A float64 tensor. PyTensor would store 0.5 as float32, and compute with it as such."""
    if isinstance(value, Variable):
        return pt.cast(value, "float64")
    return pt.as_tensor(np.asarray(value, np.float64))


def _on_doubles(function: Callable) -> Callable:
    return lambda *values: function(*map(as_double, values))


_STRUCTURAL = ("concatenate", "stack", "where")
TENSOR: Namespace = SimpleNamespace(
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
