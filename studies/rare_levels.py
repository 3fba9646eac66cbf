"""How often held-out years pass levels far beyond the records. Run it as ``make rare-study``.

Each network is fitted to every second year, and the other years' maxima are counted; then they
swap. A network saves its counts, and is skipped once done.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslaplace as bl
from bayeslaplace.checks import classic
from bayeslaplace.data.calendar import records_per_year, season_years
from bayeslaplace.model.options import DIRECTIONS

from .steps import DATA, about, network

OUT = Path("output/rare-levels")
PERIODS = np.array([50.0, 200, 1000, 10_000])
FEWEST_YEARS = 4


def counts(name: str) -> pd.DataFrame:
    """On (kind of level, period). The maxima are of the repaired records."""
    facts = about(name)
    sign = DIRECTIONS[facts["extreme"]]
    options = {"covariates": facts["covariates"] or None, "extremes": facts["extreme"]}
    whole = bl.Model.recommended(network(name), **options)
    records, years = whole.data, season_years(sign * whole.data)
    per_year = records_per_year(records["time"])
    maxima = classic.annual_maxima(sign * records.to_numpy(), years, per_year)
    by_ratios = classic.are_amounts(records.to_numpy())
    tables = []
    for half in 0, 1:
        is_fitted = np.unique(years) % 2 == half
        kept = classic.can_be_fitted(maxima[is_fitted], FEWEST_YEARS)
        fitted, held_out = maxima[is_fitted][:, kept], maxima[~is_fitted][:, kept]
        model = bl.Model.recommended(records[years % 2 == half, kept], **options)
        fit = model.fit(seed=1, progressbar=False)
        predictive = fit.predictive_return_levels(PERIODS, per="year")
        median = fit.return_levels(PERIODS, per="year").median("sample")
        levels = {
            "predictive": sign * predictive.transpose("period", "site").to_numpy(),
            "median": sign * median.transpose("period", "site").to_numpy(),
            "pooled GEV": classic.pooled_gev_levels(fitted, PERIODS, by_ratios),
        }
        seen = {kind: (held_out > z[:, None]).sum(axis=(1, 2)) for kind, z in levels.items()}
        expected = np.isfinite(held_out).sum() / PERIODS
        tables.append(pd.DataFrame({"expected": expected, **seen}, PERIODS.astype(int)).T)
    return tables[0] + tables[1]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    names = sorted(path.parent.name for path in DATA.glob("*/about.json"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", choices=names, help="by default, all")
    OUT.mkdir(parents=True, exist_ok=True)
    tables = {}
    for name in parser.parse_args().networks or names:
        if not (path := OUT / f"{name}.csv").exists():
            counts(name).to_csv(path)
        tables[name] = pd.read_csv(path, index_col=0)
        print(name, tables[name].round(1), sep="\n", flush=True)
    print("all", pd.concat(tables).groupby(level=1, sort=False).sum().round(1), sep="\n")
