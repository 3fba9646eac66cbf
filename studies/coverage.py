"""How often does the recommended model's 90% interval hold a station's return levels?

Run it as ``make coverage``. It resumes from its output file. The simulator shares no code with the
package: days are a Gaussian AR(1) field, strongly dependent between stations, and sent through a
generalised Weibull law that differs between them.
"""

import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, special
from scipy.spatial.distance import cdist

import bayeslaplace as bl

from .simulator import as_sites
from .steps import Rows, run_trials

STATIONS, WIDTH_KM = 10, 100
MEMORIES = {"a day": 0.0, "three weeks": np.exp(-1 / 21)}
# The daily shape θ, the sd of the stations' log sizes, and their relative scale.
TAILS = {"bounded": (-0.3, 0.1, 0.05), "heavy": (2.2, 0.7, 0.35)}
YEARS = 10, 50
PERIODS = np.array([2, 10, 100])
CELLS = list(itertools.product(MEMORIES, TAILS, YEARS))


def series(rng: np.random.Generator, count: int, days: int, memory: float) -> np.ndarray:
    news = rng.standard_normal((count, days))
    news[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], news)


def growth(log_survival: np.ndarray | float, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The generalised Weibull level with that log chance, in units of a station's size."""
    return 1 + 6 * scale * special.boxcox((1 - log_survival) / 6, shape)


@functools.cache
def normal_levels(events: str) -> np.ndarray:
    """The standard normal levels that one year in each period passes, by brute force."""
    rng = np.random.default_rng(0)
    maxima = [series(rng, 1000, 365, MEMORIES[events]).max(axis=1) for _ in range(200)]
    return np.quantile(maxima, 1 - 1 / PERIODS)


def trial(cell: int, number: int) -> Rows:
    events, tail, years = CELLS[cell]
    rng, (theta, size_sd, spread) = np.random.default_rng([cell, number]), TAILS[tail]
    places = rng.uniform(0, WIDTH_KM, (STATIONS, 2))
    size = np.exp(rng.normal(0, size_sd, STATIONS))
    scale = spread * np.exp(rng.normal(0, 0.15, STATIONS))
    shape = rng.normal(theta, 0.2, STATIONS)

    def level(normal: np.ndarray | float) -> np.ndarray:
        return 30 * size * growth(special.log_ndtr(-normal), scale, shape)

    dates = pd.date_range("1970-01-01", periods=round(365.25 * years))
    correlation = 0.9 * np.exp(-cdist(places, places) / 400) + 0.1 * np.eye(STATIONS)
    field = np.linalg.cholesky(correlation) @ series(rng, STATIONS, len(dates), MEMORIES[events])
    coords = {"time": dates, **as_sites(places).coords}
    records = xr.DataArray(level(field.T), dims=("time", "site"), coords=coords)
    # The margins never learn from the field, so fixing it only saves time.
    fixed = {"correlation": bl.Exponential(range_km=400, nugget=0.1), "field": "gaussian"}
    fit = bl.Model(records, **fixed).fit(seed=number, chains=1, draws=400, progressbar=False)
    low, high = fit.return_levels(PERIODS, per="year").quantile([0.05, 0.95], "sample").to_numpy()
    truth = level(normal_levels(events)[:, None])
    covered, above = ((low <= truth) & (truth <= high)).mean(axis=1), (truth > high).mean(axis=1)
    return [
        {"period": period, "events": events, "tail": tail, "years": years, "covered": c, "above": a}
        for period, c, a in zip(PERIODS, covered, above, strict=True)
    ]


def main() -> None:
    trials = run_trials(trial, range(len(CELLS)), 100, Path("output/coverage.csv"), __doc__)
    rows = trials.groupby(["period", "events", "tail", "years"])
    table = rows.agg(covered=("covered", "mean"), error=("covered", "sem"), above=("above", "mean"))
    print((100 * table).round(1))


if __name__ == "__main__":
    main()
