"""Calls from a compiled graph to a Numba function that is compiled apart from it.

An ordinary call would copy the function's code into every model, which makes each compile several
times slower, and a call through Python would hold the GIL. A call by symbol does neither.

This rests on inner parts of Numba and PyTensor. If one is gone, a slower way is taken.
"""

import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic

from ..maths.compiling import source_digest


def compiles(op_type: type) -> Callable[[Callable], Callable]:
    """Register a function from an Op to its Numba function and its ``cache_key``."""
    try:
        from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key
    except (ImportError, OSError):
        # It has moved, and PyTensor calls the Op's perform instead. Or PyTensor has no writable
        # folder, which stops a new fit but need not stop a saved one.
        return lambda funcify: funcify
    return register_funcify_and_cache_key(op_type)


def cache_key(*parts: object) -> str:
    """For PyTensor's cache of compiled graphs, which outlives an upgrade of this package."""
    own_source = resources.files(__package__).joinpath("linking.py").read_bytes()
    return hashlib.sha256(own_source + repr(list(map(str, parts))).encode()).hexdigest()


def linked(function: Any, symbol: str, ndims: list[int], results: int) -> tuple[Callable, str]:
    """A Numba function that hands float arrays of any layout to ``function``, and its cache key."""
    arguments = tuple(numba.types.Array(numba.float64, ndim, "C") for ndim in ndims)
    ordered = "".join(f"np.ascontiguousarray(arrays[{i}]), " for i in range(len(ndims)))
    try:
        call, result = _by_symbol(function, symbol, arguments)
        body, key = f"call(({ordered}))", cache_key(symbol, result)
    except (ImportError, AttributeError):
        call, body, key = function, f"call({ordered})", cache_key(symbol, source_digest())
    # Numba cannot build a tuple in a loop, so the arguments are written out.
    names: dict[str, Any] = {"call": call, "np": np, "__name__": __name__}
    exec(f"def {symbol}(*arrays): return {body}" + "[0]" * (results == 1), names)
    return numba.njit(names[symbol]), key


def _by_symbol(function: Any, symbol: str, arguments: tuple) -> tuple[Callable, Any]:
    """Every inner part is looked up here and now, while there is still another way."""
    from numba.core.cgutils import get_or_insert_function, if_unlikely, unpack_tuple

    function.compile(arguments)
    compiled = function.overloads[arguments]
    result, convention = compiled.signature.return_type, compiled.target_context.call_conv
    declared = convention.get_function_type(result, arguments)
    call_function, propagate = convention.call_function, convention.return_status_propagate
    # Graphs from the disk cache need the symbol too, so it is defined before any is loaded.
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    llvmlite.binding.add_symbol(symbol, address)

    def generate(context: Any, builder: Any, signature: Any, values: list) -> Any:
        callee = get_or_insert_function(builder.module, declared, symbol)
        arrays = unpack_tuple(builder, values[0])
        status, value = call_function(builder, callee, result, arguments, arrays)
        with if_unlikely(builder, status.is_error):
            propagate(builder, status)
        return value

    @intrinsic
    def call(typing_context: Any, arrays: Any) -> tuple:
        return result(arrays), generate

    return call, result
