"""The stage between a user's records and a model: what is surely damaged is mended, and listed."""

from .pile_ups import refuse_ceilings
from .stage import discounted_in, keep_in, repaired

__all__ = ["discounted_in", "keep_in", "refuse_ceilings", "repaired"]
