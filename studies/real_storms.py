"""The options for storms on three real networks. Run it as ``make storm-study``.

Each step saves its fit or its printed figures in the output folder, and is skipped once done.
"""

import functools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeslaplace as bl

from . import steps

OUT = Path("output/storms")
OPTIONS = {
    "plain": {},
    "lasting": {"lasting": True},
    "seasons": {},
    "range": {"range_formula": "harmonics(1)"},
}
SEASONAL = ("seasons", "range")  # their margins get an annual wave too
AGAINST = {"lasting": "plain", "range": "seasons"}
NETWORKS = {"dutch": "knmi-winter", "german": "germany-gusts", "danube": "danube-flow"}
COVARIATES = {
    "knmi-winter": "dist_sea_km",
    "germany-gusts": "alt_m",
    "danube-flow": "log(catch_area)",
}
OF_STORMS = "memory|slow_|drift|storm_s|range_km|log_range|local_share|^smoothness|nugget"


def records(name: str) -> xr.DataArray:
    """The Dutch set loses its one faulty value, 64 m/s."""
    data = steps.network(name)
    return data.where(data < 64) if name == "knmi-winter" else data


def fitted(network: str, option: str) -> bl.Fit:
    if not (path := OUT / f"{network}-{option}.nc").exists():
        name, began = NETWORKS[network], time.process_time()
        covariates = COVARIATES[name] + " + harmonics(1)" * (option in SEASONAL)
        model = bl.Model.recommended(records(name), covariates, **OPTIONS[option])
        fit = model.fit(seed=1, cores=1, progressbar=False)
        fit.idata["posterior"].attrs["cpu_seconds"] = time.process_time() - began
        fit.save(path)
    return bl.load(path)


def fit_and_gain(network: str, option: str) -> None:
    fit = fitted(network, option)
    table = fit.summary(ci_prob=0.9, round_to="none")
    print(table.filter(regex=OF_STORMS, axis=0).iloc[:, :4].round(3), *fit.warnings, sep="\n")
    print(f"R-hat {table['r_hat'].max():.3f}, ESS {table['ess_bulk'].min():.0f}", end=", ")
    print(f"{int(fit.idata['sample_stats']['diverging'].sum())} divergences", end=", ")
    print(f"{fit.idata['posterior'].attrs['cpu_seconds']:.0f} s of CPU")
    if other := AGAINST.get(option):
        scores = bl.compare({option: fit, other: fitted(network, other)}, part="dependence")
        gain = scores["score"][option] - scores["score"][other]
        print(f"gain over {other}: {gain:+.0f} ({scores['difference_se'].max():.0f})")


def checks(network: str, option: str) -> None:
    fit = fitted(network, option)
    print(fit.check().drop(columns=["advice", "p_error"]))
    evidence = fit.idata["predictive_checks"]
    for name in ("run_length", "tail_correlation"):
        bounds = evidence[name].quantile([0.025, 0.975], "replicate").to_series().unstack(0)
        print(bounds.assign(observed=evidence[f"{name}_observed"].to_series()).round(3))


def summer_and_winter(option: str) -> None:
    fit, dates = fitted("german", option), {"15 January": 0.04, "15 July": 0.536}
    waves = np.array([[np.cos(2 * np.pi * p), np.sin(2 * np.pi * p)] for p in dates.values()])
    ratio = np.exp(fit.idata["posterior"]["log_range"].to_numpy() @ (waves[0] - waves[1]))
    print("range in January over that in July:", np.quantile(ratio, [0.05, 0.5, 0.95]).round(1))
    for date, phase in dates.items():
        both = fit.theory.tail_correlation(0.99, when={"year_phase": phase}, draws=100)
        near = both.where(abs(both["distance_km"] - 100) < 25).mean(["site", "other_site"])
        print(date, "λ at 100 km:", near.quantile([0.05, 0.5, 0.95]).to_numpy().round(2))


def annual_maxima(option: str) -> None:
    """The years in which each gauge passed its levels, beside the fit's own simulated years."""
    fit, periods = fitted("danube", option), [2, 10]
    years = fit.data.groupby("time.year")
    maxima = years.max().where(years.count() >= 330)
    levels = fit.return_levels(periods, per="year", draws=1000)
    seen = (maxima > levels.median("sample")).sum("year")
    print("years above, over all gauges:", seen.sum("site").to_numpy(), end=" ")
    print("expected:", (int(maxima.count()) / np.array(periods)).round())
    # A posterior draw says how likely a year is to pass the median level.
    rng, counts = np.random.default_rng(0), []
    for site in fit.data["site"].to_numpy():
        own = levels.sel(site=site).median("sample").to_numpy()
        chances = 1 / fit.return_periods(own, site, per="year", draws=1000).to_numpy()[..., 0]
        counts.append(rng.binomial(int(maxima.sel(site=site).count()), chances))
    low, high = np.quantile(counts, [0.025, 0.975], axis=1)
    seen = seen.transpose("site", "period").to_numpy()
    print(
        "gauges within their 95% range:", ((low <= seen) & (seen <= high)).sum(0), "of", len(seen)
    )
    ratios = levels.median("sample") / maxima.quantile(1 - 1 / np.array(periods), "year").to_numpy()
    print(
        "level over the maxima's quantile:", ratios.quantile([0, 0.5, 1], "site").T.values.round(2)
    )


_FITS = {
    "dutch": ("lasting",),
    "german": ("range",),
    "danube": ("lasting",),
}
_CHECKED = [("dutch", "lasting"), ("danube", "lasting")]

STEPS = {
    **{f"{n}-{o}": functools.partial(fit_and_gain, n, o) for n in _FITS for o in _FITS[n]},
    **{f"{n}-{o}-checks": functools.partial(checks, n, o) for n, o in _CHECKED},
    "summer-range": functools.partial(summer_and_winter, "range"),
    "annual-maxima": functools.partial(annual_maxima, "lasting"),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)  # each fit prints its own
    pd.set_option("display.max_rows", 100)
    steps.run_steps(STEPS, OUT, __doc__)
