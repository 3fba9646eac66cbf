"""The numerical kernels of ``maths`` as differentiable PyTensor operations.

Each kernel returns its outputs and a pullback. The forward Op files the pullback under a ticket
and the backward Op redeems it, or runs the kernel again if the ticket is gone, so a gradient
costs no second pass. Under Numba the kernels are called through Python, where they release the
GIL: inlining them would make each model's compilation several times slower.
"""

import itertools
import secrets
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from ..maths.bessel import log_bessel_k_vjp
from ..maths.fields import LAPLACE
from ..maths.linalg import square_root
from ..maths.mahalanobis import mahalanobis_vjp
from ..maths.namespace import COMMON_NAMES, Array
from ..maths.simulation import condition
from ..maths.smooth_probability import extreme_probability_vjp
from ..maths.truncated_chain import box_weight_vjp


def _conditional_draws(scale: np.ndarray, known: np.ndarray, seed: np.ndarray) -> tuple:
    """One draw at the last sites of ``scale`` for each row of values at its first sites."""
    rng, sites = np.random.default_rng(int(seed)), known.shape[1]
    gaussian = rng.standard_normal((len(known), len(scale))) @ square_root(scale).T
    draws, new = np.empty((len(known), len(scale) - sites)), np.arange(sites, len(scale))
    for day, row in enumerate(known):
        seen = np.flatnonzero(~np.isnan(row))
        blocks = scale[np.ix_(seen, seen)], scale[np.ix_(seen, new)]
        free = gaussian[day, np.concatenate([seen, new])][None]
        draws[day] = condition(LAPLACE, free, *blocks, row[seen], rng)[0]
    return (draws,), None


# name: (kernel, dimensions of its outputs, how many of its first inputs have a gradient)
_KERNELS: dict[str, tuple[Callable, tuple[int, ...], int]] = {
    "log_bessel_k": (log_bessel_k_vjp, (1,), 2),
    "mahalanobis": (mahalanobis_vjp, (1, 1), 2),
    "extreme_probability": (extreme_probability_vjp, (1,), 3),
    "box_weight": (box_weight_vjp, (1,), 4),
    "conditional_draws": (_conditional_draws, (2,), 0),
}
_MOST_TICKETS = 32
_tickets = itertools.count(secrets.randbits(60))  # a pickled graph may hold another process's
_pullbacks: dict[int, Callable] = {}


def _owned(arrays: Sequence[Any]) -> tuple[np.ndarray, ...]:
    """Copies, since PyTensor may overwrite outputs that a pullback still reads."""
    return tuple(np.array(array, np.float64, order="C") for array in arrays)


def _forward(name: str, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    with np.errstate(all="ignore"):
        outputs, pullback = _KERNELS[name][0](*inputs)
    ticket = next(_tickets)
    _pullbacks[ticket] = pullback
    _pullbacks.pop(ticket - _MOST_TICKETS, None)
    return (*_owned(outputs), np.array(ticket, np.int64))


def _backward(name: str, inputs: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    kernel, outputs, _ = _KERNELS[name]
    ticket, cotangents = int(inputs[0]), inputs[1 : len(outputs) + 1]
    with np.errstate(all="ignore"):
        pullback = _pullbacks.pop(ticket, None) or kernel(*inputs[len(outputs) + 1 :])[1]
        return _owned(pullback(*cotangents))


class _KernelOp(Op):
    __props__ = ("kernel",)
    run: Callable

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list) -> None:
        for cell, value in zip(storage, self.run(self.kernel, inputs), strict=True):
            cell[0] = value


class Forward(_KernelOp):
    run = staticmethod(_forward)

    def make_node(self, *inputs: Array) -> Apply:
        tensors = [as_double(value) for value in inputs]
        outputs = [pt.tensor(dtype="float64", shape=(None,) * n) for n in _KERNELS[self.kernel][1]]
        return Apply(self, tensors, [*outputs, pt.lscalar()])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        values, with_gradient = len(node.outputs) - 1, _KERNELS[self.kernel][2]
        return [
            [i < with_gradient or not with_gradient] * values + [False]
            for i in range(len(node.inputs))
        ]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        if not _KERNELS[self.kernel][2]:
            return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        given = [
            output.zeros_like() if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs[:-1], cotangents[:-1], strict=True)
        ]
        gradients = Backward(self.kernel)(outputs[-1], *given, *inputs, return_list=True)
        return [*gradients, *(disconnected_type() for _ in inputs[len(gradients) :])]


class Backward(_KernelOp):
    run = staticmethod(_backward)

    def make_node(self, *inputs: Variable) -> Apply:
        _, outputs, with_gradient = _KERNELS[self.kernel]
        originals = inputs[len(outputs) + 1 :][:with_gradient]
        return Apply(self, list(inputs), [value.type() for value in originals])


@register_funcify_default_op_cache_key(_KernelOp)
def _funcify(op: _KernelOp, node: Apply, **_: Any) -> tuple[Callable, int]:
    run, kernel = op.run, op.kernel
    result_type = numba.types.Tuple(
        [numba.types.Array(numba.from_dtype(np.dtype(o.dtype)), o.ndim, "C") for o in node.outputs]
    )

    @numba_njit
    def call(*inputs: np.ndarray) -> tuple:
        with numba.objmode(result=result_type):
            result = run(kernel, inputs)
        return result

    return call, 1


def _operation(kernel: str) -> Callable:
    def apply(*inputs: Array) -> Array:
        *outputs, _ = Forward(kernel)(*inputs)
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
    **{kernel: _operation(kernel) for kernel in _KERNELS if kernel != "log_bessel_k"},
)
