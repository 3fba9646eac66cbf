"""Calm days: those on which a service says only that the value stayed under a floor."""

import numpy as np

FLOOR = "calm_floor"  # the coordinate on `site` that holds each station's floor, or NaN


def calm_value(floor: float) -> float:
    """What stands for a calm day. Zero is under any threshold and on every rounding lattice."""
    return min(0.0, floor)


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each run of equal values."""
    starts = np.flatnonzero(np.diff(values.astype(float), prepend=np.nan) != 0)
    return starts, np.diff(starts, append=values.size)
