"""P(some site exceeds its threshold), by Owen, Maximov and Chertkov's ALOE.

Each draw picks a site and simulates the field given that this site exceeds. Weighting it by one
over the sites that exceed with it is unbiased, and the relative error stays bounded however rare
the event.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .compiling import kernel
from .fields import Field
from .scale_map import scale_at


@dataclass(frozen=True)
class Draws:
    """Unconditional rows of a Gaussian field, which serve once with each of the ``signs``, and the
    rows of its correlation matrix for chosen sites."""

    fields: np.ndarray
    rows: Callable[[np.ndarray], np.ndarray]
    signs: tuple[float, ...] = (1.0,)

    def __len__(self) -> int:
        return len(self.fields) * len(self.signs)

    def for_kernel(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """In single precision, so that they stay in the processor's cache."""
        fields, rows = (np.ascontiguousarray(a, "f4") for a in (self.fields, self.rows(sites)))
        return fields, np.array(self.signs), rows


@kernel(nogil=True, fastmath=True)
def _tally(
    gaussian: tuple,
    chosen: np.ndarray,
    row_of: np.ndarray,
    values: np.ndarray,
    present: np.ndarray,
    storm_scales: np.ndarray,
    thresholds: np.ndarray,
    site_weights: np.ndarray,
) -> np.ndarray:
    """The total weight of the exceeding sites in each draw."""
    fields, signs, rows = gaussian
    totals = np.empty(len(chosen))
    for k in range(len(fields)):
        for i in range(k, len(chosen), len(fields)):
            scale = storm_scales[i] * signs[i // len(fields)]
            total = 0.0
            residual = values[i] - scale * fields[k, chosen[i]]
            row = row_of[i]
            day = i % len(present)
            for j in range(len(thresholds)):
                exceeds = scale * fields[k, j] + residual * rows[row, j] > thresholds[j]
                total += site_weights[j] * (exceeds & present[day, j])
            totals[i] = max(total, site_weights[chosen[i]])
    return totals


@kernel(nogil=True, fastmath=True)
def _tally_apart(
    gaussian: tuple,
    chosen: np.ndarray,
    row_of: np.ndarray,
    values: np.ndarray,
    present: np.ndarray,
    storm: tuple,
    scales: np.ndarray,
    chosen_normals: np.ndarray,
    thresholds: np.ndarray,
    site_weights: np.ndarray,
) -> np.ndarray:
    """The same where each site has its own scale, so that G is kriged as well as W."""
    (fields, signs, rows), (normals, normal_signs, normal_rows) = gaussian, storm
    totals = np.empty(len(chosen))
    for k in range(len(fields)):
        for i in range(k, len(chosen), len(fields)):
            site = chosen[i]
            row = row_of[i]
            day = i % len(present)
            total = 0.0
            sign, normal_sign = signs[i // len(fields)], normal_signs[i // len(fields)]
            residual = values[i] / scale_at(scales, chosen_normals[i]) - sign * fields[k, site]
            normal_residual = chosen_normals[i] - normal_sign * normals[k, site]
            for j in range(len(thresholds)):
                scale = scale_at(
                    scales, normal_sign * normals[k, j] + normal_residual * normal_rows[row, j]
                )
                exceeds = scale * (sign * fields[k, j] + residual * rows[row, j]) > thresholds[j]
                total += site_weights[j] * (exceeds & present[day, j])
            totals[i] = max(total, site_weights[site])
    return totals


class UnionSampler:
    """One set of draws that serves many thresholds.

    ``kinds`` holds the draws of W on each kind of day, which share everything else. ``proposal`` is
    each site's chance of being picked: best, its share of all exceedances. With ``present``, each
    draw counts only the sites that its row marks. If the storm scale varies in space, ``storm``
    holds the draws of the normal G behind it.
    """

    def __init__(
        self,
        field: Field,
        kinds: Sequence[Draws],
        proposal: np.ndarray,
        rng: np.random.Generator,
        present: np.ndarray | None = None,
        storm: Draws | None = None,
    ) -> None:
        self.field, self.proposal = field, proposal
        cumulative, size = np.cumsum(proposal), len(kinds[0])
        self.chosen = np.searchsorted(cumulative, rng.random(size) * cumulative[-1])
        sites, self._row_of = np.unique(self.chosen, return_inverse=True)
        self._kinds = [draws.for_kernel(sites) for draws in kinds]
        self._storm = None if storm is None else storm.for_kernel(sites)
        self.seed = rng.integers(2**63)
        everywhere = np.ones((1, len(proposal)), bool)
        self._present = everywhere if present is None else np.ascontiguousarray(present)
        self._is_void = ~self._present[np.arange(size) % len(self._present), self.chosen]

    def log_weights(self, log_chances: np.ndarray, at_least: int = 1) -> np.ndarray:
        """Logs of unbiased draws of P(that many sites exceed) on (kind, draw), given each site's
        log chance."""
        rng = np.random.default_rng(self.seed)
        top = log_chances.max()
        log_chances = np.maximum(log_chances, top - 200)
        rarer = log_chances[self.chosen] - rng.standard_exponential(len(self.chosen))
        levels = self.field.level(np.concatenate([rarer, log_chances]))
        values, thresholds = levels[: len(rarer)], levels[len(rarer) :]
        storm_scales = self.field.draw_scale_given(values**2, 1, rng)
        draws = self.chosen, self._row_of, values, self._present
        count = _tally
        scales: tuple = (storm_scales,)
        if self._storm:
            scale_map = self.field.scale_map
            count = _tally_apart
            scales = self._storm, scale_map.scales, scale_map.normals(storm_scales)

        def tally(weights: np.ndarray) -> np.ndarray:
            return np.array([count(k, *draws, *scales, thresholds, weights) for k in self._kinds])

        log_weights = top - np.log(tally(self.proposal * np.exp(top - log_chances)))
        log_weights[:, self._is_void] = -np.inf
        if at_least > 1:
            log_weights[tally(np.ones(len(thresholds))) < at_least] = -np.inf
        return log_weights


def log_mean(log_weights: np.ndarray) -> tuple[float, float]:
    """The log of the mean weight, and that mean's relative standard error."""
    top = log_weights.max()
    if top == -np.inf:
        return -np.inf, np.inf
    weights = np.exp(log_weights - top)
    relative = weights.std(ddof=1) / weights.mean() / np.sqrt(len(weights))
    return float(top + np.log(weights.mean())), float(relative)
