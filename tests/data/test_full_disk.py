"""Every writer on a disk that fills up. A limit on the size of files stands for the disk."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

resource = pytest.importorskip("resource")

SAVED_FIT = Path(__file__).parents[1] / "inference" / "saved" / "format-1-default.nc"
FILES = ["fit.nc", "map.nc", "map.csv", "map.csv.gz", "map.tif", "map.gpkg", "table.gpkg"]
SHARES = [0.01, 0.5, 0.99]


def fill_the_disk(folder: Path) -> dict[str, list]:
    """For each file and each share of it that fits: the error, and what is in the folder after."""
    import geopandas
    import numpy as np
    import xarray as xr

    import bayeslaplace as bl

    axis = 1000.0 * np.arange(60)
    grid = xr.DataArray(
        np.random.default_rng(0).random((60, 60)),
        {"y": 5.7e6 + axis, "x": 5e5 + axis},
        attrs={"crs": "EPSG:32631"},
    )
    table = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(axis, axis), crs=32631)
    writers = {
        "fit": bl.load(SAVED_FIT).save,
        "map": lambda path, **how: bl.write_results(grid, path, **how),
        "table": lambda path, **how: bl.write_results(table, path, **how),
    }
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    outcomes = {}
    for name in FILES:
        path, write = folder / name, writers[name.split(".")[0]]
        write(path)
        size = path.stat().st_size
        for share in SHARES:
            path.write_text("old")
            failure = None
            resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * size), unlimited[1]))
            try:
                write(path, overwrite=True)
            except Exception as error:
                failure = [isinstance(error, OSError), str(error)]
            resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
            left = {file.name: file.is_file() and file.stat().st_size for file in folder.iterdir()}
            outcomes[f"{name} {share}"] = [failure, left]
        path.unlink()

    years = xr.Dataset({"gust": grid.rename(y="year").drop_vars("x")}).chunk(year=30)
    for size in (100, 5000):  # too small for the empty store, and for a chunk
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, unlimited[1]))
        with pytest.raises(OSError, match="too large"):
            bl.write_catalogue(years, folder / "storms.zarr", client="synchronous")
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        outcomes[f"catalogue {size}"] = [file.name for file in folder.iterdir()]
    resumed = bl.write_catalogue(years, folder / "storms.zarr", client="synchronous")
    outcomes["catalogue resumed"] = [resumed["gust"].equals(years["gust"])]
    return outcomes


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """In a process of its own, since the limit would hit pytest's files too."""
    command = [sys.executable, __file__, str(tmp_path_factory.mktemp("disk"))]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


@pytest.mark.parametrize("share", SHARES)
@pytest.mark.parametrize("name", FILES)
def test_the_old_file_survives_and_the_error_names_it(name, share, outcomes):
    failure, left = outcomes[f"{name} {share}"]
    assert left == {name: len("old")}
    is_os_error, message = failure
    assert is_os_error
    assert name in message
    assert ".bayeslaplace-" not in message


def test_a_catalogue_leaves_no_draft_and_resumes(outcomes):
    assert outcomes["catalogue 100"] == []
    assert outcomes["catalogue 5000"] == ["storms.zarr"]
    assert outcomes["catalogue resumed"] == [True]


if __name__ == "__main__":
    print(json.dumps(fill_the_disk(Path(sys.argv[1]))))
