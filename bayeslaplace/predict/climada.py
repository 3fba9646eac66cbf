"""A catalogue as a hazard file of CLIMADA: a sparse matrix of events by centroids, in HDF5."""

import io
import os
from collections.abc import Buffer
from pathlib import Path

import h5py
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..data.atomic import atomic_path
from ..data.projection import GEOGRAPHIC
from ..messages.waiting import step
from .events import events, footprints_of

_VALUES_PER_BLOCK = 65_536


@step("Writing the hazard file")
def write_climada(
    storms: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    hazard_type: str = "WS",
    overwrite: bool = False,
) -> None:
    """Stream a catalogue to a file that CLIMADA's ``Hazard.from_hdf5`` opens.

    Each storm is an event with the frequency 1/years, dated 1 January of its year, counted from 1.
    Each site is a centroid, and needs ``lon`` and ``lat``. NaN at a site is left out, which CLIMADA
    reads as 0. The file appears whole or not at all, and replaces another only with ``overwrite``.

    ``hazard_type`` must be that of your impact functions: ``"WS"`` for wind storms, ``"RF"`` for
    river floods, and so on.
    """
    footprints = footprints_of(storms)
    if not all(
        name in footprints.coords and footprints[name].notnull().all() for name in GEOGRAPHIC
    ):
        raise ValueError(
            "CLIMADA needs each site's lon and lat in degrees. Add them to the catalogue, as in "
            "storms.assign_coords(lon=('site', lon), lat=('site', lat))."
        )
    with (
        atomic_path(path, overwrite=overwrite) as draft,
        _Disk(draft) as disk,
        h5py.File(disk, "w") as file,
    ):
        years = _write_intensity(file.create_group("intensity"), footprints, disk)
        _write_events(file, years, len(footprints))
        # An empty fraction means that each event reaches all that is at a centroid.
        fraction = file.create_group("fraction")
        fraction.attrs["shape"] = file["intensity"].attrs["shape"]
        fraction["data"] = np.zeros(0)
        fraction["indices"] = np.zeros(0, np.int32)
        fraction["indptr"] = np.zeros(len(years) + 1, np.int32)
        for name in GEOGRAPHIC:
            file[f"centroids/{name}"] = footprints[name].to_numpy().astype(float)
        _write_text(file, "centroids/crs", ["EPSG:4326"])
        _write_text(file, "haz_type", [hazard_type])
        _write_text(file, "units", [str(footprints.attrs.get("units", ""))])


class _Disk(io.FileIO):
    """Hides a failed write from HDF5, which can crash on one, until ``check`` or the end.

    What did not reach the disk is held in memory meanwhile, since HDF5 may read it back.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._errno: int | None = None  # the error itself would keep views of HDF5's buffers
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Buffer, /) -> int:
        start, content = self.tell(), bytes(data)
        try:
            while not self._errno and (done := self.tell() - start) < len(content):
                super().write(content[done:])
        except OSError as error:
            self._errno = error.errno
        if self._errno:
            self._unwritten.append((start, content))
        return len(content)

    def readinto(self, buffer: Buffer, /) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        view[:] = self.read(len(view)).ljust(len(view), b"\0")
        for offset, content in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(content))
            if first < last:
                view[first - start : last - start] = content[first - offset : last - offset]
        return len(view)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._errno = error.errno
            return 0

    def check(self) -> None:
        if self._errno:
            raise OSError(self._errno, os.strerror(self._errno))

    def __exit__(self, *_: object) -> None:
        self.close()
        self.check()


def _write_intensity(matrix: h5py.Group, footprints: xr.DataArray, disk: _Disk) -> NDArray[np.intp]:
    """Compressed sparse rows, one per event. Returns each event's year."""
    growing = {"shape": (0,), "maxshape": (None,), "chunks": (_VALUES_PER_BLOCK,)}
    data = matrix.create_dataset("data", dtype=footprints.dtype, **growing)
    indices = matrix.create_dataset("indices", dtype=np.int32, **growing)
    years, row_lengths = [], [np.zeros(1, int)]
    for year, values in events(footprints):
        is_kept = ~np.isnan(values) & (values != 0)
        _append(data, values[is_kept])
        _append(indices, is_kept.nonzero()[1])
        disk.check()
        years.append(year)
        row_lengths.append(is_kept.sum(axis=1))
    matrix["indptr"] = np.concatenate(row_lengths).cumsum()
    matrix.attrs["shape"] = sum(map(len, years)), footprints.sizes["site"]
    return np.concatenate(years)


def _write_events(file: h5py.File, years: NDArray[np.intp], length: int) -> None:
    numbers = np.arange(1, len(years) + 1)
    first_day = np.datetime64("0001", "Y")
    file["event_id"] = numbers
    file["frequency"] = np.full(len(years), 1 / length)
    file["date"] = ((first_day + years).astype("datetime64[D]") - first_day).astype(int) + 1
    file["orig"] = np.zeros(len(years), bool)  # simulated, not historical
    _write_text(file, "event_name", numbers.astype(str))
    _write_text(file, "frequency_unit", ["1/year"])


def _append(dataset: h5py.Dataset, values: NDArray[np.number]) -> None:
    start = len(dataset)
    dataset.resize((start + len(values),))
    dataset[start:] = values


def _write_text(file: h5py.File, name: str, texts: ArrayLike) -> None:
    file.create_dataset(name, data=np.asarray(texts, object), dtype=h5py.string_dtype())
