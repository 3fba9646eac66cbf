"""Independent steps, side by side. NumPy and the compiled functions release the GIL."""

import contextvars
import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401 - the search for thread pools finds only loaded libraries
from threadpoolctl import ThreadpoolController

_MOST_BY_DEFAULT = 4
_pools = functools.cache(ThreadpoolController)  # that search takes longer than a small prediction
_limits: list[Any] = []
_limits_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so of overlapping threads the last to leave lifts it."""
    with _limits_lock:
        _limits.append(_pools().limit(limits=1))
    try:
        yield
    finally:
        with _limits_lock:
            _limits.pop().restore_original_limits()


def in_threads[Item, Result](
    function: Callable[[Item], Result], items: Iterable[Item], cores: int | None
) -> list[Result]:
    """The results in order. Items are made in the caller's thread, and few are held at once."""
    cores = cores or min(os.cpu_count() or 1, _MOST_BY_DEFAULT)
    if cores == 1:
        return list(map(function, items))
    results: list[Result] = []
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(cores) as pool:
        for item in items:
            pending.append(pool.submit(contextvars.copy_context().run, function, item))
            if len(pending) > cores:
                results.append(pending.popleft().result())
        return results + [future.result() for future in pending]
