import gzip
import shutil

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


@pytest.fixture
def era5():
    gusts = np.arange(96.0).reshape(48, 1, 2)
    return xr.Dataset(
        {
            "fg10": (("valid_time", "latitude", "longitude"), gusts),
            "lsm": (("valid_time", "latitude", "longitude"), np.tile([0.1, 0.9], (48, 1, 1))),
        },
        {
            "valid_time": pd.date_range("2003", periods=48, freq="h"),
            "latitude": [52.0],
            "longitude": [4.0, 4.25],
            "number": 0,
        },
    )


def test_era5_whose_mask_has_times_and_a_file_of_its_own(era5, tmp_path):
    era5 = era5.assign_coords(expver=("valid_time", ["0001"] * 48))
    (folder := tmp_path / "parts").mkdir()
    era5[["lsm"]].to_netcdf(folder / "stepType-instant.nc")
    era5[["fg10"]].to_netcdf(folder / "stepType-max.nc")
    archive = shutil.make_archive(tmp_path / "download", "zip", folder)
    for source in (era5, archive):
        for variable in ("fg10", None):
            with pytest.warns(bl.BayesLaplaceWarning, match="1 of 2 grid cells|do not hold fg10"):
                records = bl.read_stations(source, variable=variable, mask="lsm", daily_max=True)
            assert (records.site.item(), records.values.tolist()) == ("52N_4.25E", [[47], [95]])
    with pytest.raises(ValueError, match=r"lsm, fg10.*variable="):
        bl.read_stations(archive, daily_max=True)
    assert bl.read_sites(era5, mask="lsm").lon == 4.25


def test_era5_in_two_releases_or_by_forecast_step(era5):
    gusts, expected = era5.fg10, bl.read_stations(era5.fg10, daily_max=True)
    late = gusts.valid_time.dt.day == 2
    releases = xr.concat([gusts.where(~late), gusts.where(late)], "expver")
    assert_identical(bl.read_stations(releases, daily_max=True), expected)
    with pytest.raises(ValueError, match="conflict"):
        bl.read_stations(releases.fillna(5), daily_max=True)

    steps = xr.DataArray(
        gusts.values.reshape(4, 12, 1, 2),
        {
            "time": pd.date_range("2002-12-31 23:00", periods=4, freq="12h"),
            "step": ("step", np.arange(1, 13), {"units": "hours"}),
            "latitude": [52.0],
            "longitude": [4.0, 4.25],
        },
        ("time", "step", "latitude", "longitude"),
    )
    valid = steps.time + steps.step.astype("m8[h]")
    for source in (steps, steps.assign_coords(valid_time=valid).transpose("step", ...)):
        assert_identical(bl.read_stations(source, daily_max=True), expected)


def mapped(x, y, **mappings):
    variables = {name: ((), 0, attrs) for name, attrs in mappings.items()}
    variables["gust"] = ("time", y[0], x[0]), np.ones((2, 1, 1))
    return xr.Dataset(variables, {"time": pd.date_range("2003", periods=2), x[0]: x, y[0]: y})


@pytest.mark.parametrize("attrs", [{}, {"units": "degrees"}])
def test_a_rotated_pole(attrs, saved):
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_longitude": -162.0,
        "grid_north_pole_latitude": 39.25,
    }
    dataset = mapped(("rlon", [0.0], attrs), ("rlat", [1.0], attrs), pole=pole)
    dataset.gust.attrs["grid_mapping"] = "pole"
    records = bl.read_stations(saved(dataset))
    np.testing.assert_allclose([records.lon[0], records.lat[0]], [18, 51.75], atol=1e-6)
    with pytest.raises(ValueError, match="lacks its grid mapping pole"):
        bl.read_stations(dataset.gust)
    with pytest.raises(ValueError, match="as an angle"):
        bl.read_stations(dataset.gust.drop_attrs(deep=False))


