"""How far do damaged records, or another unit, move the 50-year levels of the default model?

Each case damages a real network on purpose, fits it, and compares the median levels with those of
the network as it came. Finished fits are kept, so a stopped run resumes.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeslaplace as bl

from .steps import about, network

OUT = Path("output/damaged-records")
STATION = 3
MOST_STATIONS = 24

type Damage = Callable[[xr.DataArray], xr.DataArray]


@dataclass(frozen=True)
class Case:
    """The records go in times ``factor`` plus ``offset``, and the levels are converted back."""

    network: str
    damage: Damage = xr.DataArray.copy
    factor: float = 1.0
    offset: float = 0.0


def at_the_station(change: Callable[[pd.Series, xr.DataArray], pd.Series]) -> Damage:
    def damage(records: xr.DataArray) -> xr.DataArray:
        damaged = records.copy()
        damaged[:, STATION] = change(records[:, STATION].to_series(), records).to_numpy()
        return damaged

    return damage


def wild(value: float, count: int) -> Damage:
    return at_the_station(
        lambda own, _: own.mask(own.index.isin(own.sample(count, random_state=1).index), value)
    )


def only_days(count: int) -> Damage:
    return at_the_station(lambda own, _: own.where(own.notna().cumsum() <= count))


@at_the_station
def missing_in_storms(own: pd.Series, records: xr.DataArray) -> pd.Series:
    storminess = records.mean("site").to_series()
    return own.mask(storminess > storminess.quantile(0.99))


@at_the_station
def clipped(own: pd.Series, _: xr.DataArray) -> pd.Series:
    return own.clip(upper=own.quantile(0.996))


@at_the_station
def summers_only(own: pd.Series, _: xr.DataArray) -> pd.Series:
    return own.where(pd.DatetimeIndex(own.index).month.isin([5, 6, 7, 8]))


@at_the_station
def filled_with_zeros(own: pd.Series, _: xr.DataArray) -> pd.Series:
    return own.mask(np.arange(len(own)) < 3200, 0)


@at_the_station
def dry_days_blank(own: pd.Series, _: xr.DataArray) -> pd.Series:
    return own.where(own > 0)


def present_twice(records: xr.DataArray) -> xr.DataArray:
    return xr.concat([records, records[:, [STATION]].assign_coords(site=["copy"])], "site")


CASES = {
    "one-333": Case("knmi-winter", wild(333, 1)),
    "thirteen-999.9": Case("knmi-winter", wild(999.9, 13)),
    "missing-in-storms": Case("knmi-winter", missing_in_storms),
    "ceiling": Case("knmi-winter", clipped),
    "ten-days": Case("knmi-winter", only_days(10)),
    "one-winter": Case("knmi-winter", only_days(182)),
    "present-twice": Case("knmi-winter", present_twice),
    "may-to-august": Case("germany-gusts", summers_only),
    "filled-with-0": Case("colorado-rain", filled_with_zeros),
    "dry-days-blank": Case("colorado-rain", dry_days_blank),
    "inches": Case("colorado-rain", factor=1 / 25.4),
    "kg-per-m2-s": Case("colorado-rain", factor=1 / 86400),
    "kelvin": Case("germany-heat", offset=273.15),
}


def fitted(name: str, case: Case, method: str) -> dict:
    """The median ``levels`` by station and what was ``discounted``, or the ``refusal``."""
    path = OUT / method / f"{name}.json"
    if not path.exists():
        records, facts = network(case.network), about(case.network)
        records = case.damage(records[:, :MOST_STATIONS]) * case.factor + case.offset
        outcome: dict = {"station": str(records["site"].values[STATION])}
        try:
            model = bl.Model.recommended(records, facts["covariates"], extremes=facts["extreme"])
        except ValueError as error:
            outcome["refusal"] = str(error)
        else:
            fit = model.fit(seed=1, method=method, progressbar=False)
            levels = fit.return_levels(50).squeeze("period").median("sample").to_series()
            outcome["levels"] = ((levels - case.offset) / case.factor).to_dict()
            outcome["discounted"] = fit.discounted[["site", "kind"]].to_numpy().tolist()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(outcome))
    return json.loads(path.read_text())


def compared(name: str, method: str) -> str:
    case = CASES[name]
    clean, damaged = fitted(case.network, Case(case.network), method), fitted(name, case, method)
    if "refusal" in damaged:
        return f"refused: {damaged['refusal']}"
    change = 100 * (pd.Series(damaged["levels"]) / pd.Series(clean["levels"]) - 1)
    station, others = change[damaged["station"]], change.drop(damaged["station"])
    kinds = {
        kind for site, kind in damaged["discounted"] if [site, kind] not in clean["discounted"]
    }
    return (
        f"{'left out' if np.isnan(station) else f'{station:+.1f}%'} at the station, at most "
        f"{others.abs().max():.1f}% at the others; discounted: {', '.join(sorted(kinds)) or 'none'}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=list(CASES), help="by default, all")
    parser.add_argument("--method", choices=["nuts", "map"], default="nuts")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    for name in args.cases or CASES:
        print(f"{name:18} {compared(name, args.method)}", flush=True)


if __name__ == "__main__":
    main()
