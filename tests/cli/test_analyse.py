import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import bayeslaplace as bl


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
