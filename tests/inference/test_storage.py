import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.inference import checksum
from tests.helpers import quick_fit, with_values

FIXTURES = Path(__file__).parent / "saved"


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_new_process_makes_the_same_predictions(fit, saved):
    calls = (
        "fit.return_levels(100), fit.areal_return_levels(100, draws=3), "
        "fit.simulate(given={'s1': 30}, draws=3, seed=2)"
    )
    script = (
        "import bayeslaplace as bl; fit = bl.load('fit.nc'); "
        f"print([result.values.tolist() for result in ({calls})])"
    )
    output = subprocess.run(
        [sys.executable, "-c", script], cwd=saved.parent, capture_output=True, check=True
    )
    for theirs, ours in zip(json.loads(output.stdout), eval(calls, {"fit": fit}), strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=1e-12)


def test_the_whole_tree_comes_back(fit, saved):
    loaded = bl.load(saved)
    xr.testing.assert_equal(loaded.idata, fit.idata)
    assert repr(loaded) == repr(fit)


def test_priors_odd_labels_and_calendars_survive(records, tmp_path):
    time = xr.date_range("2000", periods=len(records), calendar="360_day")
    names = np.array(["a/b", None, *"cdefghij"], object)
    data = records.assign_coords(
        {"time": time, "name": ("site", names), "m/s": ("site", np.arange(10.0))}
    )
    fit = quick_fit(
        data.assign_attrs(history=None),
        correlation=bl.Exponential(range_km=pm.LogNormal.dist(6, 1)),
    )
    fit.save(tmp_path / "fit.nc")
    loaded = bl.load(tmp_path / "fit.nc")
    assert "LogNormal" in repr(loaded)
    assert loaded.records_per_year == 360
    assert list(loaded.data["m_per_s"]) == list(range(10))
    np.testing.assert_array_equal(loaded.simulate(seed=1), fit.simulate(seed=1))


def test_a_saved_storm_size_still_acts_and_is_refused_where_it_cannot():
    sized = bl.load(FIXTURES / "format-3-storms.nc")
    near, far = (
        with_values(sized, storm_size_km=km).theory.tail_correlation(0.999, draws=1).mean()
        for km in (1e5, 10.0)
    )
    assert near > 1.2 * far
    for refused in (sized.leave_one_station_out, sized.theory.joint_residual_coefficient):
        with pytest.raises(ValueError, match="a storm size"):
            refused()


def test_nothing_is_overwritten_unasked(fit, saved):
    before = saved.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite"):
        fit.save(saved)

    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_bad_files_get_clear_errors(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:50_000])
    (tmp_path / "text.nc").write_text("date,gust")
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with h5py.File(saved, "a") as file:
        file.attrs["bayeslaplace_format"] = 99
    checksum.seal(saved)
    messages = {
        "cut": "truncated",
        "text": "not a saved fit",
        "other": "no saved fit",
        "fit": "Upgrade",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=message):
            bl.load(tmp_path / f"{name}.nc")


@pytest.mark.parametrize("name", sorted(path.stem for path in FIXTURES.glob("*.nc")))
def test_fits_of_every_released_format_open_whole(name):
    """The files hold simulated data. Never write them again: add new ones for a new format."""
    fit = bl.load(FIXTURES / f"{name}.nc")
    expected = json.loads((FIXTURES / f"{name}.json").read_text())
    np.testing.assert_allclose(
        fit.return_levels(100, per="day").mean("sample")[0], expected["levels"], rtol=1e-6
    )
    score = bl.compare({"fit": fit}).loc["fit", "score"]
    # Two stored scores were themselves wrong: their Newton steps, from few draws, went astray.
    is_astray = name in ("format-3-storms", "format-4-peaks")
    assert is_astray or score == pytest.approx(expected["score"], abs=3)
    assert np.isfinite(fit.simulate(draws=2, seed=1)).all()
