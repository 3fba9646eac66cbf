import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data.screening import suspect_messages

MARGINS = {
    "Weibull": lambda e: 12 * e**0.5,
    "rounded Weibull": lambda e: np.rint(12 * e**0.5),
    "Pareto": lambda e: np.expm1(0.5 * e),
    "mostly zeros": lambda e: np.maximum(e - 1.5, 0).round(1),
}


def simulated(margin=MARGINS["rounded Weibull"], sites=10, days=2000, range_km=2000, seed=0):
    """A Laplace field, with margins given as a function of a unit exponential."""
    rng = np.random.default_rng(seed)
    km = rng.uniform(0, 200, (sites, 2))
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(km[:, None] - km, axis=2) / range_km))
    z = rng.rayleigh(size=(days, 1)) * (rng.normal(size=(days, sites)) @ root.T)
    exponential = np.where(z > 0, z + np.log(2), -np.log1p(-0.5 * np.exp(-np.abs(z))))
    coordinates = {
        "time": pd.date_range("2001", periods=days),
        "site": [f"s{site}" for site in range(sites)],
        "lon": ("site", 4 + km[:, 0] / 68),
        "lat": ("site", 51 + km[:, 1] / 111),
    }
    return xr.DataArray(margin(exponential), coordinates, ("time", "site"))


def found(data):
    return bl.screen(data).suspects[["kind", "site"]].fillna("all").to_numpy().tolist()


@pytest.mark.parametrize("margin", MARGINS.values(), ids=MARGINS)
@pytest.mark.parametrize("sites", [1, 2, 12])
def test_sound_records_raise_no_alarm(margin, sites):
    for seed, range_km in enumerate([20, 200, 2000]):
        assert found(simulated(margin, sites, range_km=range_km, seed=seed)) == []


def test_a_spike_is_suspect_only_when_alone():
    data = simulated()
    data[100, 3] = 75
    before = data.copy()
    assert found(data) == [["spike", "s3"]]
    assert "75 on 2001-04-11" in suspect_messages(data, 0.975)[0]
    xr.testing.assert_identical(data, before)
    data[100] = 75
    assert found(data) == []


def test_a_plausible_value_on_a_calm_day():
    data = simulated()
    data[data.mean("site").argmin("time"), 3] = data.max()
    assert found(data) == [["spike", "s3"]]


@pytest.mark.parametrize(
    ("value", "days", "moves_fit"), [(30, 14, True), (8, 20, False), (0, 90, True)]
)
def test_a_stuck_sensor(value, days, moves_fit):
    data = simulated()
    data[500 : 500 + days, 2] = value
    assert ["stuck sensor", "s2"] in found(data)
    assert any("in a row" in line for line in suspect_messages(data, 0.975)) == moves_fit


def test_a_dry_season_is_not_a_stuck_sensor():
    data = simulated(MARGINS["mostly zeros"])
    assert found(data.where(data.time.dt.month > 5, 0)) == []


@pytest.mark.parametrize(
    ("days", "sites", "expected"),
    [
        (slice(1200, None), 4, ["change of unit", "s4"]),
        (slice(1200, None), slice(None), ["change of unit", "all"]),
        (slice(None), 4, ["different unit", "s4"]),
    ],
)
def test_knots_among_metres_per_second(days, sites, expected):
    data = simulated()
    data[days, sites] *= 1.944
    assert expected in found(data)


def test_a_code_for_missing():
    data = simulated()
    data[7] = -9999
    assert found(data) == [["missing-value code", "all"]]


def test_swapped_coordinates():
    data = simulated()
    lon, lat = data.lon.values.copy(), data.lat.values.copy()
    lon[5], lat[5] = lat[5], lon[5]
    assert found(data.assign_coords(lon=("site", lon), lat=("site", lat))) == [
        ["swapped coordinates", "s5"]
    ]
    assert found(data.assign_coords(lon=(data.lon + 174.5 + 180) % 360 - 180)) == []


def test_metres_as_km():
    data = simulated()
    planar = data.assign_coords(x=data.lon * 68, y=data.lat * 111).drop_vars(["lon", "lat"])
    assert found(planar) == []
    assert found(planar.assign_coords(x=planar.x * 1000, y=planar.y * 1000)) == [
        ["metres as km", "all"]
    ]
    assert found(data.assign_coords(dist_sea_km=(data.lon - 4) * 68_000)) == [
        ["metres as km", "all"]
    ]


def test_coverage():
    data = simulated(sites=3, days=100)
    data[:25, 1] = data[:, 2] = np.nan
    report = bl.screen(data.T)
    assert report.stations["coverage"].tolist() == [1, 0.75, 0]
    assert report.stations.loc["s1", ["first", "records", "resolution"]].tolist() == [
        "2001-01-26",
        75,
        1,
    ]
    assert "75.0%" in str(report)


def test_the_fault_at_hansweert_is_flagged_and_the_great_storms_are_not(shared_data):
    folder = shared_data / "knmi-winter"
    suspects = bl.screen(bl.read_stations(folder / "gusts.csv", folder / "stations.csv")).suspects
    assert suspects[["kind", "site", "start", "end", "value"]].to_numpy().tolist() == [
        ["spike", "315", "2013-02-05", "2013-02-05", 64]
    ]


@pytest.mark.parametrize("margin", ["Weibull", "rounded Weibull"])
@pytest.mark.parametrize("floor", [8, 12, 18])
def test_calm_days_left_as_gaps(margin, floor):
    data = simulated(MARGINS[margin], sites=3)
    cut = data.where(data >= floor)
    expected = [["calm days as gaps", site] for site in ("s0", "s1", "s2")]
    assert found(cut) == found(cut.dropna("time", how="all")) == expected
    assert "calm=" in suspect_messages(cut, 0.975)[0]


@pytest.mark.parametrize("margin", MARGINS.values(), ids=MARGINS)
def test_gaps_that_have_nothing_to_do_with_the_weather(margin):
    data = simulated(margin)
    assert found(data.where(np.random.default_rng(1).random(data.shape) > 0.4)) == []


@pytest.mark.filterwarnings("ignore:Read as calm")
def test_calm_days_fool_no_check():
    data = simulated(lambda e: (np.rint(23 * e**0.5) * 1.852).round(1))
    table = data.to_pandas().astype(object)
    table.iloc[:, :2] = table.iloc[:, :2].where(data.values[:, :2] > 58, "<58")
    table.iloc[:1000, 2] = table.iloc[:1000, 2].where(data.values[:1000, 2] > 58, "<58")
    records = bl.read_stations(table)
    assert found(records) == []
    np.testing.assert_allclose(bl.screen(records).stations["resolution"], 1.852, rtol=1e-3)
    messages = suspect_messages(records, 0.7)
    assert len(messages) == 3
    assert all("nothing under 58" in message for message in messages)
