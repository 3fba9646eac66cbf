"""Stuck sensors, and missing-value codes left among the measurements."""

from collections.abc import Iterator

import numpy as np

from ...messages import listed
from ..floors import calm_value, runs
from ..sentinels import find_sentinels
from .network import Network, Suspect

_SHORTEST_RUN, _MANY_RUNS = 7, 10


def stuck_sensors(network: Network) -> Iterator[Suspect]:
    """Runs of one value, too long for the rate at which the station otherwise repeats itself."""
    for column, site in enumerate(network.sites):
        rows = np.flatnonzero(np.isfinite(network.values[:, column]))
        values = network.values[rows, column]
        starts, lengths = runs(values)
        short = lengths < _SHORTEST_RUN
        if short.all() or not short.any():
            continue
        repeats = max(0.1, 1 - short.sum() / lengths[short].sum())
        for start, length in zip(starts[~short], lengths[~short], strict=True):
            if network.values.size * repeats ** (length - 1) > 1e-3:
                continue
            value = values[start]
            if network.floors[column] >= value == calm_value(network.floors[column]):
                continue
            if lengths[short & (values[starts] == value)].sum() > 0.15 * lengths[short].sum():
                continue  # an everyday value, such as no rain
            if value == 0 and np.sum(values[starts] == 0) > _MANY_RUNS:
                continue  # no snow, or a dry river
            first, last = network.day(rows[start]), network.day(rows[start + length - 1])
            yield Suspect(
                "stuck sensor",
                site,
                f"Station {site} reads {value:g} for {length} records in a row, from {first} to "
                f"{last}. If the sensor was stuck, set them to NaN or blank them in the file.",
                first,
                last,
                value,
                moves_fit=value >= network.quantile(column, network.threshold)
                or length > 0.02 * values.size,
            )


def missing_codes(network: Network) -> Iterator[Suspect]:
    """Values such as -9999, in data that did not come through our readers."""
    for code in find_sentinels(network.values)[0]:
        found = network.values == code
        sites = np.array(network.sites)[found.any(axis=0)]
        yield Suspect(
            "missing-value code",
            sites[0] if sites.size == 1 else None,
            f"The value {code:g} looks like a code for a missing value ({found.sum():,} in all, "
            f"at {listed(sites)}). If so, set it to NaN.",
            value=code,
        )
