"""The report's tables, as plain text in DataFrames."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import classic
from ..checks.backtest import of_one_station
from ..checks.empirical import record_years
from ..inference import diagnostics
from ..inference.posterior import Posterior
from ..model.spec import Spec
from ..plots.canvas import quantiles, station_name

_FEWEST_YEARS = 7  # for a classic fit


def figure(value: float, digits: int = 3) -> str:
    """So many significant digits, and an exponent only for the very large or small."""
    if not np.isfinite(value):
        return "–" if np.isnan(value) else "∞"
    if value and not 1e-5 <= abs(value) < 1e9:
        return f"{value:.{digits}g}".replace("-", "−")
    decimals = digits - 1 - int(np.floor(np.log10(abs(value)))) if value else 0
    return f"{value:,.{max(decimals, 0)}f}".replace("-", "−")


def _digits(low: float, median: float, high: float) -> int:
    """Levels in kelvin or hPa need more digits than gusts, before their interval shows."""
    spread = abs(median) / (high - low) if 0 < high - low < np.inf and median else 1
    return int(np.clip(np.ceil(np.log10(spread)) + 1, 3, 7))


def interval(low: float, median: float, high: float) -> tuple[str, str]:
    digits = _digits(low, median, high)
    between = "–" if low >= 0 else " to "
    return figure(median, digits), f"{figure(low, digits)}{between}{figure(high, digits)}"


def _names(spec: Spec) -> pd.Index:
    return pd.Index([station_name(spec, s) for s in spec.stations.index], name="Station")


def stations(spec: Spec) -> pd.DataFrame:
    values = spec.values
    days = spec.records["time"].values
    direction = spec.options.direction
    columns = {
        "Days": [f"{count:,}" for count in spec.margins.present.sum(axis=0)],
        "In the tail": [f"{count:,}" for count in spec.margins.exceeds.sum(axis=0)],
        f"{'Highest' if direction > 0 else 'Lowest'}, and its day": [
            (f"{direction * np.nanmax(series):.5g}", str(days[np.nanargmax(series)])[:10])
            for series in values.T
        ],
    }
    return pd.DataFrame(columns, _names(spec))


def _by_period(levels: xr.DataArray, index: pd.Index) -> pd.DataFrame:
    """From levels on (sample, period, row)."""
    periods = levels["period"].values.tolist()
    by_period = quantiles(levels).swapaxes(0, 1)
    columns = {
        f"{period:,.10g} year{'s' * (period != 1)}": [interval(*cell) for cell in cells.T]
        for period, cells in zip(periods, by_period, strict=True)
    }
    return pd.DataFrame(columns, index)


def site_levels(spec: Spec, levels: xr.DataArray) -> pd.DataFrame:
    return _by_period(levels, _names(spec))


def beside_classic(spec: Spec, levels: xr.DataArray) -> pd.DataFrame:
    """A row for each station of one period, or for each period of one station."""
    periods = levels["period"].to_numpy()
    maxima = classic.annual_maxima(spec.values, record_years(spec), spec.records_per_year)
    ends = quantiles(levels).reshape(3, -1).T
    years = np.repeat(np.isfinite(maxima).sum(axis=0), len(periods))
    columns: dict[str, list] = {"Level, and 90% interval": [interval(*row) for row in ends]}
    for name, values in _classic_levels(spec, maxima, periods, levels["per"].item()).items():
        cells = zip(values.ravel(), ends, strict=True)
        columns[name] = [figure(value, _digits(*row)) for value, row in cells]
    columns["Whole years"] = [str(count) for count in years]
    by_period = pd.Index([f"{period:,.10g}-year" for period in periods], name="Period")
    return pd.DataFrame(columns, _names(spec) if spec.is_spatial else by_period)


def _classic_levels(
    spec: Spec, maxima: np.ndarray, periods: np.ndarray, per: str
) -> dict[str, np.ndarray]:
    """On (period, station). Annual maxima say nothing of periods under a year."""
    methods: dict[str, Callable] = {"Gumbel": classic.gumbel_levels, "GEV": classic.gev_levels}
    if spec.is_spatial:
        by_ratios = classic.are_amounts(spec.records.to_numpy())
        methods["Pooled GEV"] = functools.partial(classic.pooled_gev_levels, by_ratios=by_ratios)
    is_long, is_rare = classic.can_be_fitted(maxima, _FEWEST_YEARS), periods >= 1
    # A year passes the level of one storm in T years with the chance 1 − exp(−1/T).
    yearly = periods if per == "year" else -1 / np.expm1(-1 / periods)
    levels = {name: np.full((len(periods), len(is_long)), np.nan) for name in methods}
    for name, method in methods.items() if is_long.any() else ():
        upward = method(maxima[:, is_long], yearly[is_rare])
        levels[name][np.ix_(is_rare, is_long)] = spec.options.direction * upward
    return levels


def areal_levels(levels: xr.DataArray, region: str) -> pd.DataFrame:
    return _by_period(levels.expand_dims("row", -1), pd.Index([region], name="Anywhere in"))


def parameters(posterior: Posterior) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The estimates, and their diagnostics if they come from chains."""
    names = posterior.shown
    summary = diagnostics.summary(posterior.idata, names, ci_prob=0.9, ci_kind="eti")
    shared = summary[~summary.index.str.contains(r"^\w+_effect\[")].rename_axis("Parameter")
    cells = shared[["eti90_lb", "mean", "eti90_ub"]].to_numpy(float)
    estimates = pd.DataFrame(
        {"Mean, and 90% interval": [interval(*row) for row in cells]}, shared.index
    )
    if "sample_stats" not in posterior.idata.children:
        return estimates, None
    divergences = int(posterior.idata["sample_stats"]["diverging"].sum())
    facts = {
        "Largest R-hat (at most 1.01 is good)": figure(summary["r_hat"].max(), 4),
        "Fewest effective draws (400 or more is good)": figure(summary["ess_bulk"].min()),
        "Fewest effective draws in the tails": figure(summary["ess_tail"].min()),
        "Divergent draws (none is good)": str(divergences),
    }
    return estimates, pd.Series(facts, name="Value").rename_axis("Diagnostic").to_frame()


def checks(verdicts: pd.DataFrame, titles: dict[str, str]) -> pd.DataFrame:
    columns = {
        "Outcome": np.where(verdicts["passed"], "passed", "FAILED"),
        "p-value": [f"{p:.3f}" for p in verdicts["p_value"]],
    }
    return pd.DataFrame(columns, pd.Index([titles[name] for name in verdicts.index], name="Check"))


def backtest(table: pd.DataFrame, is_network: bool) -> pd.DataFrame:
    def text(value: float, case: str) -> str:
        return f"{value:,.0f}" if case.endswith("level") else f"{value:.2f}"

    rows = {}
    for case, row in table.rename(index=str).iterrows():
        name = str(case) if is_network else of_one_station(str(case))
        value, low, high = (text(row[column], name) for column in ("value", "low", "high"))
        verdict: list[str | tuple[str, str]] = ["–", "–"]
        if not np.isnan(row["low"]):
            expected = figure(row["expected"]), f"{low}–{high}"
            verdict = [expected, "held" if row["passed"] else "FAILED"]
        rows[name[0].upper() + name[1:]] = [value, *verdict]
    columns = ["Found", "Expected, and 95% range", "Outcome"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("Test")
