"""One line that says what is happening, once a wait has lasted two seconds.

It shows on a terminal and in a notebook, and vanishes when the work ends. Only the main thread's
steps count, so workers never draw over each other.
"""

import contextlib
import contextvars
import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

_PATIENCE, _REFRESH = 2.0, 0.25


@dataclass(eq=False)
class _Step:
    text: str
    shown: bool
    count: str = ""
    began: float = field(default_factory=time.monotonic)


_steps: list[_Step] = []


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal(stream: object) -> bool:
    return getattr(stream, "isatty", bool)() and os.environ.get("TERM") != "dumb"


@contextlib.contextmanager
def _notebook_line() -> Iterator[Callable[[str], None]]:
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)
    yield lambda text: handle.update({"text/plain": text}, raw=True)
    handle.update({"text/plain": ""}, raw=True)


@contextlib.contextmanager
def _terminal_line() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    # Live prints warnings above its line.
    console = Console(stderr=True)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield lambda text: live.update(Text(text, no_wrap=True), refresh=True)


class _Watcher:
    """Draws from a thread, since a step may be one long call."""

    def __init__(self) -> None:
        self._done = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if _steps and _steps[0].shown and (_in_notebook() or _on_terminal(sys.stderr)):
            self._done = threading.Event()
            # The context tells a notebook which cell the line belongs to.
            arguments = self._draw, _steps[0].began, self._done
            run = contextvars.copy_context().run
            self._thread = threading.Thread(target=run, args=arguments, daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self._done.set()
        if self._thread:
            self._thread.join()
            self._thread = None

    @staticmethod
    def _draw(began: float, done: threading.Event) -> None:
        if done.wait(max(began + _PATIENCE - time.monotonic(), _REFRESH)):
            return
        with _notebook_line() if _in_notebook() else _terminal_line() as show:
            while not done.is_set():
                path = " > ".join(step.text + step.count for step in list(_steps) if step.shown)
                show(f"{path} ({time.monotonic() - began:.0f} s)")
                done.wait(_REFRESH)


_watcher = _Watcher()


@contextlib.contextmanager
def step(text: str, shown: bool = True) -> Iterator[_Step]:
    """Name a piece of work, or decorate a function. If it is not ``shown``, nor are its parts."""
    if threading.current_thread() is not threading.main_thread():
        yield _Step(text, False)
        return
    is_parent_shown = not _steps or _steps[-1].shown
    current = _Step(text, shown and is_parent_shown)
    _steps.append(current)
    try:
        if len(_steps) == 1:
            _watcher.start()
        yield current
    finally:
        if current in _steps:  # with any part that an error left open
            del _steps[_steps.index(current) :]
        if not _steps:
            _watcher.stop()


def progress[Item](items: Collection[Item], text: str, shown: bool = True) -> Iterator[Item]:
    """A step that counts its items. If it is passed on, put a ``step`` around it."""
    with step(text, shown) as current:
        for number, item in enumerate(items, 1):
            if len(items) > 1:
                current.count = f", {number:,} of {len(items):,}"
            yield item


@contextlib.contextmanager
def giving_way(wanted: bool) -> Iterator[bool]:
    """Clear the line for a library's own bars. Tells whether anybody would see those."""
    is_seen = _in_notebook() or "marimo" in sys.modules or _on_terminal(sys.stdout)
    if not (wanted and is_seen) or threading.current_thread() is not threading.main_thread():
        yield False
        return
    _watcher.stop()
    try:
        yield True
    finally:
        _watcher.start()
