"""A PyTensor mode that runs a graph in NumPy, for what is called too seldom to be worth compiling.

PyTensor's own interpreter spends most of its time on checks, and takes several common operations
one element at a time. Here each is one call of NumPy.
"""

import functools
import pkgutil
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import numpy as np
from pytensor import config, scalar
from pytensor.compile.mode import get_mode
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import out2in
from pytensor.tensor.elemwise import Elemwise

from ..maths.namespace import Array


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


_FUNCTIONS: dict[type, Callable] = {
    scalar.Add: lambda *terms: functools.reduce(np.add, terms),
    scalar.Mul: lambda *factors: functools.reduce(np.multiply, factors),
    scalar.Second: lambda shaped, value: np.where(True, value, shaped),
    scalar.Log1mexp: _log1mexp,
    scalar.Softplus: functools.partial(np.logaddexp, 0.0),
}


def _function_of(op: scalar.ScalarOp, operands: int) -> Callable | None:
    if type(op) in _FUNCTIONS:
        return _FUNCTIONS[type(op)]
    name, *counts = getattr(op, "nfunc_spec", None) or [""]
    if counts != [operands, 1]:
        return None
    return pkgutil.resolve_name(name if "." in name else f"numpy.{name}")


class _InNumPy(Op):
    """If it ``casts``, the operands first take the result's type, which NumPy might not choose."""

    def __init__(self, function: Callable, dtype: str, casts: bool) -> None:
        self.function, self.dtype, self.casts = function, np.dtype(dtype), casts

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list) -> None:
        if self.casts:
            inputs = [np.asarray(each, self.dtype) for each in inputs]
        storage[0][0] = np.asarray(self.function(*inputs), self.dtype)


@node_rewriter([Elemwise])
def _to_numpy(_: object, node: Apply) -> list[Array] | None:
    function, result = _function_of(node.op.scalar_op, len(node.inputs)), node.outputs[0]
    casts = any(each.dtype != result.dtype for each in node.inputs) and result.dtype != "bool"
    if function is None or node.op.inplace_pattern or (casts and result.dtype != "float64"):
        return None
    return Apply(_InNumPy(function, result.dtype, casts), node.inputs, [result.type()]).outputs


def without_c() -> AbstractContextManager:
    """In any mode PyTensor builds the inner graphs of some operations in C, at seconds a node."""
    return config.change_flags(cxx="")


INTERPRETED = get_mode("FAST_COMPILE").excluding("canonicalize").register((out2in(_to_numpy), 60))
