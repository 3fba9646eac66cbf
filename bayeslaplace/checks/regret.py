"""The cost of wrong levels in held-out years, beside that of the classic methods."""

import numpy as np
from numpy.typing import NDArray

from . import classic

METHODS = ("this model", "Gumbel per station", "pooled GEV")
PERIODS = np.array([10.0, 50.0])
_FEWEST_YEARS = 4  # of a station, both fitted and held out


def quantile_losses(ours: NDArray, fitted: NDArray, held_out: NDArray, by_ratios: bool) -> NDArray:
    """On (method, period), for ``METHODS`` and then for the best level in hindsight.

    ``ours`` holds levels per year on (period, station), and the next two hold annual maxima on
    (year, station). Each station's loss is in sds of its annual maximum.
    """
    is_scored = classic.can_be_fitted(fitted, _FEWEST_YEARS)
    is_scored &= np.isfinite(held_out).sum(axis=0) >= _FEWEST_YEARS
    if not is_scored.any():
        return np.zeros((len(METHODS) + 1, len(PERIODS)))
    fitted, held_out = fitted[:, is_scored], held_out[:, is_scored]
    chances = 1 - 1 / PERIODS
    levels = np.array(
        [
            ours[:, is_scored],
            classic.gumbel_levels(fitted, PERIODS),
            classic.pooled_gev_levels(fitted, PERIODS, by_ratios),
            np.nanquantile(held_out, chances, axis=0, method="inverted_cdf"),
        ]
    )
    sds = np.nanstd(np.vstack([fitted, held_out]), axis=0, ddof=1)
    residuals = (held_out - levels[:, :, None]) / sds
    return np.nansum(residuals * (chances[:, None, None] - (residuals < 0)), axis=(2, 3))


def regrets(losses: NDArray) -> dict[str, float]:
    """Each method's loss above the best in hindsight, over Gumbel's. Empty if none was scored."""
    above_best = losses[:-1] - losses[-1]
    gumbel = above_best[1]
    if not (gumbel > 0).all():
        return {}
    return dict(zip(METHODS, (above_best / gumbel).mean(axis=1), strict=True))
