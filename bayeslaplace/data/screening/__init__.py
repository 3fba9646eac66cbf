"""Looking for faults in station records. Nothing here changes the data."""

from .report import Screening, screen, suspect_messages

__all__ = ["Screening", "screen", "suspect_messages"]
