"""Reading a catalogue as a list of events, and matching users' numbers to its sites."""

import itertools
import os
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..messages import listed
from ..messages.waiting import progress

type BySite = ArrayLike | xr.DataArray | pd.Series | Mapping[str, float]

_DIMS = ("year", "storm", "site")
_VALUES_PER_CHUNK = 8_000_000
_MOST_CHUNKS_AT_ONCE = 4


def by_site(name: str, values: BySite, labels: pd.Index) -> NDArray[np.float64]:
    """One number per label. Values without labels are for all sites, or in the sites' order."""
    if isinstance(values, xr.DataArray) and values.dims not in ((), ("site",)):
        raise ValueError(f"{name} must run over 'site' alone; it runs over {listed(values.dims)}.")
    if isinstance(values, xr.DataArray) and "site" in values.indexes:
        values = values.to_series()
    if isinstance(values, Mapping | pd.Series):
        series = pd.Series(values).rename(index=str)
        if len(repeated := series.index[series.index.duplicated()]):
            raise ValueError(f"{name} names these sites twice: {listed(repeated.unique())}.")
        values = series.reindex(labels)
    try:
        numbers = np.broadcast_to(np.asarray(values, float), len(labels))
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be one number, or one for each of the {len(labels)} sites."
        ) from None
    if not (is_finite := np.isfinite(numbers)).all():
        raise ValueError(f"{name} has no finite number for {listed(labels[~is_finite])}.")
    return numbers


def footprints_of(storms: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The storms' values with the catalogue's attributes, in chunks of whole years."""
    if isinstance(storms, xr.Dataset) and "storms" in storms:
        if "written" in storms and not storms["written"].all():
            raise ValueError(
                "This catalogue comes from an unfinished store, whose missing years would count "
                "as calm. Finish it with bl.write_catalogue."
            )
        storms = storms["storms"].assign_attrs(storms.attrs | storms["storms"].attrs)
    if not isinstance(storms, xr.DataArray) or set(storms.dims) != set(_DIMS) or not storms.size:
        raise ValueError(
            "Give a catalogue from fit.catalogue: its variable 'storms' is on (year, storm, site)."
        )
    storms = storms.transpose(*_DIMS)
    if not storms.chunks:
        return storms
    return storms.chunk(storm=-1, site=-1)


def is_event(block: NDArray[np.floating]) -> NDArray[np.bool_]:
    """On (year, storm): where there is a storm, and not padding."""
    return np.asarray(~np.isnan(block).all(axis=-1))


def events(footprints: xr.DataArray) -> Iterator[tuple[NDArray[np.intp], NDArray[np.floating]]]:
    """Batches of events in order: their years, counted from 0, and values on (event, site)."""
    years = len(footprints)
    if footprints.chunks:
        edges = np.cumsum([0, *footprints.chunks[0]])
    else:
        edges = np.arange(0, years, max(_VALUES_PER_CHUNK // footprints[0].size, 1))
    at_once = min(os.cpu_count() or 1, _MOST_CHUNKS_AT_ONCE)
    edges = np.union1d(edges[::at_once], years)
    for first, last in progress(list(itertools.pairwise(edges)), "Chunks"):
        block = footprints.variable[first:last].to_numpy()
        year, slot = np.nonzero(is_event(block))
        yield first + year, block[year, slot]
