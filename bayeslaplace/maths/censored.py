"""The censored likelihood: a day in the exceedance set gives its density, any other 1 − P(set)."""

from dataclasses import dataclass

import numpy as np

from .fields import Field
from .namespace import NUMPY, Array, ArrayT, Namespace, Operand

KINDS = ("max", "min", "sum", "site")


@dataclass(frozen=True)
class ExceedanceSet:
    """The days on which the max or min of x/u exceeds 1, Σx exceeds Σu, or one site exceeds.

    Only the sites present on a day take part.
    """

    kind: str = "max"
    site: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"Unknown exceedance set {self.kind!r}: choose one of {KINDS}.")
        if (self.kind == "site") != (self.site is not None):
            raise ValueError('exceedance="site" and exceedance_site= go together: give both.')

    def contains(self, x: ArrayT, thresholds: Operand, xp: Namespace = NUMPY) -> ArrayT:
        """Which rows of x lie in the set. NaN marks a missing site."""
        excess = x - thresholds
        missing = xp.isnan(x)
        if self.kind == "site":
            return excess[..., self.site] > 0
        if self.kind == "sum":
            return xp.where(missing, 0.0, excess).sum(axis=-1) > 0
        any_exceeds = (excess > 0).any(axis=-1)
        if self.kind == "max":
            return any_exceeds
        return any_exceeds & ((excess > 0) | missing).all(axis=-1)

    def probability(
        self,
        field: Field,
        scale: Array,
        thresholds: Array,
        patterns: Array,
        days: Array,
        points: Array,
        xp: Namespace = NUMPY,
    ) -> Array:
        """P(set) for each pattern of present sites (a row of 0s and 1s), seen on that many days."""
        storm_scales, storm_weights = field.quadrature(xp)
        if self.kind in ("max", "min"):
            return xp.extreme_probability(
                scale / xp.outer(thresholds, thresholds),
                storm_scales,
                storm_weights,
                np.array([1.0 if self.kind == "max" else -1.0]),
                patterns,
                days / xp.maximum(days.sum(), 1.0),
                points,
            )
        if self.kind == "sum":
            spread = xp.sqrt(((patterns @ scale) * patterns).sum(axis=-1))
            level = patterns @ thresholds / spread
        else:
            level = (thresholds[self.site] / xp.sqrt(scale[self.site, self.site]))[None]
        tails = xp.erfc(level[:, None] / storm_scales / np.sqrt(2)) / 2
        probability = (tails * storm_weights).sum(axis=-1)
        return probability if self.site is None else patterns[:, self.site] * probability


def gap_patterns(present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of a boolean (day, site) array as 0s and 1s, and each day's row."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return present[first].astype(float), which
