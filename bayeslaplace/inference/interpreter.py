"""A PyTensor mode that runs a graph in NumPy, for what is called too seldom to be worth compiling.

PyTensor's own interpreter spends most of its time on checks, and takes several common operations
one element at a time. Here each is one call of NumPy.
"""

import functools
import operator
import pkgutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from pytensor import config, scalar
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.link.basic import JITLinker, PerformLinker
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


_FUNCTIONS: dict[type, Callable] = {
    scalar.Second: lambda shaped, value: np.where(True, value, shaped),
    scalar.Log1mexp: _log1mexp,
    scalar.Softplus: functools.partial(np.logaddexp, 0.0),
}
_CHAINED: dict[type, Callable] = {scalar.Add: np.add, scalar.Mul: np.multiply}


def _function_of(op: scalar.ScalarOp, operands: int) -> Callable | None:
    if pair := _CHAINED.get(type(op)):
        return pair if operands == 2 else lambda *terms: functools.reduce(pair, terms)
    if type(op) in _FUNCTIONS:
        return _FUNCTIONS[type(op)]
    name, *counts = getattr(op, "nfunc_spec", None) or [""]
    if counts != [operands, 1]:
        return None
    return pkgutil.resolve_name(name if "." in name else f"numpy.{name}")


def _elementwise(node: Apply) -> Callable | None:
    function, result = _function_of(node.op.scalar_op, len(node.inputs)), node.outputs[0]
    dtype = result.dtype
    if function is None or node.op.inplace_pattern:
        return None
    if dtype != "bool" and any(each.dtype != dtype for each in node.inputs):
        if dtype != "float64":
            return None
        # NumPy might choose another type.
        return lambda *operands: np.asarray(function(*[np.asarray(x, dtype) for x in operands]))
    if result.ndim and dtype == "float64":
        return function
    return lambda *operands: np.asarray(function(*operands), dtype)


def _in_numpy(node: Apply) -> Callable | None:
    op = node.op
    if isinstance(op, Elemwise):
        return _elementwise(node)
    if isinstance(op, DimShuffle) and list(op.shuffle) == list(range(node.inputs[0].ndim)):
        return operator.itemgetter(
            (*[None if j == "x" else slice(None) for j in op.new_order], ...)
        )
    if isinstance(op, Sum) and node.inputs[0].dtype == node.outputs[0].dtype == "float64":
        return lambda x: np.asarray(np.add.reduce(x, op.axis))
    return None


def operation(node: Apply) -> Callable:
    """From the node's inputs to its output, or to a list if it has several."""
    if function := _in_numpy(node):
        return function
    storage: dict = {variable: [None] for variable in node.inputs + node.outputs}
    thunk = node.op.make_thunk(node, storage, {v: [True] for v in storage}, [], impl="py")
    inputs, outputs = ([storage[v] for v in each] for each in (node.inputs, node.outputs))

    def by_pytensor(*values: Any) -> Any:
        for cell, value in zip(inputs, values, strict=True):
            cell[0] = value
        thunk()
        found = [cell[0] for cell in outputs]
        for cell in storage.values():
            cell[0] = None
        return found if len(found) > 1 else found[0]

    return by_pytensor


class Interpreter(JITLinker):
    """Its functions are not safe to share between threads."""

    required_rewrites = PerformLinker.required_rewrites
    incompatible_rewrites = PerformLinker.incompatible_rewrites

    def fgraph_convert(self, fgraph: FunctionGraph, order: list[Apply], **_: Any) -> Callable:  # type: ignore[override]
        constants = {v: v.data for v in fgraph.variables if isinstance(v, Constant)}
        last_use = {v: node for node in order for v in node.inputs if v not in fgraph.outputs}
        steps = [
            (operation(n), n.inputs, n.outputs, {v for v in n.inputs if last_use.get(v) is n})
            for n in order
        ]

        def run(*arguments: Any) -> list:
            values = constants | dict(zip(fgraph.inputs, arguments, strict=True))
            for function, inputs, outputs, spent in steps:
                found = function(*[values[v] for v in inputs])
                if len(outputs) == 1:
                    values[outputs[0]] = found
                else:
                    values.update(zip(outputs, found, strict=True))
                for variable in spent:
                    del values[variable]
            return [values[v] for v in fgraph.outputs]

        return run

    def create_thunk_inputs(self, storage_map: dict) -> list:
        return [storage_map[variable] for variable in self.fgraph.inputs]

    def jit_compile(self, fn: Callable) -> Callable:
        return fn


def without_c() -> AbstractContextManager:
    """In any mode PyTensor builds the inner graphs of some operations in C, at seconds a node."""
    return config.change_flags(cxx="")


INTERPRETED = Mode(Interpreter(), get_mode("FAST_COMPILE").provided_optimizer).excluding(
    "canonicalize"
)
