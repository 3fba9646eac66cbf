"""Written NetCDF against the IOOS compliance checker, with its packaged table of names."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite

import bayeslaplace as bl

FIXTURE = Path(__file__).parents[1] / "inference" / "saved" / "format-1-default.nc"
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayeslaplace.BayesLaplaceWarning", "ignore:The ioos_sos checker"
)


@pytest.fixture(scope="module")
def saved():
    return bl.load(FIXTURE)


def located(fit):
    places = {"lon": ("site", np.arange(5.0)), "lat": ("site", 50 + np.arange(5.0))}
    return fit.data.drop_vars(["x", "y"]).assign_coords(places)


def odd(fit):
    coords = {
        "site": ["Zürich", "b", "a", "'s-Hertogenbosch", "007"],
        "height (m)": ("site", [1.5, np.nan, 3, 4, 5]),
        "land": ("site", pd.Categorical(["dune", "town", None, "dune", "town"])),
        "time": xr.date_range("2000", periods=len(fit.data), calendar="360_day"),
    }
    attrs = {"scale_factor": 0.1, "checked by": None, "is_clean": True, "units": "kn"}
    return located(fit).assign_coords(coords).assign_attrs(attrs).rename("gust m/s")


def projected(crs, east, north):
    axes = {"x": [east, east + 5e3], "y": [north, north + 5e3]}
    return xr.DataArray(np.eye(2), axes, ("x", "y"), "height", {"crs": crs})


RESULTS = {
    "a UTM grid": lambda fit: projected("EPSG:32631", 5e5, 57e5),
    "a grid that CF cannot name": lambda fit: projected("EPSG:28992", 12e4, 48e4),
    "records": located,
    "planar records": lambda fit: fit.data,
    "odd records": odd,
    "grid": lambda fit: located(fit).coords.to_dataset().drop_vars("time"),
    "levels": lambda fit: fit.return_levels([100, 10, 50], draws=3),
    "quantiles": lambda fit: fit.return_levels(100).quantile([0.05, 0.95], "sample"),
    "one site": lambda fit: fit.return_levels(100, draws=3).isel(site=0),
    "periods": lambda fit: fit.return_periods(30, draws=3),
    "storms": lambda fit: fit.simulate(draws=2, seed=1),
    "draws": lambda fit: fit.idata["posterior"].to_dataset().stack(sample=("chain", "draw")),
    "table": lambda fit: fit.summary(),
}


@pytest.mark.parametrize("name", RESULTS)
def test_the_checker_finds_nothing(name, saved, tmp_path):
    bl.write_results(RESULTS[name](saved), tmp_path / "out.nc")
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(tmp_path / "out.nc")) as file:
        checker = file.Conventions.replace("CF-", "cf:")
        results, crashes = suite.run_all(file, [checker], skip_checks=[])[checker]
    assert not crashes
    assert len(results) > 5
    assert [(r.name, r.msgs) for r in results if r.value[0] < r.value[1]] == []


def test_xarray_finds_the_same_values_under_the_same_labels(saved, tmp_path):
    levels = saved.return_levels([100, 10, 50], draws=3)
    bl.write_results(levels, tmp_path / "levels.nc")
    read = xr.load_dataarray(tmp_path / "levels.nc")
    xr.testing.assert_equal(read.sel(period=[100, 10, 50], site=levels["site"].values), levels)


def test_odd_records_keep_their_values_and_covariates(saved, tmp_path):
    with pytest.warns(bl.BayesLaplaceWarning, match="scale_factor"):
        bl.write_results(records := odd(saved), tmp_path / "out.nc")
    read = xr.load_dataarray(tmp_path / "out.nc")
    np.testing.assert_array_equal(read.transpose(*records.dims), records)
    assert read["site"].values.tolist() == records["site"].values.tolist()
    assert read["land"].values.tolist() == ["dune", "town", "", "dune", "town"]
    assert read.coords["height__m_"].long_name == "height (m)"
    assert records.attrs["scale_factor"] == read.attrs["unapplied_scale_factor"]


def test_local_midnights_keep_their_day(saved, tmp_path):
    zoned = saved.data.assign_coords(time=saved.data.indexes["time"].tz_localize("Asia/Tokyo"))
    bl.write_results(zoned, tmp_path / "out.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc")["time"], saved.data["time"])
