import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_identical

import bayeslaplace as bl

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "pair", [("Longitude", "Latitude"), (" LON", "LAT "), ("lon (°E)", "lat [deg]")]
)
def test_names_of_coordinates(pair, wide, stations, placed):
    table = stations.rename(
        columns={"lon": pair[0], "lat": pair[1], "dist_sea_km": "Dist sea (km)"}
    )
    assert_identical(bl.read_stations(wide, table.iloc[::-1]), placed)


def test_longitudes_from_0_to_360(wide, stations, placed):
    assert_identical(bl.read_stations(wide, stations.assign(lon=stations["lon"] % 360)), placed)


def test_degrees_minutes_and_hemispheres(file):
    sites = bl.read_sites(file("site;lon;lat\nA;4°30′W;52°15′36″N\nB;4,5 E;S33.5\n"))
    np.testing.assert_allclose([sites.lon, sites.lat], [[-4.5, 4.5], [52.26, -33.5]])


def test_a_number_from_a_spreadsheet_matches_its_label(wide):
    table = pd.DataFrame({"station": [225.0, 7.0], "lon": [1.0, 2.0], "lat": [3.0, 4.0]})
    assert bl.read_stations(wide[["225"]], table).lon == 1
    with pytest.warns(bl.BayesLaplaceWarning, match="007 as 7"):
        assert bl.read_stations(wide[["007"]], table).sel(site="007").lon == 2


def test_007_and_7_can_be_two_stations(wide):
    table = pd.DataFrame({"station": ["7", "007"], "lon": [1.0, 2.0], "lat": [3.0, 4.0]})
    records = wide.iloc[:, :2].set_axis(["007", "7"], axis=1)
    assert bl.read_stations(records, table).lon.values.tolist() == [2, 1]


def test_labels_that_may_be_one_station(long, clean):
    spaced = long.replace({"station": {"225": "Den Oever"}})
    spaced.loc[1, "station"] = "Den\u00a0Oever "
    assert bl.read_stations(spaced).shape == clean.shape
    long.loc[0, "station"] = "7"
    with pytest.warns(bl.BayesLaplaceWarning, match="7, 007 were read as separate"):
        assert bl.read_stations(long).sizes["site"] == 4


def test_records_may_use_the_stations_names(wide, stations):
    records = bl.read_stations(wide.set_axis(stations["name"], axis=1), stations.iloc[::-1])
    assert records.sel(site="Nes").lat == 53.25


def test_short_codes_that_are_also_column_names(wide):
    codes = ["MO", "DD", "HR", "ID", "X", "MM"]
    records = pd.concat([wide, wide + 1], axis=1).set_axis(codes, axis=1)
    assert bl.read_stations(records).site.values.tolist() == codes


def test_projected_coordinates():
    # The origin of the Dutch national grid is the tower of Amersfoort.
    in_metres = pd.DataFrame({"x": [155_000], "y": [463_000]})
    for table in (in_metres, (in_metres / 1000).add_suffix("_km")):
        site = bl.read_sites(table, crs="EPSG:28992")
        np.testing.assert_allclose([site.lon[0], site.lat[0]], [5.3872, 52.1552], atol=1e-4)
    assert bl.read_sites(in_metres.add_suffix(" (m)")).x == 155
    with pytest.raises(ValueError, match="outside the region of Amersfoort"):
        bl.read_sites(in_metres / 1000, crs="EPSG:28992")
    with pytest.raises(ValueError, match="not a known CRS"):
        bl.read_sites(in_metres, crs="Dutch")


def test_points_without_labels_are_numbered(file):
    sites = bl.read_sites(file("lon,lat,alt\n4,52,3\n5,53,7\n"))
    assert sites.site.values.tolist() == ["0", "1"]
    assert sites.alt.values.tolist() == [3, 7]


def test_gaps_and_typos_in_covariates(stations):
    with pytest.warns(bl.BayesLaplaceWarning, match="-9999.*missing"):
        assert np.isnan(
            bl.read_sites(stations.assign(alt=[3, -9999, 999])).alt
        ).values.tolist() == [False, True, False]
    with pytest.warns(bl.BayesLaplaceWarning, match="'1O' is not a number"):
        assert bl.read_sites(stations.assign(alt=["3", "1O", "4"])).alt.dtype.kind == "U"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.iloc[:2], "No coordinates for station NA"),
        (lambda table: table.assign(lat=[1, None, 3]), "No coordinates for 225"),
        (lambda table: table.drop(columns="lat"), "needs lon and lat"),
        (lambda table: table.assign(lat=[1, 140, 3]), r"\(at 225\).*swapped"),
        (lambda table: table.assign(lat=["1", "north", "3"]), "'north' is not an angle"),
        (lambda table: pd.concat([table, table.assign(lon=0.0)]), "more than once.*lon"),
    ],
)
def test_bad_tables_of_stations(change, message, wide, stations):
    with pytest.raises(ValueError, match=message):
        bl.read_stations(wide, change(stations))


def test_a_station_that_moves(long, stations):
    with pytest.raises(ValueError, match="more than one lon"):
        bl.read_stations(long.merge(stations).assign(lon=np.arange(120.0)))


def test_packed_degrees(file):
    sites = bl.read_sites(file("site,lat,lon\nA,433000N,054500W\nB,120036S,1303000E\n"))
    np.testing.assert_allclose([sites.lat, sites.lon], [[43.5, -12.01], [-5.75, 130.5]])
    with pytest.raises(ValueError, match="packed"):
        bl.read_sites(file("site,lat,lon\nA,433000,54500\n"))
    with pytest.raises(ValueError, match="'437700N' is not an angle"):
        bl.read_sites(file("site,lat,lon\nA,437700N,054500W\n"))


def test_one_position_outside_its_coordinate_system():
    table = pd.DataFrame({"site": ["A", "B"], "x": [155_000, 160_000], "y": [463_000, 4_500_000]})
    with pytest.warns(bl.BayesLaplaceWarning, match="B lies far outside the region of Amersfoort"):
        bl.read_sites(table, crs="EPSG:28992")
