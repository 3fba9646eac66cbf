"""Lone high values that no neighbour supports."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...messages import listed
from .network import Network, Suspect

FALSE_ALARMS = 1e-3  # expected in a whole network of sound records
_SHAPES = np.append(np.linspace(-0.1, 0.3, 16), np.linspace(0.35, 2, 18))[:, None, None]


@dataclass(frozen=True, eq=False)
class Break:
    """The ``rows`` above a gap in a station's values, and the ``usual`` high ones under it.

    ``ratio`` is that of the excesses on its two sides, and ``expected`` how many values so far out
    a sound network would hold. ``share_alone`` of the usual rows had no neighbour's support.
    """

    rows: NDArray[np.intp]
    usual: NDArray[np.intp]
    ratio: float
    expected: float
    share_alone: float


def spikes(network: Network) -> Iterator[Suspect]:
    """Values beyond the reach of a station's own tail, or at its top on a calm day."""
    sign, network = network.direction, network.upward()
    for column, site in enumerate(network.sites):
        rows = sorted({*_beyond_the_tail(network, column), *_on_calm_days(network, column)})
        if not rows:
            continue
        row = max(rows, key=lambda row: network.values[row, column])
        value, others = network.values[row, column], np.delete(network.values[row], column)
        context = (
            f"when no other station passed {sign * np.nanmax(others):g}"
            if np.nanmax(others, initial=-np.inf) < value and np.isfinite(others).any()
            else "and no neighbour supports it"
        )
        rest = [network.day(other) for other in rows if other != row]
        more = f" It has more such values, on {listed(rest, 4)}." if rest else ""
        yield Suspect(
            "spike",
            site,
            f"Station {site} has a lone spike: {sign * value:g} on {network.day(row)}, {context}."
            f"{more} If it is a fault, set it to NaN or blank it in the file.",
            network.day(rows[0]),
            network.day(rows[-1]),
            sign * value,
        )


def breaks(network: Network, column: int) -> Iterator[Break]:
    """The wide gaps among a station's highest values, from the lowest up."""
    ordered = network.ordered[column]
    tail = ordered[-min(300, max(30, ordered.size // 10)) :]
    tail = tail[tail > tail[:1]]
    if tail.size < 15:
        return
    base = (tail[0] + ordered[-tail.size - 1]) / 2  # between two levels of rounded records
    excess = tail - base
    ratios = excess[1:] / excess[:-1]
    own = network.values[:, column]
    for split in (1 + np.flatnonzero(ratios > 1.3)).tolist():
        if split < 0.8 * tail.size:
            continue
        usual = np.flatnonzero((own >= tail[max(0, split - 100)]) & (own < tail[split]))
        chance = _tail_chance(excess[:split], excess[split])
        yield Break(
            rows=np.flatnonzero(own >= tail[split]),
            usual=usual,
            ratio=ratios[split - 1],
            expected=tail.size * len(network.sites) * chance,
            share_alone=(1 + np.sum(~is_supported(network, usual, column))) / (1 + usual.size),
        )


def _beyond_the_tail(network: Network, column: int) -> list[int]:
    for gap in breaks(network, column):
        lone = gap.rows[~is_supported(network, gap.rows, column)]
        if lone.size and gap.expected * gap.share_alone < FALSE_ALARMS:
            return lone.tolist()
    return []


def _tail_chance(excess: np.ndarray, level: float) -> float:
    """The predictive chance of passing `level`, under a generalised Pareto of unknown shape.

    Averaging over shape and scale is what keeps heavy tails and short records from crying wolf.
    """
    scales = np.median(excess) * np.geomspace(0.3, 3, 24)[:, None]
    z = np.log(np.maximum(1 + _SHAPES * np.append(excess, level) / scales, 1e-300))
    log_survival = -z / _SHAPES
    log_density = (log_survival - z - np.log(scales))[..., :-1].sum(axis=-1)
    weights = np.exp(log_density - log_density.max())
    return float(np.average(np.exp(log_survival[..., -1]), weights=weights))


def is_supported(network: Network, rows: np.ndarray, column: int) -> np.ndarray:
    """For each of `rows`, whether a neighbour rose even half as far above its usual values."""
    columns = np.append(column, network.neighbours(column))
    usual, high = np.array([[network.quantile(c, q) for c in columns] for q in (0.5, 0.99)])
    spread = np.where(high > usual, high - usual, np.nan)
    rise = (network.values[np.ix_(rows, columns)] - usual) / spread
    return (rise[:, 1:] > rise[:, :1] / 2).any(axis=1)


def _usual(network: Network, column: int) -> float:
    """The median or, if that is a calm day, a floor that is not far above it."""
    median, floor = network.quantile(column, 0.5), network.floors[column]
    return floor if median < floor <= network.quantile(column, 0.7) else median


def _on_calm_days(network: Network, column: int) -> list[int]:
    """A station's very highest values, if its neighbours, which always share them, were calm."""
    own, neighbours = network.values[:, column], network.neighbours(column)
    high = np.flatnonzero(own > network.quantile(column, 0.975))
    if high.size < 40 or neighbours.size < 3:
        return []
    around = network.values[np.ix_(high, neighbours)]
    watched = np.isfinite(around).sum(axis=1) >= 3
    windy = (around > [network.quantile(other, 0.9) for other in neighbours]).any(axis=1)
    calm = ~(around >= [_usual(network, other) for other in neighbours]).any(axis=1)
    if watched.sum() < 40 or windy[watched].mean() < 0.95:
        return []
    return high[watched & calm & (own[high] >= network.quantile(column, 0.998))].tolist()
