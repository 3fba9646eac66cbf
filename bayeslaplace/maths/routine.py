"""Compiled functions that bring their own derivatives."""

import importlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.extending import get_cython_function_address, overload
from numpy.typing import ArrayLike

# What each C function must look like. SciPy does not promise it, and a mismatch corrupts memory.
_INTEGER, _REAL = r"(\w*int\w*|long|long long) \*", r"(double|\w+_lapack_d) \*"
_DECLARATIONS = {
    "dpotrf": rf"void \(char \*, {_INTEGER}, {_REAL}, {_INTEGER}, {_INTEGER}\)",
    "dpotri": rf"void \(char \*, {_INTEGER}, {_REAL}, {_INTEGER}, {_INTEGER}\)",
    "dtrtri": rf"void \(char \*, char \*, {_INTEGER}, {_REAL}, {_INTEGER}, {_INTEGER}\)",
}


@dataclass(frozen=True)
class Routine:
    """Two Numba functions of C-ordered float arrays, which they leave unchanged.

    ``forward`` turns the inputs into the outputs and a tape. ``backward`` turns the outputs'
    cotangents, the inputs and the tape into the gradients of the first ``differentiable`` inputs.
    ``outputs`` and ``tape`` hold each array's number of dimensions.
    """

    forward: Callable
    backward: Callable
    outputs: tuple[int, ...]
    tape: tuple[int, ...]
    differentiable: int

    def __call__(self, *inputs: ArrayLike) -> Any:
        outputs = self.forward(*map(as_argument, inputs))[: len(self.outputs)]
        return outputs if len(outputs) > 1 else outputs[0]


def as_argument(value: ArrayLike) -> np.ndarray:
    """The one kind of array that routines take, since each other would compile them again."""
    return np.require(value, float, ["C", "A", "W", "E"])


def from_scipy(module: str, name: str, signature: Any) -> Any:
    """One of SciPy's C functions, by name: Numba cannot cache code that holds an address."""
    exported = getattr(importlib.import_module(f"scipy.{module}"), "__pyx_capi__", {})
    declaration = repr(exported.get(name))
    if not re.search(f'"{_DECLARATIONS[name]}"', declaration):
        return _refusal(
            f"This SciPy declares {name} in a way that bayeslaplace cannot call safely "
            f"({declaration}). Upgrade bayeslaplace, or install SciPy 1.18."
        )
    symbol = f"bayeslaplace_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.{module}", name))
    return numba.types.ExternalFunction(symbol, signature)


def _refusal(message: str) -> Callable:
    """A function that fails when a kernel compiles it, so that a saved fit still opens."""

    def refuse(*arguments: Any) -> None:
        raise ImportError(message)

    overload(refuse)(refuse)
    return refuse
