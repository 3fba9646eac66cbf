"""How every kernel is compiled, and cached on disk."""

import functools
import hashlib
from collections.abc import Callable
from importlib import resources
from typing import Any

import numba
import scipy


@functools.cache
def source_digest() -> str:
    """Of this whole folder, since compiled code holds copies of what it calls or reads."""
    digest = hashlib.sha256(scipy.__version__.encode())  # kernels call its C functions
    for file in sorted(resources.files(__package__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".py") and not file.name.startswith("."):
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:12]


def kernel(**options: Any) -> Callable[[Callable], Any]:
    """``numba.njit``, with a cache that no change in this folder can leave stale."""

    def decorate(function: Callable) -> Any:
        # Numba watches only the function's own file, but names its cache after the function.
        function.__qualname__ += f"_{source_digest()}"
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder is writable
            return numba.njit(**options)(function)

    return decorate
