"""Fits of real records, and what they are set against. Each case runs in its own process."""

import subprocess
import sys
import tempfile
import time
from os import environ

import numpy as np

from .cases import QUIET, WINTER, dutch, timed


def _winter():
    import bayeslaplace as bl

    return bl.read_stations(WINTER / "gusts.csv", stations=WINTER / "stations.csv")


def _recommended(records, covariates="dist_sea_km", **options):
    import bayeslaplace as bl

    return timed(lambda: bl.Model.recommended(records, covariates, **options).fit(**QUIET))


def _compile(records, covariates="dist_sea_km", **options) -> None:
    """A very short fit, so that the next one is warm."""
    import bayeslaplace as bl

    bl.Model.recommended(records, covariates, **options).fit(**QUIET, draws=10, tune=10, chains=1)


def _converged(fit) -> dict:
    table = fit.summary()
    return {"R-hat": table["r_hat"].max(), "ESS": table["ess_bulk"].min()}


def new_process() -> dict:
    """Its time is that of the whole process, imports included."""
    _recommended(_winter())
    return {}


def _with_empty_caches(*variables: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, "-m", "benchmarks", "--case", "new_process"]
        env = environ | {name: caches[name] for name in variables}
        seconds, _ = timed(
            lambda: subprocess.run(command, env=env, check=True, capture_output=True)
        )
        return {"seconds": seconds}


def new_formula() -> dict:
    """A new process that has the package's kernels on disk, and nothing of this model's graph."""
    _recommended(_winter())
    return _with_empty_caches("PYTENSOR_FLAGS")


def first_ever() -> dict:
    return _with_empty_caches("PYTENSOR_FLAGS", "NUMBA_CACHE_DIR")


def running_process() -> dict:
    """After a first fit, which loads the compiled graph."""
    import bayeslaplace as bl

    records, grid = _winter(), bl.read_sites(WINTER / "grid.csv")
    _recommended(records)
    seconds, fit = _recommended(records)
    periods = [1, 10, 100, 1000, 10_000]
    return {
        "seconds": seconds,
        **_converged(fit),
        "areal levels": timed(lambda: fit.areal_return_levels(periods, grid))[0],
        "check": timed(fit.check)[0],
        "backtest": timed(fit.backtest)[0],
    }


def pyextremes_by_station() -> dict:
    """Its default MCMC on peaks over the 0.975 quantile, timed on three stations and scaled up."""
    from pyextremes import EVA

    table = _winter().to_pandas()

    def fit(station: str) -> None:
        model = EVA(table[station])
        model.get_extremes("POT", threshold=table[station].quantile(0.975), r="24h")
        model.fit_model("Emcee", distribution="genpareto")

    seconds = timed(lambda: [fit(station) for station in table.columns[:3]])[0]
    return {"seconds": seconds / 3 * table.shape[1]}


def germany() -> dict:
    import bayeslaplace as bl

    folder = WINTER.with_name("germany-gusts")
    records = bl.read_stations(folder / "records.csv.gz", stations=folder / "stations.csv")
    _compile(records, "alt_m")
    seconds, fit = _recommended(records, "alt_m")
    return {"seconds": seconds, **_converged(fit)}


def thousand_stations() -> dict:
    """Simulated, with 30 winters."""
    from studies.simulator import UnequalStations

    rng = np.random.default_rng(0)
    records = UnequalStations.draw(rng.uniform(0, 250, (1000, 2)), rng).records(rng, 30)
    seconds, fit = _recommended(records, "inland_km")
    return {"seconds": seconds, **_converged(fit)}


def quick_look() -> dict:
    """The paper's model by ``method="map"``, and how far its 90% intervals lie from NUTS's."""
    records = _winter()
    exact = dutch(records).fit(**QUIET, draws=2500)
    seconds, quick = timed(lambda: dutch(records).fit(**QUIET, method="map"))
    misses = []
    for name in exact.summary().index.str.replace(r"\[.*", "", regex=True).unique():
        a, b = (fit.idata.posterior[name] for fit in (quick, exact))
        ends = [each.quantile([0.05, 0.95], ["chain", "draw"]) for each in (a, b)]
        misses.append(float((abs(ends[0] - ends[1]) / b.std(["chain", "draw"])).max()))
    return {"seconds": seconds, "largest miss in sd": max(misses)}


def scipy_bootstrap() -> dict:
    from .paper_in_scipy import Paper

    began = time.perf_counter()
    spread = Paper(WINTER).bootstrap()
    return {"seconds": time.perf_counter() - began, "shape sd": spread[0]}


def latent() -> dict:
    """Without the one faulty value, 64 m/s."""
    records = _winter()
    records = records.where(records < 64)
    _compile(records, inference="latent")
    seconds, fit = _recommended(records, inference="latent")
    return {"seconds": seconds, **_converged(fit)}
