"""A catalogue as the hazard files of an Oasis model, in CSV."""

import os
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..data.atomic import atomic_path
from ..data.projection import GEOGRAPHIC, PLANAR
from ..data.records import site_table
from ..data.write import write_results
from ..messages.waiting import step
from .events import events, footprints_of
from .results import checked_numbers

# The large file is last, so that it is the first to be flushed to the disk.
_FILES = ("areaperil_dict", "intensity_bin_dict", "events", "occurrence", "footprint")
_FOOTPRINT = ("event_id", "areaperil_id", "intensity_bin_id", "probability")


@step("Writing the Oasis files")
def write_oasis(
    storms: xr.Dataset | xr.DataArray,
    folder: str | os.PathLike[str],
    *,
    bins: ArrayLike,
    overwrite: bool = False,
) -> None:
    """Stream a catalogue to the CSV files of an Oasis model.

    They are ``footprint``, ``events``, ``occurrence``, ``intensity_bin_dict`` and
    ``areaperil_dict``. Each year is a period, and each site an area-peril, counted from 1. The
    files appear together or not at all, and replace others only with ``overwrite``.

    ``bins`` are the rising edges of the intensity bins, each of which holds its lower edge. Values
    that are milder than all bins are left out, and any that are more extreme are an error.
    """
    footprints = footprints_of(storms)
    edges = checked_numbers("bins", bins)
    if len(edges) < 2 or (np.diff(edges) <= 0).any():
        raise ValueError(f"bins must be two or more rising edges; got {bins!r}.")
    target = Path(folder).expanduser()
    with ExitStack() as stack:
        if not target.is_dir():
            target.mkdir()
            stack.callback(_remove_if_empty, target)
        drafts = {
            name: stack.enter_context(atomic_path(target / f"{name}.csv", overwrite=overwrite))
            for name in _FILES
        }
        years = _write_footprint(footprints, edges, drafts["footprint"])
        for name, table in _tables(footprints, edges, years).items():
            write_results(table, drafts[name])


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _write_footprint(
    footprints: xr.DataArray, edges: NDArray[np.float64], path: Path
) -> NDArray[np.intp]:
    """Returns each event's year."""
    is_low = footprints.attrs.get("extremes") == "low"
    options = pyarrow.csv.WriteOptions(include_header=False)
    years, next_event = [], 1
    with path.open("wb") as file:
        file.write(f"{','.join(_FOOTPRINT)}\n".encode())
        for year, values in events(footprints):
            is_under, is_over = values < edges[0], values >= edges[-1]
            if len(beyond := values[is_under if is_low else is_over]):
                peak = beyond.min() if is_low else beyond.max()
                raise ValueError(
                    f"A storm reaches {peak:g}, beyond the bins from {edges[0]:g} to "
                    f"{edges[-1]:g}. Add a wide bin at that end."
                )
            event, site = np.nonzero(~(is_under | is_over | np.isnan(values)))
            intensity_bin = np.digitize(values[event, site], edges)
            columns = [next_event + event, site + 1, intensity_bin, np.ones(len(event), np.int8)]
            pyarrow.csv.write_csv(pyarrow.table(columns, _FOOTPRINT), file, options)
            years.append(year)
            next_event += len(year)
    return np.concatenate(years)


def _tables(
    footprints: xr.DataArray, edges: NDArray[np.float64], years: NDArray[np.intp]
) -> dict[str, pd.DataFrame]:
    sites = site_table(footprints).filter([*GEOGRAPHIC, *PLANAR]).reset_index()
    sites.insert(0, "areaperil_id", np.arange(1, len(sites) + 1))
    bins = {
        "bin_index": np.arange(1, len(edges)),
        "bin_from": edges[:-1],
        "bin_to": edges[1:],
        "interpolation": (edges[:-1] + edges[1:]) / 2,
    }
    numbers = pd.DataFrame({"event_id": np.arange(1, len(years) + 1)})
    return {
        "areaperil_dict": sites,
        "intensity_bin_dict": pd.DataFrame(bins),
        "events": numbers,
        "occurrence": numbers.assign(
            period_no=years + 1, occ_year=years + 1, occ_month=1, occ_day=1
        ),
    }
