"""Python functions as PyTensor operations.

Under PyTensor's Numba backend they are called in object mode, by a key. So the compiled graph holds
neither their code nor their data: it compiles in seconds, and its cache serves other records. The
functions spend their time in cached Numba kernels that release the GIL, so chains run side by side.
"""

import uuid
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from ..maths.routine import as_argument

type Arrays = Sequence[np.ndarray]

# Raise it when ``_funcify`` changes: PyTensor's cache outlives an upgrade of this package.
_CACHE_VERSION = 1
_by_key: weakref.WeakValueDictionary[int, "InPython"] = weakref.WeakValueDictionary()


class InPython(Op):
    """``function`` turns arrays into a sequence of new float arrays, with these ``ndims``."""

    __props__: tuple[str, ...] = ("key",)
    is_cached = False  # whether another process can use the compiled graph

    def __init__(
        self, function: Callable[..., Arrays], ndims: Sequence[int] = (2,), key: int | None = None
    ) -> None:
        self.function, self.ndims = function, tuple(ndims)
        self.key = uuid.uuid4().int >> 65 if key is None else key
        _by_key.setdefault(self.key, self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ = state
        _by_key.setdefault(self.key, self)

    def key_variable(self) -> Variable:
        return pt.constant(self.key, dtype="int64")

    def output_types(self, inputs: Sequence[Variable]) -> list[pt.TensorType]:
        return [pt.TensorType("float64", (None,) * ndim) for ndim in self.ndims]

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        return super().__call__(self.key_variable(), *map(pt.as_tensor, inputs), **options)

    def make_node(self, key: Variable, *inputs: Variable) -> Apply:
        return Apply(self, [key, *inputs], [kind() for kind in self.output_types(inputs)])

    def evaluate(self, arrays: Arrays) -> tuple[np.ndarray, ...]:
        return tuple(map(as_argument, self.function(*arrays)))

    def perform(self, node: Apply, inputs: Arrays, storage: list) -> None:
        for cell, result in zip(storage, _by_key[int(inputs[0])].evaluate(inputs[1:]), strict=True):
            cell[0] = result


def _evaluate(key: int, arrays: Arrays) -> np.ndarray | tuple[np.ndarray, ...]:
    results = _by_key[key].evaluate(arrays)
    return results if len(results) > 1 else results[0]


@register_funcify_and_cache_key(InPython)
def _funcify(op: InPython, node: Apply, **_: Any) -> tuple[Callable, str | None]:
    """PyTensor's own fallback to Python warns the user, and makes the whole graph uncacheable."""
    ndims = [output.ndim for output in node.outputs]
    arrays = [numba.types.Array(numba.float64, ndim, "C") for ndim in ndims]
    result_type = numba.types.Tuple(arrays) if len(arrays) > 1 else arrays[0]

    @numba.njit
    def call(key: np.ndarray, *inputs: np.ndarray) -> Any:
        number = key.item()
        with numba.objmode(results=result_type):
            results = _evaluate(number, inputs)
        return results

    cache_key = "_".join(map(str, ["bayeslaplace_in_python", _CACHE_VERSION, *ndims]))
    return call, cache_key if op.is_cached else None
