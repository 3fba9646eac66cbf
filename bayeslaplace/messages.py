"""How the package speaks to its user."""

import warnings
from collections.abc import Iterable
from pathlib import Path


class BayesLaplaceWarning(UserWarning):
    """Something about the data, the fit or a prediction that could change your conclusions."""


def warn(message: str) -> None:
    """Warn, pointing at the user's own line."""
    warnings.warn(message, BayesLaplaceWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def listed(items: Iterable[object], most: int = 8) -> str:
    """The first few items, for a message."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
