"""Whether trends come back, are covered, and help to forecast. Run it as ``make trend-study``.

Each step saves its printed figures in the output folder, and is skipped once done. The margins do
not depend on the field, so that is fixed, and one short chain is enough.
"""

import functools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import signal

import bayeslaplace as bl
from bayeslaplace.checks.refit import refit
from bayeslaplace.checks.trend import TrendTest
from bayeslaplace.inference.sampling import Run

from .steps import network, run_steps

OUT = Path("output/trends")
FORMULAS = "year", "year + harmonics(1)"
FIRST, LAST, SUMMER_DAYS, NETWORKS = 1981, 2020, 92, 100


def margins_fit(
    records: xr.DataArray, covariates: str | None, seed: int = 1, **options: Any
) -> bl.Fit:
    fixed = bl.Exponential(range_km=100, nugget=0.1)
    model = bl.Model.recommended(
        records, covariates, correlation=fixed, field="gaussian", **options
    )
    run = Run(draws=400, tune=120, chains=1, cores=1, target_accept=0.8, progressbar=False)
    return bl.Fit(refit(model._spec, "nutpie", run, np.random.default_rng(seed)))


def added_trend(name: str, is_factor: bool) -> None:
    """How much more the levels rise once 3 K, or a factor of 1.2, is added over the years."""
    records = network(name)
    fullest = np.argsort(-records.count("time").to_numpy(), kind="stable")[:16]
    records = records.isel(site=np.sort(fullest))
    year = records["time"].dt.year
    first, last = int(year.min()), int(year.max())
    progress = ((year - first) / (last - first)).to_numpy()[:, None]
    changed = records.copy(data=records * 1.2**progress if is_factor else records + 3 * progress)

    def levels(fit: bl.Fit, when: dict | None) -> xr.DataArray:
        draws = fit.return_levels([2, 50], when=when, per="year", draws=200)
        return np.log(draws) if is_factor else draws

    def mean(draws: xr.DataArray) -> NDArray:
        means = draws.median("sample").mean("site").to_numpy()
        return (np.exp(means) if is_factor else means).round(3)

    print(f"{first} to {last}; 2- and 50-year levels, as means over 16 stations")
    print("stationary levels", mean(levels(margins_fit(records, None), None)))
    for formula in FORMULAS:
        fits = [margins_fit(each, formula) for each in (records, changed)]
        rises = [levels(fit, {"year": last}) - levels(fit, {"year": first}) for fit in fits]
        middle = mean(levels(fits[0], {"year": (first + last) / 2}))
        further = rises[1].median("sample") - rises[0].median("sample")
        print(f"{formula}: further rise {mean(further.expand_dims('sample'))}", end=", ")
        print(f"own rise {mean(rises[0])}, levels of the middle year {middle}")


def summer_anomalies(years: int, places: NDArray, rng: np.random.Generator) -> NDArray:
    """On (year, day, station), in K. Hot spells last for days, and the whole network shares most
    of each year's anomaly, whose sd is 1 K."""
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    root = np.linalg.cholesky(0.9 * np.exp(-distances / 400) + 0.1 * np.eye(len(places)))
    white = rng.standard_normal((years, SUMMER_DAYS + 20, len(places))) @ root.T
    daily = signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], white, axis=1)[:, 20:]
    shared, own = rng.normal(0, 0.9, (years, 1, 1)), rng.standard_normal((years, 1, len(places)))
    return 3 * daily + shared + np.sqrt(1 - 0.9**2) * own


def warming_summers(
    rng: np.random.Generator, stations: int = 12, warming: float = 0.04
) -> xr.DataArray:
    """Its coordinates hold the truth: the ``mean`` in the last year, and the ``slope``."""
    places, years = rng.uniform(0, 300, (stations, 2)), np.arange(FIRST, LAST + 1)
    mean, slope = rng.normal(25, 1.5, stations), warming * rng.normal(1, 0.15, stations)
    values = (
        mean + slope * (years[:, None, None] - LAST) + summer_anomalies(len(years), places, rng)
    )
    days = pd.date_range(f"{FIRST}-06-01", f"{LAST}-08-31")
    of_sites = {"x": places[:, 0], "y": places[:, 1], "mean": mean, "slope": slope}
    return xr.DataArray(
        values.reshape(-1, stations).round(1),
        dims=("time", "site"),
        coords={
            "time": days[days.month.isin([6, 7, 8])],
            "site": [f"s{j}" for j in range(stations)],
        }
        | {name: ("site", column) for name, column in of_sites.items()},
        attrs={"units": "°C", "source": "simulated: not real measurements"},
    )


