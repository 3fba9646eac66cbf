"""The catalogue's storms and losses against the records' own. Run it as ``make loss-study``.

Damage grows with the cube of the excess over the level that makes a storm, and all stations have
the same value. Each step saves its printed figures in the output folder, and is skipped once done.
"""

import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import bayeslaplace as bl

from .real_storms import COVARIATES, records
from .steps import run_steps

OUT = Path("output/losses")
FIRST_MONTH = {"knmi-winter": 7, "danube-flow": 11}  # of a storm season, or a hydrological year
SEEDS = range(4)  # each gives 100 simulated records


def fitted(name: str) -> bl.Fit:
    if not (path := OUT / f"{name}.nc").exists():
        OUT.mkdir(parents=True, exist_ok=True)
        model = bl.Model.recommended(records(name), COVARIATES[name])
        model.fit(seed=1, progressbar=False).save(path)
    return bl.load(path)


def damage(intensity: xr.DataArray, above: xr.DataArray) -> xr.DataArray:
    return ((intensity / above - 1) / 20).clip(0, 1) ** 3


def recorded_years(data: xr.DataArray, above: xr.DataArray, first_month: int) -> pd.DataFrame:
    """Storms and losses in the years in which every station reports, without the package's help."""
    table = data.to_pandas()
    years = pd.Series(table.index.year + (table.index.month >= first_month), table.index)
    days = table.groupby(years).count().min(axis=1)
    stormy = table[(table > above.to_numpy()).any(axis=1)]
    storm = (stormy.index.to_series().diff() > pd.Timedelta(days=3)).cumsum()
    peaks = xr.DataArray(stormy.groupby(storm).max().to_numpy(), dims=("storm", "site"))
    loss = damage(peaks, above).sum("site").to_series()
    by_year = loss.groupby(years[stormy.index].groupby(storm).first()).agg(["count", "sum"])
    return by_year.reindex(days.index[days > 0.9 * days.max()], fill_value=0)


def statistics(counts: np.ndarray, losses: np.ndarray) -> dict[str, np.ndarray]:
    """Of records whose years are on the last axis."""
    return {
        "storms a year": counts.mean(axis=-1),
        "their variance": counts.var(axis=-1, ddof=1),
        "mean annual loss": losses.mean(axis=-1),
        "largest annual loss": losses.max(axis=-1),
    }


def compare(name: str, quantile: float | None) -> None:
    fit = fitted(name)
    above = None
    if quantile:  # between two values of the records, so that their rounding does not matter
        lower = fit.data.quantile(quantile, "time", method="lower")
        above = (lower + fit.data.where(fit.data > lower).min("time")) / 2
    above = fit.catalogue(1, above=above)["above"].reset_coords(drop=True)
    recorded = recorded_years(fit.data, above, FIRST_MONTH[name])
    length = len(recorded)
    runs = []
    for seed in SEEDS:  # a hundredth of a catalogue has one posterior draw, as a record has
        storms = fit.catalogue(100 * length, above=above, seed=seed)
        runs.append(bl.losses(storms, 1, functools.partial(damage, above=above)).compute())
    counts = np.reshape([run["event_loss"].count("storm") for run in runs], (-1, length))
    losses = np.reshape([run["annual_loss"] for run in runs], (-1, length))
    simulated = pd.DataFrame(statistics(counts, losses))
    seen = pd.Series(statistics(recorded["count"].to_numpy(), recorded["sum"].to_numpy()))
    table = simulated.quantile([0.05, 0.5, 0.95]).T
    table = table.assign(records=seen, inside=seen.between(table[0.05], table[0.95]))
    print(f"{length} years of records, {len(simulated)} simulated records")
    print(table.to_string(float_format="{:.3g}".format))


def areal(name: str) -> None:
    """Storms above the region's return levels, by the catalogue and by the rare-event method."""
    fit, years = fitted(name), 20_000
    quiet = {"seed": 1, "progressbar": False}
    levels = fit.areal_return_levels([1, 10, 100], draws=10, **quiet).median("sample").to_numpy()
    periods = fit.areal_return_periods(levels, draws=200, **quiet)
    peaks = fit.catalogue(years, seed=1)["storms"].max("site").compute()
    counts = [(peaks > level).sum("storm").groupby("posterior_draw").mean() for level in levels]
    counted, expected = years * np.array(counts), years / periods.to_numpy().T
    table = {
        "catalogue": counted.mean(axis=1),
        "its error": stats.sem(counted, axis=1),
        "areal_return_periods": expected.mean(axis=1),
        "error": stats.sem(expected, axis=1),
    }
    print(f"storms in {years:,} years", pd.DataFrame(table, levels.round(1)).round(), sep="\n")


STEPS = {
    f"{name}-{label}": functools.partial(compare, name, quantile)
    for name in FIRST_MONTH
    for label, quantile in {"default": None, "rare": 0.995}.items()
} | {"knmi-winter-areal": functools.partial(areal, "knmi-winter")}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    run_steps(STEPS, OUT, __doc__)
