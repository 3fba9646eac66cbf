"""The distribution of values up to the threshold.

At a station it is the empirical one, with rounded values spread evenly over their interval.
Elsewhere each quantile is a distance-weighted mean of the nearest stations' quantiles. Either way
its top is the threshold, so it joins the tail continuously. With a threshold per station, the
quantiles are taken relative to it.
"""

import functools

import numpy as np
from scipy import constants, special
from scipy.spatial import KDTree

from ..maths.curves import blended_lines
from ..model.censoring import Censoring
from ..model.points import Sites
from ..model.spec import Spec
from ..model.tails import unmoved

_SHARES = np.concatenate([[0], special.expit(np.linspace(-9, 9, 361)), [1]])
_NEIGHBOURS = 8


@functools.lru_cache(maxsize=4)
def _station_quantiles(spec: Spec) -> np.ndarray:
    censoring, factor, moves = spec.censoring, np.exp(spec.log_factor), spec.terms.first_moves
    table = np.empty((len(spec.stations), len(_SHARES)))
    # Ties need an order that is the same on every CPU, and unrelated to season and trend.
    scrambled = np.arange(len(factor)) * constants.golden % 1
    for j, column in enumerate(spec.values.T):
        days = np.lexsort((scrambled, column))[: spec.margins.present[:, j].sum()]
        values, group, counts = np.unique(column[days], return_inverse=True, return_counts=True)
        within = (np.arange(len(days)) - (counts.cumsum() - counts)[group] + 0.5) / counts[group]
        # A lowest value of exactly 0 is a true atom, such as a dry day.
        step = np.where((group == 0) & (values[0] == 0), 0, censoring.resolution[j])
        own_moves = {key: move[days, j] for key, move in moves.items()}
        spread = np.sort(unmoved(values[group] + step * (within - 0.5), own_moves) / factor[days])
        calm = np.append(spread[spread < censoring.cut[j]], censoring.cut[j])
        table[j] = np.quantile(calm, _SHARES)
    stretch, shift = placement(censoring, censoring.own)
    return np.ascontiguousarray(((table.T - shift) / stretch).T)


def placement(
    censoring: Censoring, thresholds: np.ndarray | None
) -> tuple[np.ndarray | float, np.ndarray | float]:
    """The stretch and the shift that take the tabulated quantiles to sites of these thresholds."""
    if thresholds is None:
        return 1.0, 0.0
    return (np.abs(thresholds), 0.0) if censoring.sign else (1.0, thresholds)


class Bulk:
    """Quantiles at some sites, against the share of the values up to the threshold."""

    def __init__(self, spec: Spec, sites: Sites, without_own: bool = False) -> None:
        """``without_own`` treats each station as a new site among the others."""
        self._table = _station_quantiles(spec)
        is_station = (sites.station >= 0) & (not without_own)
        count = 1 if is_station.all() else min(_NEIGHBOURS, len(spec.stations) - without_own)
        distances, nearest = KDTree(spec.places).query(sites.places, k=count + 1 + without_own)
        if without_own:
            others = np.argsort(nearest == sites.station[:, None], axis=1, kind="stable")[:, :-1]
            distances, nearest = (np.take_along_axis(a, others, 1) for a in (distances, nearest))
        # Shepard's weights, which reach 0 at the next station out, so that maps have no seams.
        inverse = 1 / np.maximum(distances, 1e-9)
        weights = (inverse[:, :-1] - inverse[:, -1:] * (1 - 1e-9)) ** 2
        self._nearest = nearest[:, :-1].copy()
        self._nearest[is_station] = sites.station[is_station, None]
        self._weights = weights / weights.sum(axis=1, keepdims=True)
        self.cut = (self._weights * self._table[self._nearest, -1]).sum(axis=1)

    def level(self, share: np.ndarray, site: np.ndarray) -> np.ndarray:
        blends = self._table, self._nearest, self._weights
        return blended_lines(_SHARES, *blends, np.clip(share, 0, 1), np.ascontiguousarray(site))

    def share(self, level: np.ndarray, site: np.ndarray) -> np.ndarray:
        shares, order = np.empty(len(level)), np.argsort(site, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(site[order])) + 1):
            curve = self._weights[site[rows[0]]] @ self._table[self._nearest[site[rows[0]]]]
            shares[rows] = np.interp(level[rows], curve, _SHARES)
        return shares
