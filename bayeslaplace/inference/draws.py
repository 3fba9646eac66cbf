"""Any part of a model's graph at many draws at once, in NumPy: a compiler would take longer."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph import vectorize_graph
from pytensor.tensor import TensorVariable

from ..blocks.lock import pytensor_lock

_DRAWS_AT_ONCE = 400


def evaluate(
    outputs: Sequence[TensorVariable], draws: Mapping[TensorVariable, NDArray]
) -> list[NDArray]:
    """``draws`` holds each input's values, and the results theirs, with the draws first."""
    batched = {
        variable: pt.tensor(dtype=variable.dtype, shape=(None, *variable.type.shape))
        for variable in draws
    }
    with pytensor_lock:
        function = pytensor.function(
            list(batched.values()),
            vectorize_graph(list(outputs), batched),
            mode="FAST_COMPILE",
            on_unused_input="ignore",
        )
    count, parts = len(next(iter(draws.values()))), []
    for rows in np.array_split(np.arange(count), count // _DRAWS_AT_ONCE + 1):
        with np.errstate(all="ignore"):
            results = function(*(column[rows].astype(v.dtype) for v, column in draws.items()))
        parts.append(
            [
                np.broadcast_to(result, (len(rows), *result.shape[result.ndim - output.ndim :]))
                for result, output in zip(results, outputs, strict=True)
            ]
        )
    return [np.concatenate(column) for column in zip(*parts, strict=True)]
