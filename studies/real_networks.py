"""The recommended model on four real networks. Run it as ``make real-study``.

Each step saves its printed figures in the output folder, and is skipped once done.
"""

import functools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.checks.replicates import Replicator

from .steps import DATA, run_steps

OUT = Path("output/real")
COVARIATES = {
    "knmi-winter": "dist_sea_km",
    "germany-gusts": "alt_m",
    "colorado-rain": "alt_m",
    "danube-flow": "log(catch_area)",
}


def records(name: str) -> xr.DataArray:
    """The Dutch set loses its one faulty value, 64 m/s."""
    if name != "knmi-winter":
        return bl.read_stations(DATA / name / "records.csv.gz", DATA / name / "stations.csv")
    gusts = bl.read_stations(DATA / name / "gusts.csv", DATA / name / "stations.csv")
    return gusts.where(gusts < 64)


def fitted(name: str) -> bl.Fit:
    if not (path := OUT / f"{name}.nc").exists():
        began, model = time.perf_counter(), bl.Model.recommended(records(name), COVARIATES[name])
        model.fit(seed=1, progressbar=False).save(path)
        print(f"fitted in {time.perf_counter() - began:.0f} s")
    return bl.load(path)


def convergence(name: str) -> None:
    _convergence(fitted(name))


def _convergence(fit: bl.Fit) -> None:
    table, stats = fit.summary(), fit.idata["sample_stats"]
    print(fit)
    print(f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    print(f"{int(stats['diverging'].sum())} divergences")


def _levels(fit: bl.Fit) -> None:
    grid = bl.read_sites(DATA / "knmi-winter" / "grid.csv")
    areal = fit.areal_return_levels(100, grid, draws=100, per="day")
    for label, draws in {
        "IJmuiden": fit.return_levels(100, "225", per="day"),
        "areal": areal,
    }.items():
        print(label, draws.quantile([0.05, 0.5, 0.95]).to_numpy().round(1))


def dutch_checks() -> None:
    fit, periods = fitted("knmi-winter"), [1, 5, 20]
    _levels(fit)
    print(fit.backtest(), fit.leave_one_station_out(), fit.check().drop(columns="advice"), sep="\n")
    levels = fit.areal_return_levels(periods, per="day").median("sample")
    seen = (fit.data.max("site") > levels).sum("time")
    print("days above the 1-, 5- and 20-year levels over the stations:", seen.to_numpy())
    replicates = fit.idata["posterior_predictive"]["records"].max("site")
    counts = (replicates > levels).sum("time").quantile([0.025, 0.975], ["chain", "draw"])
    print("95% of the replicates:", counts.to_numpy().T.round(1).tolist())


def dutch_luck() -> None:
    """What exactly right 50-year levels would score on other winters like the Dutch ones."""
    fit, rng, draws = fitted("knmi-winter"), np.random.default_rng(0), 1000
    posterior, ratios = fit._posterior, []
    replicate, levels = (
        Replicator(posterior.spec, posterior.median()),
        fit.return_levels(50, draws=draws, per="day").to_numpy(),
    )
    due = int(fit.data.count()) / fit.records_per_year / 50
    for index, true_levels in zip(posterior.spread_indices(draws), levels, strict=True):
        gusts = replicate(posterior.draw(index), rng) + rng.uniform(-0.5, 0.5, fit.data.shape)
        ratios.append((gusts > true_levels).sum() / due)
    print(f"seen over expected in {draws} simulated records: mean {np.mean(ratios):.2f}")
    shares = np.histogram(ratios, [0, 0.35, 0.5, 1.7, np.inf])[0] / draws
    print("shares under 0.35, up to 0.5, up to 1.7, and above:", shares)


def joint(field: str) -> None:
    """The margins of the recommended model, fitted together with one kind of day."""
    options = {"inference": "joint", "field": field, "correlation": bl.Matern(anisotropic=True)}
    model = bl.Model.recommended(records("knmi-winter"), "dist_sea_km", **options)
    print(fit := model.fit(seed=1, method="map", chains=1))
    _levels(fit)
    if field == "gamma":
        print(fit.backtest())


def latent() -> None:
    """The latent model against the default, on the Dutch records. Its time includes compiling."""
    default, gusts = fitted("knmi-winter"), records("knmi-winter")
    began, cpu = time.perf_counter(), time.process_time()
    model = bl.Model.recommended(gusts, "dist_sea_km", inference="latent")
    fit = model.fit(seed=1, progressbar=False)
    print(
        f"fitted in {time.perf_counter() - began:.0f} s, {time.process_time() - cpu:.0f} s of CPU"
    )
    fit.save(OUT / "latent.nc", overwrite=True)
    _convergence(fit)
    grid = bl.read_sites(DATA / "knmi-winter" / "grid.csv")
    for label, levels in {
        "stations": lambda fit: fit.return_levels(100),
        "grid points": lambda fit: fit.return_levels(100, grid),
        "areal": lambda fit: fit.areal_return_levels(100, grid, draws=400),
    }.items():
        change = 100 * (levels(fit).median("sample") / levels(default).median("sample") - 1)
        print(f"100-year level, {label}: {change.min():+.1f}% to {change.max():+.1f}%")
    _levels(fit)


STEPS = {
    **{name: functools.partial(convergence, name) for name in COVARIATES},
    "dutch-checks": dutch_checks,
    "dutch-luck": dutch_luck,
    "latent": latent,
    **{f"joint-{f}": functools.partial(joint, f) for f in ("laplace", "gamma", "gaussian")},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)  # each fit prints its own
    pd.set_option("display.max_rows", 100)
    run_steps(STEPS, OUT, __doc__)
