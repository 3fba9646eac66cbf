import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from scipy.spatial import KDTree

import bayeslaplace as bl
from bayeslaplace.cli import analyse
from bayeslaplace.data.features import as_sites


@pytest.fixture
def words(run):
    """The island's files, in the folder in which commands run."""
    records, outline, _ = bl.simulated_island(sites=6, years=8)
    records[5, 0] = 77
    records.to_pandas().to_csv("gusts.csv")
    bl.write_results(records.coords.to_dataset().drop_vars("time"), "stations.csv")
    Path("island.json").write_text(shapely.to_geojson(outline))
    return ["analyse", "gusts.csv", "--stations", "stations.csv", "--out", "out"]


def test_one_command_writes_the_report_the_tables_and_the_map(run, words):
    maps = ["--outline", "island.json", "--coastline", "island.json", "--spacing-km", 60]
    quick = ["--method", "map", "--chains", 1, "--draws", 100, "--periods", 50]
    status, _, err = run(*words, *maps, *quick, "--drop", "S01:2016-10-06")
    assert status == 0, err
    fit, table = bl.load("out/fit.nc"), pd.read_csv("out/levels.csv")
    assert float(fit.data.max()) < 77
    levels = fit.return_levels(50, per="year").quantile([0.05, 0.5, 0.95], "sample")
    np.testing.assert_allclose(table[["lower", "median", "upper"]].T, levels[:, 0], rtol=0.02)
    assert set(table["per"]) == {"year"}
    page = Path("out/report.html").read_text("utf-8")
    assert f"{table['median'].max():.1f}</strong>" in page.partition('id="warnings"')[0]
    assert "the record of 2016-10-06 at S01" in page
    assert "They count these places alone" in page
    assert len(pd.read_csv("out/backtest.csv")) >= 6
    with rasterio.open("out/map.tif") as file:
        assert file.descriptions == ("median_period_50", "lower_period_50", "upper_period_50")
        assert 25 < np.nanmedian(file.read(1)) < 45

    assert "--overwrite" in run(*words).err
    assert run("grid", "island.json", *maps[2:], "--out", "grid.tif").status == 0
    same = ["--periods", 50, "--per", "year", "--at", "grid.tif", "--out", "again.tif"]
    assert run("levels", "out/fit.nc", *same).status == 0
    with rasterio.open("out/map.tif") as first, rasterio.open("again.tif") as second:
        assert first.transform == second.transform
        np.testing.assert_allclose(first.read(1), second.read(1), rtol=0.05)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--outline", "island.json", "--covariates", "dist_sea_km"], "at every cell"),
        (["--outline", "line.json"], "no polygon"),
        (["--periods", "1"], "must exceed 1"),
        (["--spacing-km", "5"], "go with --outline"),
        (["--drop", "S01:1900-01-01"], "no such station or day"),
        (["--out", "gusts.csv"], "takes a folder"),
    ],
)
def test_bad_options_are_refused_before_the_fit(run, words, more, message):
    Path("line.json").write_text(
        json.dumps({"type": "LineString", "coordinates": [[0, 0], [1, 1]]})
    )
    status, out, err = run(*words, *more)
    assert status == 1
    assert message in err
    assert "Fitting" not in out
    assert not Path("out").exists()


def height(lon, lat):
    return 1000 + 700 * np.sin(3 * lon) * np.cos(2 * lat)


