"""A gamma-mixed field that is active on some days only.

Extremes come in their season, and in spells of the right weather. That ties far sites together, as
a long range does, but it never makes an event wider than the weather of an active day.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from .fields import SMALLEST_Q, Gamma
from .namespace import NUMPY, Array, ArrayT, Namespace, Operand

# Small enough that a settled day has no extremes. Those say nothing more of it.
SETTLED_SCALE = 1 / 3
_SIZES = np.geomspace(1e-4, 50, 300)


@dataclass(frozen=True)
class Regimes(Gamma):
    """Y is the gamma field's on ``active_share`` of the days, and a third of it on the others.

    It serves the likelihood of pairs, which needs no graph, so it takes NumPy arrays only.
    """

    active_share: float

    @functools.cached_property
    def unimodal(self) -> Gamma:
        return Gamma(self.shape)

    @property
    def modes(self) -> list[tuple[float, float]]:
        return [(self.active_share, 1.0), (1 - self.active_share, SETTLED_SCALE)]

    def log_kernel(self, q: ArrayT, sites: Operand, xp: Namespace = NUMPY) -> ArrayT:
        return np.logaddexp(*self.log_kernels(q, sites))

    def log_scale_density(self, t: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        active, settled = (
            np.log(share) + self.unimodal.log_scale_density(t - 2 * np.log(factor))
            for share, factor in self.modes
        )
        return np.logaddexp(active, settled)

    def quadrature(self, xp: Namespace = NUMPY) -> tuple[Array, Array]:
        nodes, weights = self.unimodal.quadrature()
        shares, factors = np.transpose(self.modes)
        return np.outer(factors, nodes).ravel(), np.outer(shares, weights).ravel()

    @functools.cached_property
    def _tail_table(self) -> tuple[np.ndarray, np.ndarray]:
        log_x, _ = self.unimodal._tail_table
        active, settled = (
            np.log(share) + self.unimodal.log_upper_tail(np.exp(log_x) / factor)
            for share, factor in self.modes
        )
        return log_x, np.logaddexp(active, settled)

    def draw_scale(self, size: int, rng: np.random.Generator) -> np.ndarray:
        factors = np.where(rng.random(size) < self.active_share, 1.0, SETTLED_SCALE)
        return factors * self.unimodal.draw_scale(size, rng)

    @functools.cached_property
    def _log_odds_at_one_site(self) -> np.ndarray:
        """Of an active day, given a value of each of the ``_SIZES``."""
        return np.subtract(*self.log_kernels(_SIZES**2, 1))

    def draw_scale_given(
        self, q: np.ndarray, sites: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        q = np.maximum(np.atleast_1d(q), SMALLEST_Q)
        if np.all(sites == 1):  # areal levels ask this millions of times
            odds = np.interp(np.sqrt(q), _SIZES, self._log_odds_at_one_site)
        else:
            odds = np.subtract(*self.log_kernels(q, sites))
        factors = np.where(rng.random(q.shape) < special.expit(odds), 1, SETTLED_SCALE)
        return factors * self.unimodal.draw_scale_given(q / factors**2, sites, rng)

    def log_scale_at(self, normals: np.ndarray) -> np.ndarray:
        active = self.unimodal.log_scale_at(normals)
        knots = np.union1d(active, active + np.log(SETTLED_SCALE))
        log_shares = np.log([[share] for share, _ in self.modes])
        own = np.array([np.interp(knots - np.log(f), active, normals) for _, f in self.modes])
        below, above = (np.logaddexp(*log_shares + special.log_ndtr(z)) for z in (own, -own))
        sizes = special.ndtri_exp(np.minimum(below, above))
        return np.interp(normals, np.where(below < above, sizes, -sizes), knots)
