"""Where the tail begins at each station, given how its records were rounded."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.rounding import detect_resolution
from ..maths.namespace import NUMPY, Array, Namespace, Operand
from ..maths.tails import censoring_point
from ..messages import listed, warn
from .peaks.sizes import has_floor
from .tails import TailFamily


@dataclass(frozen=True)
class Censoring:
    """The nominal threshold, and per station the rounding step and the true edge, ``cut``.

    With a threshold per station, ``own`` is the level that each passes equally often, and
    ``threshold`` a typical one. ``sign`` is ±1 if they differ by factors, as amounts of one sign
    do, and 0 if they differ by shifts, as temperatures do.
    """

    threshold: float
    resolution: np.ndarray
    cut: np.ndarray
    own: np.ndarray | None = None
    sign: int = 0

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        labels: pd.Index,
        tail: TailFamily,
        levels: np.ndarray,
        direction: int = 1,
    ) -> "Censoring":
        """``values`` are the records times ``direction``, and ``levels`` quantiles per station."""
        resolution = _resolution(values, labels, tail, direction)
        if not isinstance(tail.above, str | Mapping):
            above = tail.above
            threshold = float(
                np.nanquantile(values, levels.mean()) if above is None else direction * above
            )
            return cls(threshold, resolution, lattice_edge(values, threshold, resolution))
        if isinstance(tail.above, Mapping):
            nominal = direction * per_station("above", tail.above, labels)
        else:
            nominal = np.array(list(map(np.nanquantile, values.T, levels)))
        cut = lattice_edge(values, nominal, resolution)
        if len(labels) == 1:
            return cls(float(nominal[0]), resolution, cut)
        level = 1 - (values > cut).sum() / np.isfinite(values).sum()
        level = level if isinstance(tail.above, Mapping) else levels.mean()
        own = _quantiles(values, resolution, level)
        sign = _common_sign(values, own, cut, labels)
        return cls(_typical(own, sign), resolution, cut, own, sign)

    @classmethod
    def of_peaks(
        cls, values: np.ndarray, labels: pd.Index, tail: TailFamily, level: float, direction: int
    ) -> "Censoring":
        """For a tail of peaks the thresholds only mark where the bulk of ordinary days ends."""
        resolution = _resolution(values, labels, tail, direction)
        cut = lattice_edge(values, np.nanquantile(values, level, axis=0), resolution)
        own = _quantiles(values, resolution, level)
        is_clear_of_zero = (direction * own > resolution / 2 * (direction < 0)).all()
        sign = direction if is_clear_of_zero and has_floor(direction * values) else 0
        return cls(_typical(own, sign), resolution, cut, own, sign)

    def size(self, threshold: Operand, xp: Namespace = NUMPY) -> Array:
        """A threshold on the scale on which those of stations are compared."""
        return xp.log(self.sign * threshold) if self.sign else xp.asarray(threshold)

    def of_size(self, size: np.ndarray) -> np.ndarray:
        return self.sign * np.exp(size) if self.sign else size


def _resolution(
    values: np.ndarray, labels: pd.Index, tail: TailFamily, direction: int
) -> np.ndarray:
    if tail.resolution == "auto":
        return _coarsest_resolution(direction * values, labels)
    return np.full(values.shape[1], float(tail.resolution))


def _quantiles(values: np.ndarray, resolution: np.ndarray, level: float) -> np.ndarray:
    return np.array(
        [_quantile(*station, level) for station in zip(values.T, resolution, strict=True)]
    )


def _typical(thresholds: np.ndarray, sign: int) -> float:
    return float(sign * np.exp(np.log(np.abs(thresholds)).mean()) if sign else thresholds.mean())


def _common_sign(values: np.ndarray, own: np.ndarray, cut: np.ndarray, labels: pd.Index) -> int:
    """±1 if every station keeps to one side of 0, but for rare faults and small offsets."""
    sign = 1 if np.median(own) > 0 else -1
    nearest = np.nanquantile(sign * values, 0.001, axis=0)
    crosses = (sign * own <= 0) | (nearest < -0.02 * np.abs(own))
    if not crosses.any():
        return sign
    excess = np.ma.masked_less_equal(np.nan_to_num(values - cut), 0).mean(axis=0).compressed()
    if len(excess) and excess.max() > 10 * excess.min():
        warn(
            f"The stations differ greatly in size, but thresholds or values reach or pass 0 "
            f"at {listed(labels[crosses])}. So all are compared by differences, not ratios, which "
            "can spoil the levels. Correct those stations' records, or leave them out."
        )
    return 0


def per_station(name: str, setting: float | Mapping[str, float], labels: pd.Index) -> np.ndarray:
    if not isinstance(setting, Mapping):
        return np.full(len(labels), float(setting))
    if lacking := [label for label in labels if label not in setting]:
        raise ValueError(f"{name} has no level for {listed(lacking)}: give one per station.")
    return np.array([setting[label] for label in labels], float)


def lattice_edge(
    values: np.ndarray, threshold: np.ndarray | float, resolution: np.ndarray
) -> np.ndarray:
    """Where each station's records above the threshold begin."""
    # The lattice need not pass through 0: whole °F in °C do not.
    turns = np.nanmean(np.exp(2j * np.pi * values / np.where(resolution, resolution, 1)), axis=0)
    shift = np.angle(turns) / (2 * np.pi)
    offset = np.where((np.abs(turns) > 0.7) & (np.abs(shift) > 0.05), shift * resolution, 0)
    return offset + censoring_point(threshold - offset, resolution)


def _quantile(column: np.ndarray, step: float, level: float) -> float:
    """With rounded values spread over their interval. Dry days give way to the first wet one."""
    column = column[~np.isnan(column)]
    value = np.quantile(column, level, method="inverted_cdf")
    if value == 0 == column.min():
        return float(column[column > 0].min() / 2)
    within = (level * len(column) - (column < value).sum()) / (column == value).sum()
    return float(value + step * (within - 0.5))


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
