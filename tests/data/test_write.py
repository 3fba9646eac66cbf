import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data import write

LABELS = ["-5", "007", "=1+1", "@home", "NA"]


@pytest.fixture
def records():
    coordinates = {
        "time": pd.date_range("2003", periods=4),
        "site": LABELS,
        "lon": ("site", np.arange(-2.0, 3)),
        "lat": ("site", np.arange(50.0, 55)),
        "name": ("site", ["=SUM(A1)", "b", "c", "+d", "-e"]),
    }
    return xr.DataArray(
        np.arange(-3, 17).reshape(4, 5) / 3, coordinates, ("time", "site"), attrs={"units": "m/s"}
    )


@pytest.mark.parametrize("name", ["out.nc", "out.csv", "out.csv.gz"])
def test_records_and_grids_read_back(name, records, tmp_path, monkeypatch):
    monkeypatch.setattr(write, "_ROWS_AT_ONCE", 7)
    path, records = tmp_path / name, records + 5
    bl.write_results(records, path)
    xr.testing.assert_identical(bl.read_stations(path).sel(site=LABELS), records)
    grid = records.coords.to_dataset().drop_vars("time")
    with pytest.raises(FileExistsError):
        bl.write_results(grid, path)
    bl.write_results(grid, path, overwrite=True)
    xr.testing.assert_identical(bl.read_sites(path), grid)


def test_no_cell_is_a_formula(records, tmp_path):
    for result in (records, records.to_pandas(), records.to_pandas().T):
        bl.write_results(result, tmp_path / "out.csv", overwrite=True)
        cells = (tmp_path / "out.csv").read_text().replace("\n", ",").split(",")
        assert {"'=1+1", "'@home", "-5", "-1.0"} <= set(cells)
        assert not any(cell.startswith(("=", "+", "@", "-e")) for cell in cells)


def test_netcdf_carries_cf_attributes(records, tmp_path):
    bl.write_results(records, tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert (file.Conventions[:3], file.featureType) == ("CF-", "timeSeries")
        assert (file["lon"].units, file["value"].units) == ("degrees_east", "m/s")
        assert {"lon", "lat"} <= set(file["value"].coordinates.split())
    assert records.lon.attrs == {}


@pytest.mark.parametrize("name", ["out.nc", "out.csv"])
def test_stacked_samples(name, tmp_path):
    draws = xr.DataArray(np.arange(6.0).reshape(2, 3), dims=("chain", "draw"), name="level")
    bl.write_results(draws.stack(sample=("chain", "draw")), tmp_path / name)
    read = xr.load_dataset if name.endswith("nc") else pd.read_csv
    assert read(tmp_path / name)["level"].values.tolist() == list(range(6))


def test_an_unknown_format(records, tmp_path):
    with pytest.raises(ValueError, match=r"must end in \.nc"):
        bl.write_results(records, tmp_path / "out.xlsx")


@pytest.fixture
def dutch_grid():
    axes = {"x": [120_000.0, 125_000.0], "y": [480_000.0, 475_000.0]}
    return xr.Dataset({"Height_m": (("y", "x"), [[1.0, 2], [3, 4]])}, axes, {"crs": "EPSG:28992"})


def test_a_geopackage_has_one_column_for_a_name_with_capitals(dutch_grid, tmp_path):
    bl.write_results(dutch_grid, tmp_path / "out.gpkg")
    table = geopandas.read_file(tmp_path / "out.gpkg")
    assert table.filter(regex="(?i)height").to_dict("list") == {"Height_m": [1, 2, 3, 4]}
    with pytest.raises(ValueError, match="cannot tell Height_m from height_m"):
        bl.write_results(dutch_grid.assign(height_m=-dutch_grid.Height_m), tmp_path / "two.gpkg")


def test_sites_read_from_points_are_written_as_points(tmp_path):
    shapes = geopandas.points_from_xy([155_000], [463_000], crs=28992)
    points = geopandas.GeoDataFrame({"site": ["tower"]}, geometry=shapes)
    for table in (points, points.assign(lon=5.3872, lat=52.1552)):
        bl.write_results(bl.read_sites(table), tmp_path / "out.gpkg", overwrite=True)
        (point,) = geopandas.read_file(tmp_path / "out.gpkg").geometry
        np.testing.assert_allclose([point.x, point.y], [5.3872, 52.1552], atol=1e-4)


def test_gdal_finds_a_projection_that_cf_cannot_name(dutch_grid, tmp_path):
    bl.write_results(dutch_grid, tmp_path / "out.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'out.nc'}:Height_m") as file:
        assert (file.crs.to_epsg(), file.xy(0, 0)) == (28992, (120_000, 480_000))
    np.testing.assert_allclose(
        bl.read_sites(tmp_path / "out.nc").lon, bl.read_sites(dutch_grid, crs=28992).lon
    )
