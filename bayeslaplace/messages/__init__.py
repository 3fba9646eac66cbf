"""How the package speaks to its user."""

import contextlib
import importlib
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType

# contextlib stands between the user and a function that is decorated as a step.
_OWN_FILES = str(Path(__file__).parents[1]), str(Path(contextlib.__file__).with_suffix(""))
_record: ContextVar[list[str] | None] = ContextVar("record", default=None)
_is_silenced: ContextVar[bool] = ContextVar("is_silenced", default=False)


class BayesLaplaceWarning(UserWarning):
    """Something about the data, the fit or a prediction that could change your conclusions."""


def warn(message: str) -> None:
    """Warn, pointing at the user's own line."""
    if _is_silenced.get():
        return
    if (notes := _record.get()) is not None:
        notes.append(message)
    warnings.warn(message, BayesLaplaceWarning, skip_file_prefixes=_OWN_FILES)


@contextlib.contextmanager
def recorded() -> Iterator[list[str]]:
    """Also collect the warnings raised inside, so that a fit can keep them."""
    notes: list[str] = []
    token = _record.set(notes)
    try:
        yield notes
    finally:
        _record.reset(token)


@contextlib.contextmanager
def silenced() -> Iterator[None]:
    """For inner steps, whose warnings would be about things that the user never asked for."""
    token = _is_silenced.set(True)
    try:
        yield
    finally:
        _is_silenced.reset(token)


def require_count(name: str, value: object, least: int = 1) -> None:
    if not isinstance(value, numbers.Integral) or value < least:
        wanted = "a positive whole number" if least == 1 else f"a whole number of at least {least}"
        raise ValueError(f"{name} must be {wanted}; got {value!r}.")


def require_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with the extra {extra!r}. In a clone of "
            f'bayeslaplace, run: pip install ".[{extra}]"'
        ) from error


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
