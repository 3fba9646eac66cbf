"""Where the tail begins at each station, given how its records were rounded."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.rounding import detect_resolution
from ..maths.tails import censoring_point
from ..messages import listed, warn
from .tails import TailFamily


@dataclass(frozen=True)
class Censoring:
    """The nominal threshold, and per station the rounding step and the true edge, ``cut``."""

    threshold: float
    resolution: np.ndarray
    cut: np.ndarray

    @classmethod
    def of(
        cls, values: np.ndarray, labels: pd.Index, tail: TailFamily, level: float
    ) -> "Censoring":
        threshold = float(np.nanquantile(values, level) if tail.above is None else tail.above)
        if tail.resolution == "auto":
            resolution = _coarsest_resolution(values, labels)
        else:
            resolution = np.full(values.shape[1], float(tail.resolution))
        # The lattice need not pass through 0: whole °F in °C do not.
        turns = np.nanmean(
            np.exp(2j * np.pi * values / np.where(resolution, resolution, 1)), axis=0
        )
        shift = np.angle(turns) / (2 * np.pi)
        offset = np.where((np.abs(turns) > 0.7) & (np.abs(shift) > 0.05), shift * resolution, 0)
        return cls(threshold, resolution, offset + censoring_point(threshold - offset, resolution))


def _coarsest_resolution(values: np.ndarray, labels: pd.Index) -> np.ndarray:
    """A fine value read as a coarse one loses little, but the reverse biases the shape."""
    overall, coarsest = detect_resolution(values), np.zeros(values.shape[1])
    for period in np.array_split(values, np.clip(len(values) // 400, 1, 8)):
        is_telling = np.array(
            [len(np.unique(column[~np.isnan(column)])) >= 12 for column in period.T]
        )
        coarsest = np.maximum(coarsest, detect_resolution(period) * is_telling)
    if (has_changed := coarsest > 1.5 * overall).any():
        warn(
            f"The rounding changed over the years at {listed(labels[has_changed])}, so the "
            f"coarsest step is assumed there, up to {coarsest[has_changed].max():.4g}. "
            "To choose another, set resolution=."
        )
    return np.where(has_changed, coarsest, overall)
