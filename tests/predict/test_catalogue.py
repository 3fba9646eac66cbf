import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

import bayeslaplace as bl
from bayeslaplace.predict import catalogue
from studies import calibration
from studies.simulator import as_sites
from tests.helpers import quick_fit, with_values

GRID = as_sites(np.mgrid[30:230:25, 30:230:25].reshape(2, -1).T.astype(float), "g")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def test_each_seed_takes_its_own_posterior_draws(fit):
    for draws in (1, None):
        firsts = [fit.catalogue(1, draws=draws, seed=k)["posterior_draw"].item() for k in range(8)]
        assert len(set(firsts)) == 8
        assert np.ptp(firsts) > len(fit._posterior) / 2


def test_a_catalogue_has_the_areal_return_periods(fit):
    fit = with_values(fit)
    storms = fit.catalogue(3000, GRID, above=30, draws=1, seed=1, per="day")["storms"]
    assert storms.chunks
    highest = storms.max("site").compute(scheduler="synchronous")
    assert highest.min() > 30
    periods = fit.areal_return_periods([30, 40], GRID, draws=1, mc_samples=50_000, per="day")[0]
    counts = np.array([(highest > level).sum() for level in (30, 40)])
    assert (abs(counts - 3000 / periods) < 3.5 * np.sqrt(counts) + 0.015 * counts).all()


def test_a_stopped_run_resumes_with_only_what_is_missing(fit, tmp_path, monkeypatch):
    made, chunk, fail_after = [], catalogue._chunk, [5]

    def counted(source, number, *rest):
        if len(made) == fail_after[0]:
            raise OSError("power cut")
        made.append(number)
        return chunk(source, number, *rest)

    expected = fit.catalogue(20, GRID, seed=1).compute(scheduler="synchronous")
    monkeypatch.setattr(catalogue, "_chunk", counted)
    with pytest.raises(OSError, match="power cut"):
        bl.write_catalogue(
            fit.catalogue(20, GRID, seed=1), tmp_path / "c.zarr", client="synchronous"
        )
    partial = xr.open_zarr(tmp_path / "c.zarr", consolidated=False)
    done = int(partial["written"].sum())
    assert 0 < done < 20
    assert not partial.attrs["complete"]
    made.clear()
    fail_after[0] = -1
    stored = bl.write_catalogue(
        fit.catalogue(20, GRID, seed=1), tmp_path / "c.zarr", client="synchronous"
    )
    assert len(made) == 20 - done
    assert stored.attrs["complete"]
    np.testing.assert_array_equal(stored["storms"], expected["storms"])
    with pytest.raises(FileExistsError, match="same arguments and seed"):
        bl.write_catalogue(fit.catalogue(20, GRID, seed=2), tmp_path / "c.zarr")
    with pytest.raises(FileExistsError):
        bl.write_catalogue(fit.catalogue(20, GRID, seed=2), tmp_path)


def test_a_missing_extra_gives_the_command(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r'pip install ".\[dask\]"'):
        fit.catalogue(10)


def test_workers_give_the_same_storms_even_if_one_is_killed(fit, client, tmp_path):
    lazy, store, progress = fit.catalogue(400, GRID, seed=3), tmp_path / "c.zarr", []
    victim = next(iter(client.run(os.getpid).values()))

    def kill_once_under_way():
        for _ in range(6000):
            if store.exists() and (done := zarr.open_group(store, mode="r")["written"][:].sum()):
                progress.append(done)
                os.kill(victim, signal.SIGKILL)
                return
            time.sleep(0.02)

    killer = threading.Thread(target=kill_once_under_way)
    killer.start()
    stored = bl.write_catalogue(lazy, store, client=client)
    killer.join()
    assert 0 < progress[0] < 400
    alone = {"scheduler": "synchronous"}
    np.testing.assert_array_equal(
        stored["storms"].compute(**alone), lazy["storms"].compute(**alone)
    )


def test_refits_on_workers_are_those_done_here(records, client):
    fits = {"a": quick_fit(records)}
    here, there = bl.compare(fits, folds=2, refit=True), bl.compare(fits, folds=2, client=client)
    assert there.loc["a", "score"] == pytest.approx(here.loc["a", "score"], abs=1e-6)


def test_the_calibration_study_runs_on_workers_and_resumes(tmp_path, monkeypatch):
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        rows = calibration.run(tmp_path, 1, "map", client, ["independent"])
    assert set(rows["posterior"]) == {"adjusted", "plain"}
    assert rows.query("posterior == 'adjusted'")["z"].abs().max() < 4
    monkeypatch.delattr(calibration, "one_network")
    assert calibration.run(tmp_path, 1, "map", scenarios=["independent"]).equals(rows)
