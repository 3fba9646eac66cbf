"""The levels of the stations' mean rain, against those counted in the records.

Run it as ``make area-study``. Each network saves its printed figures, and is skipped once done.
"""

import functools
import warnings
from pathlib import Path

import numpy as np

import bayeslaplace as bl

from .steps import about, network, run_steps

NETWORKS = "canaries-rain", "cerrado-rain", "colorado-rain", "germany-rain"
PERIODS = np.array([2, 10])


def compare(name: str) -> None:
    """On the last 40 years, at the stations and on the days that have few gaps."""
    rain = network(name)
    rain = rain[rain["time.year"] > rain["time.year"].max() - 40]
    present = rain.notnull().mean("time")
    rain = rain[:, (present > 0.9 * present.quantile(0.75)).to_numpy()]
    covariates = about(name)["covariates"] or None
    fit = bl.Model.recommended(rain, covariates).fit(seed=1, progressbar=False)
    means = fit.data.mean("site")[fit.data.notnull().mean("site") > 0.85]
    counted = np.quantile(means, 1 - 1 / (PERIODS * fit.records_per_year), method="weibull")
    modelled = fit.areal_return_levels(PERIODS, of="mean", per="day", draws=100).median("sample")
    for period, ours, seen in zip(PERIODS, modelled.to_numpy(), counted, strict=True):
        print(f"{period} years: {ours:.1f} modelled, {seen:.1f} counted, {ours / seen - 1:+.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    steps = {name: functools.partial(compare, name) for name in NETWORKS}
    run_steps(steps, Path("output/area-means"), __doc__)