@functools.cache
def true_maxima() -> NDArray:
    """The highest anomaly of each of many summers."""
    rng = np.random.default_rng(0)
    parts = [summer_anomalies(50_000, np.zeros((1, 2)), rng).max(axis=(1, 2)) for _ in range(8)]
    return np.concatenate(parts)


def covered(seed: int) -> dict[str, float]:
    """The event is today's 10-year level, set against the first year's climate."""
    records = warming_summers(np.random.default_rng(seed))
    fit, slope = margins_fit(records, "year", seed), records["slope"].to_numpy()
    anomaly = np.quantile(true_maxima(), 0.9)
    chances = (true_maxima()[:, None] > anomaly + slope * (LAST - FIRST)).mean(axis=0)
    event = fit.attribution(records["mean"] + anomaly, then={"year": FIRST}, per="year")
    posterior = fit.idata["posterior"].to_dataset().isel(chain=0, time_term=0)
    cases = {
        "shared trend": (posterior["time_coefficients"], slope.mean()),
        "station's trend": (posterior["station_time_coefficients"], slope),
        "probability ratio": (event["probability_ratio"], 0.1 / chances),
    }
    shares = {}
    for name, (draws, truth) in cases.items():
        low, high = np.nanquantile(draws, [0.05, 0.95], axis=0, method="nearest")
        shares[name] = np.mean((low <= truth) & (truth <= high))
    return shares


def coverage() -> None:
    path = OUT / "coverage.csv"
    table = pd.read_csv(path) if path.exists() else pd.DataFrame()
    for seed in range(len(table), NETWORKS):
        table = pd.concat([table, pd.DataFrame([covered(seed + 1)])])
        table.to_csv(path, index=False)
    print(f"Share of 90% intervals that cover, on {len(table)} networks")
    print(table.agg(["mean", "sem"]).T.round(3))


def false_alarms() -> None:
    """Of the check for a missed trend, on networks without one."""
    steady = (warming_summers(np.random.default_rng(seed), 4, 0.0) for seed in range(400))
    tests = [TrendTest.of(records, 1, SUMMER_DAYS) for records in steady]
    for level in 0.01, 0.1:
        print(f"p ≤ {level} in {sum(t.p_value <= level for t in tests if t)} of {len(tests)}")


def forecast() -> None:
    """The quantile loss of the last third's annual maxima, in K, from the first two thirds."""
    records, periods = network("germany-heat"), np.array([2, 10, 50])
    maxima = records.groupby("time.year").max()
    years = maxima["year"].to_numpy()
    later = years[2 * len(years) // 3 :]
    early = records.sel(time=records["time.year"] < later[0])
    stationary, trend = margins_fit(early, "alt_m"), margins_fit(early, "alt_m + year")

    def loss(fit: bl.Fit, year: int, when: dict | None) -> xr.DataArray:
        error = maxima.sel(year=year) - fit.predictive_return_levels(periods, when=when, per="year")
        return (error * (1 - 1 / error["period"] - (error < 0))).mean("site")

    losses = {
        "stationary": [loss(stationary, year, None) for year in later],
        "trend, carried on": [loss(trend, year, {"year": year}) for year in later],
        "trend, its last year": [loss(trend, year, None) for year in later],
    }
    print(f"Fitted to {years[0]}-{later[0] - 1}; periods {periods}")
    for name, by_year in losses.items():
        difference = np.subtract(by_year, losses["stationary"])
        error = difference.std(axis=0, ddof=1) / np.sqrt(len(later))
        print(f"{name}: {np.mean(by_year, axis=0).round(3)}, less the stationary one's", end=" ")
        print(f"{difference.mean(axis=0).round(3)} ± {error.round(3)}")
    slope = trend.idata["posterior"]["time_coefficients"]
    print("K per decade:", 10 * np.quantile(slope, [0.05, 0.5, 0.95]).round(3))
    print(
        "Mean annual maximum by third:", maxima.mean("site").coarsen(year=len(later)).mean().values
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    steps = {
        "germany-heat": functools.partial(added_trend, "germany-heat", False),
        "australia-heat": functools.partial(added_trend, "australia-heat", False),
        "germany-rain": functools.partial(added_trend, "germany-rain", True),
        "coverage": coverage,
        "false-alarms": false_alarms,
        "forecast": forecast,
    }
    run_steps(steps, OUT, __doc__)
