import gzip

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from xarray.testing import assert_equal, assert_identical

import bayeslaplace as bl
from bayeslaplace.data import limits

pytestmark = pytest.mark.filterwarnings("error::bayeslaplace.BayesLaplaceWarning")


@pytest.fixture
def cf(placed):
    """CF's orthogonal layout, with none of our own names."""
    return xr.Dataset(
        {
            "wind": (("n", "t"), placed.values.T.copy(), {"units": "m s-1"}),
            "who": ("n", placed.site.values.astype("S"), {"cf_role": "timeseries_id"}),
            "east": ("n", placed.lon.values % 360, {"units": "degrees_east"}),
            "north": ("n", placed.lat.values, {"standard_name": "latitude"}),
            "name": ("n", placed["name"].values),
            "dist_sea_km": ("n", placed.dist_sea_km.values),
        },
        {"t": placed.time.values},
    )


@pytest.fixture
def field():
    gusts = np.random.default_rng(2).uniform(3, 30, (5, 1, 2, 3)).round(2)
    gusts[:, :, 0, 0] = np.nan
    return xr.Dataset(
        {
            "fg10": (("time", "height", "latitude", "longitude"), gusts),
            "lsm": (("latitude", "longitude"), [[1, 1, 0.2], [0.9, 1, 1]]),
        },
        {
            "time": pd.date_range("2003-02-27 12:00", periods=5),
            "latitude": [52.25, 52.0],
            "longitude": [179.75, 180.0, 180.25],
        },
    )


@pytest.fixture
def saved(tmp_path):
    def save(dataset, **how):
        dataset.to_netcdf(tmp_path / "data.nc", **how)
        return tmp_path / "data.nc"

    return save


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"format": "NETCDF3_CLASSIC"},
        {"format": "NETCDF3_64BIT", "unlimited_dims": []},
        {"encoding": {"wind": {"dtype": "f4"}}},
        {"encoding": {"wind": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}}},
        {"encoding": {"wind": {"dtype": "i2", "scale_factor": np.float32(0.1), "_FillValue": -1}}},
    ],
)
def test_station_time_series(how, cf, placed, saved, file):
    path = saved(cf, **how)
    for source in (path, file(gzip.compress(path.read_bytes()), "data.nc.gz")):
        assert_identical(bl.read_stations(source), placed.assign_attrs(units="m s-1"))


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "incomplete"])
def test_stations_with_their_own_times(layout, cf, placed, saved):
    times, values = np.tile(cf.t.values, (3, 1)), cf.wind.values
    dataset = cf.drop_dims("t")
    if layout == "incomplete":
        pad = ((0, 0), (0, 2))
        dataset["time"] = (
            ("n", "obs"),
            np.pad(times, pad, constant_values=np.datetime64("NaT", "us")),
        )
        dataset["wind"] = ("n", "obs"), np.pad(values, pad, constant_values=np.nan)
    elif layout == "contiguous":
        dataset = dataset.assign(time=("obs", times.ravel()), wind=("obs", values.ravel()))
        dataset["size"] = "n", [40] * 3, {"sample_dimension": "obs"}
    else:
        dataset = dataset.assign(time=("obs", times.T.ravel()), wind=("obs", values.T.ravel()))
        dataset["index"] = "obs", [0, 1, 2] * 40, {"instance_dimension": "n"}
    assert_equal(bl.read_stations(saved(dataset)), placed)


def test_a_file_per_station(cf, placed):
    assert_equal(bl.read_stations([cf.isel(n=n) for n in range(3)]), placed)


def test_a_masked_field_across_the_date_line(field, saved):
    with pytest.warns(bl.BayesLaplaceWarning, match="2 of 6 grid cells are masked"):
        records = bl.read_stations(saved(field), mask="lsm")
    assert records.site.values.tolist() == ["52.25N_180E", "52N_179.75E", "52N_180E", "52N_179.75W"]
    cell = records.sel(site="52N_179.75W")
    assert (cell.lon, cell.lat, cell.lsm) == (-179.75, 52, 1)
    np.testing.assert_array_equal(cell, field.fg10[:, 0, 1, 2])
    assert bl.read_sites(saved(field), mask="lsm").sizes == {"site": 5}


def test_a_projected_field(saved):
    dataset = xr.Dataset(
        {
            "gust": (("time", "y", "x"), np.ones((2, 1, 2))),
            "crs": ((), 0, pyproj.CRS("EPSG:28992").to_cf()),
        },
        {
            "time": pd.date_range("2003", periods=2),
            "x": ("x", [155, 165], {"units": "km"}),
            "y": ("y", [463], {"units": "km"}),
        },
    )
    np.testing.assert_allclose(bl.read_stations(saved(dataset)).lon[0], 5.3872, atol=1e-4)


@pytest.mark.parametrize("calendar", ["360_day", "noleap"])
def test_model_calendars(calendar, cf, saved):
    hours = xr.date_range("2004-02-26", periods=40, freq="6h", calendar=calendar, use_cftime=True)
    path = saved(cf.assign_coords(t=hours))
    with pytest.raises(ValueError, match="sub-daily"):
        bl.read_stations(path)
    records = bl.read_stations(path, daily_max=True)
    assert list(records.time.values) == list(hours[::4])
    np.testing.assert_array_equal(records, cf.wind.values.T.reshape(10, 4, 3).max(axis=1))


def test_values_outside_the_valid_range(cf, saved):
    cf.wind[0, 0] = 77.7
    cf.wind.attrs["valid_range"] = np.array([0, 750], "i2")
    path = saved(cf, encoding={"wind": {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}})
    with pytest.warns(bl.BayesLaplaceWarning, match="valid range"):
        assert bl.read_stations(path).isnull().sum() == 1


def test_choices_are_left_to_the_user(cf, field):
    both = cf.assign(rain=cf.wind * 2)
    with pytest.raises(ValueError, match=r"wind, rain.*variable="):
        bl.read_stations(both)
    assert bl.read_stations(both, variable="rain").max() == 2 * cf.wind.max()
    with pytest.raises(ValueError, match="also varies along height"):
        bl.read_stations(field.isel(height=[0, 0]))
    with pytest.raises(ValueError, match="no time axis"):
        bl.read_stations(cf.assign_coords(t=range(40)))


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_truncated_file_is_not_read_as_zeros(kind, cf, saved, file):
    with pytest.raises(ValueError, match="cut short"):
        bl.read_stations(file(saved(cf, format=kind).read_bytes()[:-24], "short.nc"))


def test_a_field_too_large_is_refused_before_it_is_loaded():
    huge = np.broadcast_to(np.float32(1), (30_000, 400, 400))
    axes = {
        "time": pd.date_range("1940", periods=30_000),
        "lat": np.arange(400) / 9,
        "lon": np.arange(400) / 9,
    }
    with pytest.raises(ValueError, match=f"at most {limits.MAX_RECORDS:,}"):
        bl.read_stations(xr.DataArray(huge, axes))