@pytest.mark.parametrize("name", ["east", "west: a b east: x y"])
def test_the_mapping_that_the_variable_names(name, saved):
    zones = {"west": pyproj.CRS(32631).to_cf(), "east": pyproj.CRS(32632).to_cf()}
    dataset = mapped(("x", [5e5], {"units": "m"}), ("y", [5.7e6], {"units": "m"}), **zones)
    with pytest.raises(ValueError, match="several grid mappings"):
        bl.read_stations(dataset)
    dataset.gust.attrs["grid_mapping"] = name
    for read in (bl.read_stations, bl.read_sites):
        np.testing.assert_allclose(read(saved(dataset)).lon, 9)


@pytest.mark.parametrize("spelling", ["degree_{}", "degrees_{}", "degree{}", "degrees{}"])
def test_spellings_of_degrees(spelling, cf, placed):
    cf.east.attrs, cf.north.attrs = ({"units": spelling.format(side)} for side in "EN")
    assert_equal(bl.read_stations(cf), placed)


def test_unsigned_bytes_in_a_classic_file(saved):
    attrs = {"_Unsigned": "true", "scale_factor": 0.25, "valid_range": np.array([0, -6], "i1")}
    packed = np.array([40, 200, 255], "u1").view("i1")
    dataset = xr.Dataset(
        {"gust": ("time", packed, attrs)}, {"time": pd.date_range("2003", periods=3)}
    )
    with pytest.warns(bl.BayesLaplaceWarning, match="1 values.*valid range"):
        records = bl.read_stations(saved(dataset, format="NETCDF3_CLASSIC"))
    np.testing.assert_array_equal(records.values.ravel(), [10, 50, np.nan])


def test_a_variable_of_flags_is_named(cf, placed):
    cf["wind_qc"] = cf.wind.dims, np.ones(cf.wind.shape, "i1"), {"flag_meanings": "good bad"}
    with pytest.warns(bl.BayesLaplaceWarning, match="wind_qc was not applied"):
        assert_equal(bl.read_stations(cf), placed)


def grib(values, kind, start="2003-01-01 01:00", step="h"):
    time = pd.date_range(start, periods=len(values), freq=step)
    return xr.DataArray(values, {"time": time}, attrs={"GRIB_stepType": kind})


def test_era5_stamps_maxima_and_totals_with_the_end_of_their_hour():
    values = np.ones(48)
    values[23] = 30  # at midnight
    assert bl.read_stations(grib(values, "max"), daily="max").values.tolist() == [[30], [1]]
    assert bl.read_stations(grib(values, "accum"), daily="sum").values.tolist() == [[53], [24]]
    for source, stamps in ((grib(values, "instant"), None), (grib(values, "max"), "start")):
        records = bl.read_stations(source, daily="max", min_coverage=0, stamps=stamps)
        assert records.values.ravel().tolist() == [1, 30, 1]
    days = bl.read_stations(grib([3.0, 4.0], "max", "2003-01-01", "D"))
    assert days.time.dt.day.values.tolist() == [1, 2]


def test_a_running_total_is_not_summed():
    totals = grib(np.tile(np.arange(1.0, 25), 2), "accum")
    with pytest.raises(ValueError, match=r"running total.*daily='max'"):
        bl.read_stations(totals, daily="sum")
    assert bl.read_stations(totals, daily="max").values.tolist() == [[24], [24]]


def test_monthly_values_are_not_days(cf):
    starts = pd.date_range("2003", periods=41, freq="MS").to_numpy()
    monthly = cf.assign_coords(t=("t", starts[:-1], {"bounds": "span"}))
    with pytest.raises(ValueError, match="up to 31 days"):
        bl.read_stations(monthly.assign(span=(("t", "nv"), np.c_[starts[:-1], starts[1:]])))


@pytest.mark.parametrize(
    ("unit", "x", "origin"), [("km", 700, 700), ("m", 7e5, 7e5), ("km", 700, 7e5)]
)
def test_a_false_origin_is_in_the_unit_of_the_axes(unit, x, origin):
    cone = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": [44.0, 49.0],
        "latitude_of_projection_origin": 46.5,
        "longitude_of_central_meridian": 3.0,
        "false_easting": origin,
        "false_northing": origin,
    }
    records = bl.read_stations(
        mapped(("x", [x], {"units": unit}), ("y", [x], {"units": unit}), m=cone)
    )
    np.testing.assert_allclose([records.lon[0], records.lat[0]], [3, 46.5])
