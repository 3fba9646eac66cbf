"""Looking for faults in station records. Nothing here changes the data."""

from .report import Screening, screen, warn_of_suspects

__all__ = ["Screening", "screen", "warn_of_suspects"]
