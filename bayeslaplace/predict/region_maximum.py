"""The distribution of a region's highest value, for one posterior draw."""

import numpy as np

from ..model.tails import FACTOR
from .any_site import AnySite
from .climate import Climate
from .clustering import Clustering
from .margins import SiteMargins

_RUNG, _KNEE = 0.2, 0.25
_RAREST = 600.0
_NUDGE, _TOLERANCE, _MOST_STEPS = 1e-3, 1e-7, 100


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Over the last axis; SciPy's is slower on small arrays."""
    top = np.maximum(logs.max(axis=-1), -1e300)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))


class _OneDay:
    """P(some site exceeds z), on a day with these margins.

    Its ratio to the sum of the sites' chances changes slowly with z. So that is simulated on a
    ladder of levels alone, and interpolated, which also makes levels and periods each other's
    inverse. The rungs are even in the log of the most exposed site's rarity, −log P.
    """

    def __init__(self, any_site: AnySite, margins: SiteMargins) -> None:
        self._any_site, self._margins = any_site, margins
        self._rungs: dict[int, tuple[float, float]] = {}

    def top_level(self, rarities: np.ndarray) -> np.ndarray:
        return self._margins.level(-rarities[..., None]).max(axis=-1)

    def _on_rungs(self, rungs: np.ndarray) -> np.ndarray:
        """The log ratio and its error, on a last axis."""
        wanted = rungs.ravel().tolist()
        if new := sorted(set(wanted) - set(self._rungs)):
            levels = self.top_level(_KNEE * np.expm1(_RUNG * np.array(new)))
            for rung, logs in zip(new, self._margins.log_survival(levels[:, None]), strict=True):
                log_chance, error = self._any_site(logs) if rung else (0.0, 0.0)
                self._rungs[rung] = min(log_chance, 0) - float(_log_sum(logs)), error
        return np.reshape([self._rungs[rung] for rung in wanted], (*rungs.shape, 2))

    def log_chances(self, levels: np.ndarray) -> np.ndarray:
        """The log chances and their relative errors, on a first axis."""
        logs = self._margins.log_survival(levels.reshape(-1, 1))
        rarities = np.abs(logs.max(axis=-1))
        estimates = np.tile([-np.inf, 0.0], (levels.size, 1))
        possible = rarities <= _RAREST
        place = np.log1p(rarities[possible] / _KNEE) / _RUNG
        low, high = self._on_rungs(place.astype(int) + np.arange(2)[:, None])
        estimates[possible] = low + (place % 1)[:, None] * (high - low)
        # Noise must not make the region safer than its most exposed site.
        least = np.where(possible & self._any_site.sees_all, -rarities, -np.inf)
        estimates[:, 0] = np.clip(estimates[:, 0] + _log_sum(logs), least, 0)
        return estimates.T.reshape(2, *levels.shape)


class RegionMaximum:
    """For a day taken at random from the year: the chance that it starts a storm above a level,
    or with ``EVERY_DAY`` that it passes the level."""

    def __init__(
        self,
        any_sites: list[AnySite],
        margins: SiteMargins,
        days: Climate,
        row: int,
        clustering: Clustering,
    ) -> None:
        """``any_sites`` holds one for all the ``days``, or else one for each."""
        # Days that differ by a factor alone share one ladder.
        plain = _OneDay(any_sites[0], margins)
        nodes = dict[_OneDay, list[tuple[float, float]]]()
        for node, share in enumerate(days.shares[row]):
            shifts = days.of_draw(row, margins, node)
            factor = 1.0
            if np.size(shifts.get(FACTOR, ())) == 1:
                factor = np.exp(shifts.pop(FACTOR)).item()
            day = plain
            if shifts or len(any_sites) > 1:
                day = _OneDay(any_sites[node % len(any_sites)], margins.on_day(shifts))
            nodes.setdefault(day, []).append((factor, share))
        self._factors = {day: np.array(pairs)[:, 0] for day, pairs in nodes.items()}
        self._log_shares = np.log([share for pairs in nodes.values() for _, share in pairs])
        self._clustering = clustering

    def log_chances(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their relative errors."""
        by_day = [day.log_chances(levels[..., None] / f) for day, f in self._factors.items()]
        logs, errors = np.concatenate(by_day, axis=-1)
        logs = self._clustering.log_storms(logs) + self._log_shares
        total = _log_sum(logs)
        return total, (errors * np.exp(logs - np.maximum(total, -1e300)[..., None])).sum(axis=-1)

    def _top_level(self, rarities: np.ndarray) -> np.ndarray:
        """On the most exposed day, since the others' tails may end below the answer."""
        by_day = [day.top_level(rarities)[..., None] * f for day, f in self._factors.items()]
        return np.concatenate(by_day, axis=-1).max(axis=-1)

    def levels(self, log_chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With their errors. Newton's method on the rarity, which bisects where that fails."""
        rarity = np.minimum(2 - log_chances, _RAREST)
        low = np.zeros_like(rarity)
        high = np.full_like(rarity, _RAREST)
        for _ in range(_MOST_STEPS):
            levels = self._top_level(np.outer([1, 1 + _NUDGE], rarity))
            logs, errors = self.log_chances(levels)
            residual, further = np.maximum(logs, -2 * _RAREST) - log_chances
            fall = np.maximum(residual - further, 0.05 * _NUDGE * rarity)
            low, high = np.where(residual > 0, rarity, low), np.where(residual > 0, high, rarity)
            is_done = np.minimum(np.abs(residual), high - low) < _TOLERANCE
            if is_done.all():
                break
            step = np.clip(residual / fall * _NUDGE * rarity, -rarity / 2, rarity + 1)
            is_inside = (low < rarity + step) & (rarity + step < high)
            rarity = np.select([is_done, is_inside], [rarity, rarity + step], (low + high) / 2)
        return levels[0], errors[0] * (levels[1] - levels[0]) / fall
