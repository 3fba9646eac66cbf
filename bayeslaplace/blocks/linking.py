"""Calls from a compiled graph to a Numba function that is compiled apart from it.

An ordinary call would copy the function's code into every model, which makes each compile several
times slower, and a call through Python would hold the GIL. A call by symbol does neither.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit


def linked(function: Any, symbol: str, ndims: list[int]) -> Callable:
    """A Numba function that hands float arrays of any layout to ``function``, in C order."""
    arguments = tuple(numba.types.Array(numba.float64, ndim, "C") for ndim in ndims)
    function.compile(arguments)
    compiled = function.overloads[arguments]
    result = compiled.signature.return_type
    # Graphs from the disk cache need the symbol too, so it is defined before any is loaded.
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        convention, arrays = context.call_conv, cgutils.unpack_tuple(builder, values[0])
        declared = convention.get_function_type(result, arguments)
        callee = cgutils.get_or_insert_function(builder.module, declared, symbol)
        status, value = convention.call_function(builder, callee, result, arguments, arrays)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(typing_context: Any, arrays: Any) -> tuple:
        return result(arrays), generate

    ordered = "".join(f"np.ascontiguousarray(arrays[{i}]), " for i in range(len(ndims)))
    source = f"def {symbol}(*arrays): return call(({ordered}))" + "[0]" * (len(result) == 1)
    return numba_njit(compile_numba_function_src(source, symbol, {"call": call, "np": np}))
