"""PyTensor changes its global configuration while it rewrites and compiles a graph, and puts it
back afterwards. Two threads that overlap would put back each other's values, so they take turns."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

pytensor_lock = threading.RLock()


@contextmanager
def compiling() -> Iterator[None]:
    """With fastmath, fresh and cached code round differently, and a seed would not repeat."""
    with pytensor_lock, pytensor.config.change_flags(numba__fastmath=False):
        yield
