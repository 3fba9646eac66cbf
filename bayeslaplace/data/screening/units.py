"""Records that change unit part-way, or differ in unit from the rest of the network."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .network import Network, Suspect

_BLOCK = 30  # records, enough to average out the weather
_FACTOR = 1.55  # just under mph to km/h; knots to mph, 1.15, is like moving the mast
_CURE = "If a unit is the cause, convert it. For wind, 1 m/s is 1.94 knots, 2.24 mph or 3.6 km/h."


def unit_changes(network: Network) -> Iterator[Suspect]:
    """Steps in a station's level against the network's, and in the network's own."""
    values = network.values
    if len(values) < 4 * _BLOCK or (values < 0).mean() > 0.01:  # ratios need a true zero
        return
    logs = pd.DataFrame(np.log(np.where((values > 0) & np.isfinite(values), values, np.nan)))
    blocks = logs.groupby(np.arange(len(values)) // _BLOCK)
    levels = blocks.mean().where(blocks.count() >= _BLOCK // 3)
    if not np.isnan(network.floors).all():
        # A floor raises the mean of what is reported, but leaves the windiest days as they are.
        blocks = pd.DataFrame(values).groupby(np.arange(len(values)) // _BLOCK)
        high = blocks.quantile(0.9, interpolation="higher")
        levels = high.where((high > 0) & (blocks.count() >= _BLOCK // 3)).apply(np.log)
    anomalies = levels - levels.median()
    common = anomalies.median(axis=1)

    # With no reference to cancel the seasons, each side of a step must span a year.
    if len(network.sites) < 3:
        for column, site in enumerate(network.sites):
            yield from _step(network, site, anomalies[column], shortest=12)
        return
    yield from _step(network, None, common, shortest=12)
    relative = levels.sub(common, axis=0)
    for column, site in enumerate(network.sites):
        yield from _step(network, site, relative[column], shortest=2)
    yield from _odd_stations(network, relative.median().where(relative.count() >= 8))


def _step(
    network: Network, site: str | None, levels: pd.Series, shortest: int
) -> Iterator[Suspect]:
    levels = levels.dropna()
    series, n = levels.to_numpy(), len(levels)
    if n < max(8, 2 * shortest):
        return
    before = np.arange(shortest, n - shortest + 1)
    weight = np.sqrt(before * (n - before) / n)
    best = np.argmax(np.abs(np.cumsum(series - series.mean())[before - 1]) / weight)
    early, late = series[: before[best]], series[before[best] :]
    step = np.median(late) - np.median(early)
    noise = np.sqrt((early.var() * early.size + late.var() * late.size) / (n - 2))
    if abs(step) > np.log(_FACTOR) and abs(step) * weight[best] > (8 + 80 / n) * noise:
        day = network.day(levels.index[before[best]] * _BLOCK)
        yield Suspect(
            "change of unit",
            site,
            f"From about {day}, {f'station {site}' if site else 'the whole network'} reads "
            f"{np.exp(step):.2g} times what it did before. {_CURE}",
            start=day,
            value=np.exp(step),
        )


def _odd_stations(network: Network, levels: pd.Series) -> Iterator[Suspect]:
    offsets = (levels - levels.median()).to_numpy()
    if np.isfinite(offsets).sum() < 5:
        return
    for column in np.flatnonzero(np.abs(offsets) > np.log(1.7)):
        # Exposure spreads stations out too, so the odd one must stand clear of nearly all others.
        others = np.abs(np.delete(offsets, column))
        if abs(offsets[column]) > 2.5 * np.nanquantile(others, 0.8):
            site, factor = network.sites[column], np.exp(offsets[column])
            yield Suspect(
                "different unit",
                site,
                f"Station {site} reads {factor:.2g} times the typical station. {_CURE}",
                value=factor,
            )
