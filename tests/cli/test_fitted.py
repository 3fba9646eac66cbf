"""The commands that make and use a fit give what the API gives."""

import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.cli import main

QUICK = ["--method", "map", "--draws", "20", "--chains", "2", "--seed", "1"]


@pytest.fixture(scope="module")
def saved(files):
    words = [files / "gusts.csv", "--stations", files / "stations.csv", "--out", files / "fit.nc"]
    words += ["--scale", "1 + dist_sea_km", "--correlation", "exponential", "--units", "m/s"]
    words += ["--exclude", "sim6", "--months", 11, 12, 1, 2, "--threshold", 0.95, "--paper", *QUICK]
    assert main(["fit", *map(str, words)]) == 0
    return files / "fit.nc"


@pytest.fixture(scope="module")
def fit(saved):
    return bl.load(saved)


def test_the_options_reach_the_model(fit):
    assert list(fit.summary().index) == [
        "weibull_shape",
        "weibull_log_scale[Intercept]",
        "weibull_log_scale[dist_sea_km]",
        "range_km",
    ]
    assert fit.data.sizes["site"] == 5
    assert set(fit.data.time.dt.month.values) == {11, 12, 1, 2}


def test_effects_and_blocks_reach_the_model(run, files):
    words = [files / "gusts.csv", "--stations", files / "stations.csv", "--out", "fit.nc"]
    words += [
        "--paper",
        "--site-effects",
        "--block-days",
        10,
        "--correlation",
        "exponential",
        *QUICK,
    ]
    assert run("fit", *words).status == 0
    records = bl.read_stations(files / "gusts.csv", stations=files / "stations.csv")
    model = bl.Model.paper(
        records, bl.WeibullTail(site_effects=True), bl.Exponential(), block_days=10
    )
    expected = model.fit(method="map", draws=20, chains=2, seed=1)
    pd.testing.assert_frame_equal(bl.load("fit.nc").summary(), expected.summary())


def test_levels_at_the_stations(run, saved, fit):
    status, out, _ = run("levels", saved, "--periods", 50, "--interval", 0.5)
    title, header, first, *rest = out.splitlines()
    assert (status, title) == (0, "Return levels per storm, in m/s: median and 50% interval")
    assert (header.split(), len(rest)) == (["site", "period", "median", "lower", "upper"], 4)
    expected = (
        fit.return_levels([50]).sel(site="sim1").quantile([0.5, 0.25, 0.75], method="nearest")
    )
    np.testing.assert_allclose(np.array(first.split()[2:], float), expected, atol=0.006)


def test_periods_on_a_grid(run, saved, fit, files):
    assert (
        run("levels", saved, "--levels", 35, "--at", files / "grid.csv", "--out", "p.csv").status
        == 0
    )
    expected = fit.return_periods([35], at=bl.read_sites(files / "grid.csv"))
    table = pd.read_csv("p.csv")
    assert table["site"].tolist() == expected.site.values.tolist()
    np.testing.assert_allclose(
        table["upper"], expected.quantile(0.95, "sample", method="nearest")[0]
    )


def test_levels_per_year_say_so(run, saved, fit):
    status, out, _ = run("levels", saved, "--predictive", "--per", "year", "--out", "y.csv")
    assert (status, out.splitlines()[0]) == (0, "Predictive return levels per year, in m/s")
    table, expected = pd.read_csv("y.csv"), fit.predictive_return_levels([10, 100], per="year")
    assert set(table["per"]) == {"year"}
    np.testing.assert_allclose(table["level"], expected.values.ravel())


@pytest.mark.filterwarnings("ignore:year runs from")
def test_when_reaches_levels_and_simulations(run):
    saved = Path(__file__).parents[1] / "inference" / "saved" / "format-2-low-trend.nc"
    fit, life = bl.load(saved), {"year": np.arange(2010, 2020)}
    _, out, _ = run("levels", saved, "--predictive", "--when", "year=2010:2019", "--out", "w.nc")
    assert "per storm, for year 2010 to 2019" in out
    expected = fit.predictive_return_levels([10, 100], when=life)
    np.testing.assert_allclose(xr.load_dataset("w.nc")["level"], expected)
    fields = simulated(run, saved, "--when", "year=2015")
    np.testing.assert_allclose(fields, fit.simulate(when={"year": 2015}, draws=30, seed=3))
    assert "time covariates are: year" in run("levels", saved, "--when", "nao=1").err
    assert "twice" in run("levels", saved, "--when", "year=1", "year=2").err
    assert run("levels", saved, "--when", "2050").status == 2


def test_predictive_levels(run, saved, fit):
    assert run("levels", saved, "--predictive", "--out", "p.nc").status == 0
    np.testing.assert_allclose(
        xr.load_dataset("p.nc")["level"], fit.predictive_return_levels([10, 100])
    )


@pytest.mark.parametrize(
    ("option", "method"),
    [("--periods", "areal_return_levels"), ("--levels", "areal_return_periods")],
)
def test_areal_results_carry_their_monte_carlo_error(option, method, run, saved, fit, files):
    words = ["--areal", "--over", files / "grid.csv", option, 40, "--draws", 5, "--seed", 2]
    assert run("levels", saved, *words, "--out", "a.csv").status == 0
    expected = getattr(fit, method)([40], over=bl.read_sites(files / "grid.csv"), draws=5, seed=2)
    row = pd.read_csv("a.csv").iloc[0]
    assert row["median"] == pytest.approx(float(expected.median()))
    assert row["mc_error"] == pytest.approx(float(expected.mc_error.median()))


