"""The files for CLIMADA and Oasis. ``make loss-tools`` hands them to the real programs."""

import datetime
import gc
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

import bayeslaplace as bl

NAN = np.nan
EVENTS = [[30, 10], [25, 45], [NAN, 40]]
BINS = [25, 30, 40, 50]


def catalogue(values):
    sites = {"site": ["=1+1", "b"], "lon": ("site", [4.0, 5.0]), "lat": ("site", [52.0, 53.0])}
    storms = xr.DataArray(np.asarray(values, "f4"), sites, ("year", "storm", "site"))
    return storms.assign_attrs(units="m/s").to_dataset(name="storms")


@pytest.fixture(params=["in memory", "lazy"])
def storms(request):
    calm = [NAN, NAN]
    storms = catalogue([EVENTS[:2], *[[calm, calm]] * 8, [EVENTS[2], calm]])
    return storms.chunk(year=1) if request.param == "lazy" else storms


def test_the_hazard_file_holds_each_storm_once_a_catalogue(storms, tmp_path):
    bl.write_climada(storms, tmp_path / "hazard.hdf5", hazard_type="RF")
    with h5py.File(tmp_path / "hazard.hdf5") as file:
        parts = tuple(file["intensity"][name][:] for name in ("data", "indices", "indptr"))
        intensity = sparse.csr_array(parts, tuple(file["intensity"].attrs["shape"]))
        np.testing.assert_array_equal(intensity.toarray(), np.nan_to_num(EVENTS))
        assert file["frequency"][:].tolist() == [0.1] * 3
        assert file["date"][:].tolist() == [1, 1, datetime.date(10, 1, 1).toordinal()]
        assert file["centroids/lat"][:].tolist() == [52, 53]
        assert (file["haz_type"][0], file["units"][0]) == (b"RF", b"m/s")
    with pytest.raises(FileExistsError):
        bl.write_climada(storms, tmp_path / "hazard.hdf5")
    with pytest.raises(ValueError, match="lon and lat"):
        bl.write_climada(storms.drop_vars("lat"), tmp_path / "other.hdf5")


def test_the_oasis_files_are_those_worked_by_hand(storms, tmp_path):
    bl.write_oasis(storms, tmp_path / "model", bins=BINS)
    lines = {file.stem: file.read_text().split() for file in (tmp_path / "model").iterdir()}
    assert lines == {
        "footprint": [
            "event_id,areaperil_id,intensity_bin_id,probability",
            *("1,1,2,1", "2,1,1,1", "2,2,3,1", "3,2,3,1"),
        ],
        "events": ["event_id", "1", "2", "3"],
        "occurrence": [
            "event_id,period_no,occ_year,occ_month,occ_day",
            *("1,1,1,1,1", "2,1,1,1,1", "3,10,10,1,1"),
        ],
        "intensity_bin_dict": [
            "bin_index,bin_from,bin_to,interpolation",
            *("1,25.0,30.0,27.5", "2,30.0,40.0,35.0", "3,40.0,50.0,45.0"),
        ],
        "areaperil_dict": ["areaperil_id,site,lon,lat", "1,'=1+1,4.0,52.0", "2,b,5.0,53.0"],
    }


def test_a_storm_beyond_the_bins_is_refused_and_nothing_is_left(storms, tmp_path):
    with pytest.raises(ValueError, match="reaches 45, beyond the bins"):
        bl.write_oasis(storms, tmp_path / "model", bins=[25, 42])
    with pytest.raises(ValueError, match="rising edges"):
        bl.write_oasis(storms, tmp_path / "model", bins=[50, 25])
    assert not list(tmp_path.iterdir())


def test_for_low_extremes_it_is_the_high_values_that_are_left_out(storms, tmp_path):
    low = storms.assign_attrs(extremes="low")
    with pytest.raises(ValueError, match="reaches 10, beyond the bins"):
        bl.write_oasis(low, tmp_path, bins=BINS)
    bl.write_oasis(low, tmp_path, bins=[0, 20, 28])
    assert pd.read_csv(tmp_path / "footprint.csv")["intensity_bin_id"].tolist() == [1, 2]


def test_other_files_of_an_oasis_model_are_kept(storms, tmp_path):
    for name in ("vulnerability.csv", "events.csv"):
        (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match=r"events\.csv"):
        bl.write_oasis(storms, tmp_path, bins=BINS)
    assert len(list(tmp_path.iterdir())) == 2
    bl.write_oasis(storms, tmp_path, bins=BINS, overwrite=True)
    assert (tmp_path / "vulnerability.csv").read_text() == "mine"


def fill_the_disk(folder):
    """A limit on the size of files stands for the disk."""
    import resource

    storms = catalogue(np.random.default_rng(0).uniform(25, 50, (500, 60, 2))).chunk(year=50)
    writers = {
        "hazard.hdf5": lambda: bl.write_climada(storms, folder / "hazard.hdf5", overwrite=True),
        "footprint.csv": lambda: bl.write_oasis(storms, folder, bins=BINS, overwrite=True),
    }
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    for name, write in writers.items():
        write()
        before = {file: file.read_bytes() for file in folder.iterdir()}
        for share in (0.0001, 0.01, 0.3, 0.6, 0.9, 0.9999):
            room = int(share * len(before[folder / name]))
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, unlimited[1]))
            with pytest.raises(OSError, match="too large"):
                write()
            resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
            gc.collect()  # what HDF5 left behind must be safe to free
            assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_a_full_disk_is_an_error_and_leaves_the_old_files(tmp_path):
    """In a process of its own, since the limit would hit pytest's files too."""
    pytest.importorskip("resource")
    process = subprocess.run([sys.executable, __file__, tmp_path], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")


if __name__ == "__main__":
    fill_the_disk(Path(sys.argv[1]))