@pytest.fixture
def hills(words):
    """The island with gusts that double every 2,000 m, and its terrain in another system."""
    stations = pd.read_csv("stations.csv", index_col="site")
    stations["Elevation (m)"] = altitudes = height(stations["lon"], stations["lat"]).round()
    stations.to_csv("stations.csv")
    (pd.read_csv("gusts.csv", index_col=0) * 2 ** (altitudes / 2000)).to_csv("gusts.csv")
    west, south, east, north = shapely.from_geojson(Path("island.json").read_text()).bounds
    mercator = pyproj.Proj("EPSG:3857")
    bounds = *mercator(west - 0.1, south - 0.1), *mercator(east + 0.1, north + 0.1)
    transform = rasterio.transform.from_bounds(*bounds, 500, 500)
    centres = rasterio.transform.xy(transform, *np.indices((500, 500)).reshape(2, -1))
    heights = height(*mercator(*centres, inverse=True)).reshape(500, 500)
    layout = {"width": 500, "height": 500, "count": 1, "dtype": "float32", "nodata": -1}
    models = {"hills": heights, "feet": heights / 0.3048}
    models |= {"holed": np.where(heights > 1500, -1, heights), "empty": 0 * heights - 1}
    for name, values in models.items():
        with rasterio.open(f"{name}.tif", "w", crs=3857, transform=transform, **layout) as file:
            file.write(values, 1)
    return [*words, "--outline", "island.json", "--spacing-km", 30, "--periods", 50]


@pytest.fixture
def planned(monkeypatch):
    """What ``analyse`` would fit and map, without the work."""
    plan = {}
    monkeypatch.setattr(analyse, "sample", lambda model, args: model)
    monkeypatch.setattr(analyse, "choose_climate", lambda model, *_: (model, {}, []))
    monkeypatch.setattr(
        analyse,
        "write_folder",
        lambda model, grid, *_, **report: plan.update(model=model, grid=grid, **report),
    )
    return plan


def test_the_map_follows_the_terrain(run, hills, planned):
    status, _, err = run(*hills, "--terrain", "holed.tif")
    assert status == 0, err
    assert "cells are blank" in planned["notes"][0]
    fit = planned["model"].fit(method="map", chains=1, draws=100, seed=1, progressbar=False)
    cells = as_sites(planned["grid"])
    altitudes = height(cells["lon"], cells["lat"])
    np.testing.assert_allclose(cells["elevation_m"], altitudes, atol=15)
    assert 1400 < altitudes.max() < 1515
    levels = fit.return_levels(50, at=cells).median("sample")[0]
    assert np.polyfit(altitudes / 2000, np.log2(levels), 1)[0] == pytest.approx(1, abs=0.3)


def test_altitude_is_used_unless_the_map_lacks_it(run, words, hills, planned):
    assert "Covariates: elevation_m." in run(*words).out
    assert "Covariates: 1." in run(*words, "--covariates", 1).out
    assert "Covariates: none." in run(*hills).out
    assert "--terrain" in planned["notes"][0]


def test_areal_levels_get_a_settled_grid_with_the_covariates(run, words, hills, planned):
    run(*words, "--outline", "island.json", "--terrain", "hills.tif", "--coastline", "island.json")
    points = planned["over"]
    assert np.median(KDTree(xy := bl.project(points)).query(xy, 2)[0][:, 1]) == pytest.approx(
        2, 0.01
    )
    np.testing.assert_allclose(points["elevation_m"], height(points["lon"], points["lat"]), atol=15)
    assert points["dist_sea_km"].min() < 2
    assert "2 km apart" in "".join(run("grid", "island.json", "--out", "grid.csv")[1:])


def test_a_grid_takes_its_altitudes_from_the_terrain(run, hills):
    run("grid", "island.json", "--spacing-km", 30, "--terrain", "hills.tif", "--out", "grid.csv")
    grid = pd.read_csv("grid.csv")
    np.testing.assert_allclose(grid["alt_m"], height(grid["lon"], grid["lat"]), atol=15)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--terrain", "feet.tif"], "both in metres"),
        (["--terrain", "empty.tif"], "covers the map"),
        (["--terrain", "gusts.csv"], "gusts.csv"),
        (["--terrain", "hills.tif", "--covariates", "lat"], "would change nothing"),
        (["--covariates", "elevation_m"], "--terrain for altitude"),
    ],
)
def test_a_map_with_wrong_altitudes_is_refused(run, hills, more, message):
    status, _, err = run(*hills, *more)
    assert (status, message in err, "bug" in err, Path("out").exists()) == (1, True, False, False)