def simulated(run, *words):
    status, _, err = run("simulate", *words, "--draws", 30, "--seed", 3, "--out", "s.nc")
    assert status == 0, err
    return xr.load_dataarray("s.nc")


def test_free_simulation(run, saved, fit):
    np.testing.assert_allclose(simulated(run, saved), fit.simulate(draws=30, seed=3))


def test_simulation_given_a_day(run, saved, fit):
    day = fit.data[int(fit.data.mean("site").argmax("time"))]
    fields = simulated(run, saved, "--day", str(day.time.values)[:10])
    np.testing.assert_allclose(fields, np.broadcast_to(day, fields.shape))


@pytest.mark.parametrize("site", ["sim2", "g021"])
def test_simulation_given_a_value(site, run, saved, files):
    at = ["--at", files / "grid.csv"] if site.startswith("g") else []
    np.testing.assert_allclose(
        simulated(run, saved, *at, "--site", site, "--value", 44).sel(site=site), 44
    )


def test_simulation_given_a_return_level(run, saved, fit):
    values = simulated(run, saved, "--site", "sim2", "--period", 1000).sel(site="sim2").values
    levels = fit.return_levels([1000]).sel(site="sim2").values
    assert np.isclose(values[:, None], levels.ravel()).any(axis=1).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [("--day 1900-01-01", "no records on 1900-01-01"), ("--site X --value 40", "no site X")],
)
def test_unknown_conditions(words, message, run, saved):
    status, _, err = run("simulate", saved, *words.split(), "--out", "s.nc")
    assert (status, message in err, Path("s.nc").exists()) == (1, True, False)


def test_a_fits_warnings_follow_its_numbers(run, saved, monkeypatch):
    monkeypatch.setattr(bl.Fit, "warnings", ["The chains disagree."])
    assert run("levels", saved).err == "warning: From the fit: The chains disagree.\n"


def test_a_file_that_is_no_fit(run, saved, files):
    Path("short.nc").write_bytes(saved.read_bytes()[:5000])
    for path in ("short.nc", files / "gusts.csv"):
        status, _, err = run("levels", path)
        assert (status, err.count("\n"), "bug" in err) == (1, 1, False)


def test_a_formula_is_not_code(run, files):
    words = [files / "gusts.csv", "--stations", files / "stations.csv", "--out", "f.nc"]
    status, _, err = run("fit", *words, "--scale", "1 + open('touched', 'w')")
    assert (status, "formula" in err, list(Path().iterdir())) == (1, True, [])


def test_knmi_files_give_the_reference_estimates(run, shared_data):
    words = [
        shared_data / "knmi-raw/etmgeg.zip",
        "--out",
        "raw.nc",
        "--complete-days",
        "--no-adjust",
        "--paper",
    ]
    words += ["--stations", shared_data / "knmi-winter/stations.csv", "--scale", "1 + dist_sea_km"]
    status, out, err = run(
        "fit", *words, "--correlation", "exponential", "--method", "map", "--seed", 1
    )
    assert (status, "12 stations, 3,268 days" in out, "248 days" in out) == (0, True, True)
    assert "Station 257 was left out, because it has no values" in err
    means = bl.load("raw.nc").summary()["mean"].iloc[:3]
    np.testing.assert_allclose(means, [2.034, 2.511, -0.00176], rtol=0.01)


def test_demo(run):
    status, out, err = run("demo", *QUICK)
    assert status == 0, err
    assert out.startswith("A SIMULATED network")
    rows = [line.split()[-3:] for line in out.splitlines() if re.match(r" *S\d\d ", line)]
    lower, upper, truth = np.array(rows, float).T
    assert len(rows) == 24
    assert ((lower < truth) & (truth < upper)).mean() > 0.7


def test_a_catalogue_goes_from_the_fit_to_the_files_of_other_tools(run, saved, fit):
    words = ["catalogue", saved, "--years", 3, "--seed", 1, "--out", "storms.zarr"]
    assert "column of the sites" in run(*words, "--above", "high").err
    assert run(*words, "--above", 25).status == 0
    storms = fit.catalogue(3, above=25, seed=1)["storms"]
    assert run("write-oasis", "storms.zarr", "--bins", 25, 99, "--out", "oasis").status == 0
    assert len(pd.read_csv("oasis/footprint.csv")) == (storms >= 25).sum() > 0
    assert "lon and lat" in run("write-climada", "storms.zarr", "--out", "hazard.hdf5").err
    placed = storms.assign_coords(lon=storms["x"] / 70, lat=storms["y"] / 111).to_dataset()
    bl.write_catalogue(placed, "placed.zarr")
    assert run("write-climada", "placed.zarr", "--hazard-type", "TC", "--out", "h.hdf5").status == 0
    with h5py.File("h.hdf5") as file:
        assert file["haz_type"][0] == b"TC"
        assert len(file["event_id"]) == storms[..., 0].count()
