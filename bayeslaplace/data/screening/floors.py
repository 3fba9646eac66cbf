"""Records that stop at a floor: calm days read as gaps, and thresholds that are too low."""

from collections.abc import Iterator

import numpy as np

from ..floors import FLOOR
from .network import Network, Suspect

_FEWEST_VALUES = 50


def calm_days_as_gaps(network: Network) -> Iterator[Suspect]:
    """Stations with many scattered gaps, whose values lack the low end that weather has."""
    months, length = _months(network)
    for column, site in enumerate(network.sites):
        values = network.values[:, column]
        has_value = np.isfinite(values)
        counts = np.bincount(months[has_value], minlength=length.size)
        # Empty months are an outage, or a season that was left out.
        gappy = (counts > 0) & (counts < 0.9 * length)
        gaps = (length - counts)[gappy].sum()
        ordered = np.sort(values[has_value & gappy[months]])
        if gaps < 0.05 * counts.sum() or ordered.size < _FEWEST_VALUES or not _is_cut_off(ordered):
            continue
        floor = ordered[ordered.size // 100]
        yield Suspect(
            "calm days as gaps",
            site,
            f"Station {site}'s values stop at a floor of about {floor:g}, and "
            f"{gaps / length[gappy].sum():.0%} of the days among them are missing. If those days "
            "were calm, storms will look too frequent. Read them with calm=, such as calm=[''] for "
            "blanks, or set them to 0.",
            value=floor,
        )


def threshold_under_floor(network: Network) -> Iterator[Suspect]:
    """Calm days are known to be under the threshold only if the floor is too."""
    if np.isnan(network.floors).all():
        return
    pooled = np.nanquantile(network.values, network.threshold)
    for column in np.flatnonzero(~np.isnan(network.floors)).tolist():
        site, floor = network.sites[column], network.floors[column]
        if min(network.quantile(column, network.threshold), pooled) <= floor:
            yield Suspect(
                "threshold under floor",
                site,
                f"Station {site} reports nothing under {floor:g} (its {FLOOR}), and the threshold, "
                f"the {network.threshold:g} quantile, is not above that. Calm days may then have "
                "passed the threshold unseen. Raise the threshold, or leave the station out.",
                value=floor,
            )


def _months(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Each row's month, and each month's days. Days calm at every station may have no row."""
    time = network.data["time"]
    if not hasattr(time, "dt") or time.dtype.kind == "m":
        months = np.arange(time.size) // 30
        return months, np.bincount(months)
    numbers = (12 * time.dt.year + time.dt.month).values
    _, first, months = np.unique(numbers, return_index=True, return_inverse=True)
    return months, time.dt.days_in_month.values[first]


def _is_cut_off(ordered: np.ndarray) -> bool:
    """Whether values are as crowded at their low end as in their middle."""
    levels, counts = np.unique(ordered, return_counts=True)
    if levels.size < 4:
        return False
    # Rounded values are spread over their step, so that ties do not pass for a floor.
    steps = np.diff(levels)
    edges = np.concatenate([[levels[0] - steps[0] / 2], levels[:-1] + steps / 2])
    lowest, low, middle = np.interp(
        [0.005, 0.1, 0.5], (np.cumsum(counts) - counts) / ordered.size, edges
    )
    clear_of_zero = levels[0] > 0 and (lowest > 0.25 * middle or counts[0] > 0.03 * ordered.size)
    return bool(clear_of_zero and low - lowest < 0.36 * (middle - low))
