"""How often do the recommended model's 90% intervals hold the truth for a whole network?

Run it as ``make regional-coverage``. It resumes from its output file. The simulator shares no code
with the package, and the truth is counted in a long run of it.
"""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats
from scipy.spatial.distance import cdist

import bayeslaplace as bl

from .coverage import MEMORIES, growth, series
from .simulator import as_sites
from .steps import Rows, run_trials

STATIONS, WIDTH_KM, YEARS = 12, 300, 30
CENTURIES = 100  # from which the truth is counted
CELLS = list(itertools.product(MEMORIES, ("Gaussian", "Laplace")))


@dataclass(frozen=True)
class Network:
    """Each station sends the field through a generalised Weibull law of its own."""

    root: np.ndarray
    memory: float
    field: str
    size: np.ndarray
    scale: np.ndarray
    shape: np.ndarray

    def days(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """On (day, station), on the field's scale."""
        days = self.root @ series(rng, STATIONS, count, self.memory)
        if self.field == "Laplace":
            days *= np.sqrt(-2 * special.log_ndtr(series(rng, 1, count, self.memory)))
        return days.T

    @property
    def margin(self) -> stats.rv_continuous:
        return stats.laplace if self.field == "Laplace" else stats.norm

    def levels(self, on_field: np.ndarray | float) -> np.ndarray:
        return self.size * growth(self.margin.logsf(on_field), self.scale, self.shape)

    def truth(self, wide: float, rng: np.random.Generator) -> tuple[float, float]:
        """The 100-year level anywhere, and the years between days on which a third of the
        stations pass ``wide`` on the field's scale."""
        maxima, hit = [], 0
        for _ in range(CENTURIES):
            days = self.days(100 * 365, rng)
            maxima.append(self.levels(days.reshape(100, 365, -1).max(axis=1)).max(axis=1))
            hit += ((days > wide).sum(axis=1) >= STATIONS / 3).sum()
        return float(np.quantile(maxima, 0.99)), 100 * CENTURIES / hit


def trial(cell: int, number: int) -> Rows:
    (events, field), rng = CELLS[cell], np.random.default_rng([cell, number])
    places = rng.uniform(0, WIDTH_KM, (STATIONS, 2))
    range_km, nugget = np.exp(rng.uniform(5, 6.5)), rng.uniform(0.03, 0.2)
    shared = (1 - nugget) * np.exp(-cdist(places, places) / range_km)
    network = Network(
        root=np.linalg.cholesky(shared + nugget * np.eye(STATIONS)),
        memory=MEMORIES[events],
        field=field,
        size=30 * np.exp(rng.normal(0, 0.1, STATIONS)),
        scale=0.1 * np.exp(rng.normal(0, 0.15, STATIONS)),
        shape=rng.normal(rng.uniform(0.3, 1.3), 0.2, STATIONS),
    )
    dates = pd.date_range("1970-01-01", periods=round(365.25 * YEARS))
    values = network.levels(network.days(len(dates), rng))
    coords = {"time": dates, **as_sites(places).coords}
    records = xr.DataArray(values, dims=("time", "site"), coords=coords)
    fit = bl.Model(records).fit(seed=number, chains=1, draws=400, progressbar=False)

    wide = network.margin.isf(1 / (10 * 365.25))
    levels = dict(zip(records["site"].to_numpy(), network.levels(wide), strict=True))
    answers = {
        "anywhere": fit.areal_return_levels(100, per="year", draws=100, progressbar=False),
        "a third": fit.joint_return_periods(levels, STATIONS // 3, per="day", draws=100),
    }
    rows: Rows = []
    for (name, draws), truth in zip(answers.items(), network.truth(wide, rng), strict=True):
        finite = np.nan_to_num(draws)  # beyond a bounded tail's end, a period is infinite
        low, high = np.quantile(finite, [0.05, 0.95], method="weibull")
        is_unsafe = truth > high if name == "anywhere" else truth < low
        shares = {"covered": float(low <= truth <= high), "unsafe": float(is_unsafe)}
        rows.append({"question": name, "events": events, "field": field} | shares)
    return rows


def main() -> None:
    out = Path("output/regional-coverage.csv")
    rows = run_trials(trial, range(len(CELLS)), 50, out, __doc__)
    for by in ["question", "events", "field"], ["question"]:
        table = rows.groupby(by).agg(
            covered=("covered", "mean"), error=("covered", "sem"), unsafe=("unsafe", "mean")
        )
        print((100 * table).round(1))


if __name__ == "__main__":
    main()
