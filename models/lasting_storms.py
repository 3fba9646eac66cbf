"""Storms that last: a Laplace field that remembers yesterday.

    python models/lasting_storms.py [FOLDER]

The storm scale is Y_t = rayleigh_of(g_t), with g an AR(1) process, so it is exactly Rayleigh each
day. W is AR(1) too, with one memory for its level over the whole region and one for the rest. Each
single day is therefore still the field that ``fit`` describes, and keeps its return levels.

The three memories are fitted to what follows each exceedance day, at the fit's mean correlation.
"""

from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from common import MARGINS, THRESHOLD, exceeding_pairs, interval, load, rayleigh_of
from scipy import signal, special

import bayeslaplace as bl

MEMORIES = ["scale_memory", "level_memory", "local_memory"]


def whitened(correlation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the matrix, and the unit vector that it turns into a shift of all sites alike."""
    root = np.linalg.cholesky(correlation)
    direction = np.linalg.solve(root, np.ones(len(root)))
    return root, direction / np.linalg.norm(direction)


def build(x: xr.DataArray, correlation: np.ndarray) -> pm.Model:
    """``x`` holds the records on the Laplace scale. Only pairs of complete days can be used."""
    tomorrow = x.reindex(time=x["time"] + np.timedelta64(1, "D")).to_numpy()
    pairs = np.stack([x.to_numpy(), tomorrow])
    pairs = pairs[:, (pairs[0] > THRESHOLD).any(axis=1) & np.isfinite(pairs).all(axis=(0, 2))]
    if pairs.shape[1] < 20:
        raise ValueError(
            "Under 20 exceedance days are complete, with their next day: drop gappy stations."
        )
    root, direction = whitened(correlation)
    white = pairs @ np.linalg.inv(root).T
    level = white @ direction
    local = white - level[..., None] * direction
    squares, product = (local**2).sum(axis=-1), (local[0] * local[1]).sum(axis=-1)
    sites = len(root)

    with pm.Model() as model:
        a, b, c = (pm.Uniform(name, -1, 1) for name in MEMORIES)
        g = pm.Normal("g", shape=level.shape)
        pm.Potential(
            "scale",
            pm.logp(pm.Normal.dist(a * g[0], (1 - a**2) ** 0.5), g[1])
            - pm.logp(pm.Normal.dist(), g[1]),
        )
        y = rayleigh_of(g)
        w, q = level / y, squares / y**2
        pm.Potential("today", -0.5 * (w[0] ** 2 + q[0]) - sites * pm.math.log(y).sum(axis=0))
        pm.Potential("level", pm.logp(pm.Normal.dist(b * w[0], (1 - b**2) ** 0.5), w[1]))
        miss = q[1] - 2 * c * product / (y[0] * y[1]) + c**2 * q[0]
        pm.Potential("local", -0.5 * (miss / (1 - c**2) + (sites - 1) * pm.math.log(1 - c**2)))
    return model


def _remembering(noise: np.ndarray, memory: float) -> np.ndarray:
    noise = np.concatenate([noise[:1], np.sqrt(1 - memory**2) * noise[1:]])
    return signal.lfilter([1], [1, -memory], noise, axis=0)


@dataclass(frozen=True)
class Process:
    """One posterior draw."""

    correlation: np.ndarray
    scale_memory: float
    level_memory: float
    local_memory: float

    def simulate(self, days: int, rng: np.random.Generator) -> np.ndarray:
        """Consecutive days on the Laplace scale."""
        root, direction = whitened(self.correlation)
        noise = rng.standard_normal((days, len(root)))
        level = np.outer(noise @ direction, direction)
        white = _remembering(level, self.level_memory) + _remembering(
            noise - level, self.local_memory
        )
        return (
            rayleigh_of(_remembering(rng.standard_normal((days, 1)), self.scale_memory))
            * white
            @ root.T
        )

    def extremal_index(
        self, level: float, rng: np.random.Generator, size: int = 20_000
    ) -> tuple[float, float]:
        """The share of a site's days above a Laplace level that end a storm, and its error."""
        regional = 1 / np.linalg.inv(self.correlation).sum()
        memory = regional * self.level_memory + (1 - regional) * self.local_memory
        g, w = exceeding_pairs(np.full(size, level), rng)
        y = rayleigh_of(rng.normal(self.scale_memory * g, np.sqrt(1 - self.scale_memory**2)))
        ends = special.ndtr((level / y - memory * w) / np.sqrt(1 - memory**2))
        return ends.mean(), ends.std() / np.sqrt(size)


def processes(
    fit: bl.Fit, idata: xr.DataTree, draws: int, at: xr.Dataset | None = None
) -> list[Process]:
    memories = np.column_stack([idata.posterior[name].to_numpy().ravel() for name in MEMORIES])
    chosen = memories[np.arange(draws) * len(memories) // draws]
    return [
        Process(m, *row)
        for m, row in zip(fit.theory.correlation(at, draws=draws).to_numpy(), chosen, strict=True)
    ]


def durations(x: xr.DataArray) -> np.ndarray:
    """The shares of storms, runs of days with an exceedance, that last 1, 2, 3, 4 and more days."""
    days = x["time"][(x > THRESHOLD).any("site")].to_numpy()
    lengths = np.bincount(np.cumsum(np.diff(days, prepend=days[0]) > np.timedelta64(1, "D")))
    return np.bincount(lengths.clip(max=5), minlength=6)[1:] / len(lengths)


def duration_table(x: xr.DataArray, draws: list[Process], seed: int) -> pd.DataFrame:
    """The observed durations, beside 95% predictive bands with and without memory."""
    rng, table = np.random.default_rng(seed), {"observed": durations(x)}
    forgetful = [Process(draw.correlation, 0, 0, 0) for draw in draws]
    for name, each in {"lasting": draws, "independent": forgetful}.items():
        shares = [
            durations(x.copy(data=draw.simulate(len(x), rng) + 0 * x.to_numpy())) for draw in each
        ]
        table[f"{name} low"], table[f"{name} high"] = np.quantile(shares, [0.025, 0.975], axis=0)
    return pd.DataFrame(table, index=pd.Index(["1", "2", "3", "4", "5+"], name="days"))


def storm_periods(
    draws: list[Process], periods: list[float], per_year: float, seed: int
) -> xr.DataArray:
    """The years between storms at a site, for the levels with these periods between days."""
    rng, levels = np.random.default_rng(seed), np.log(per_year * np.array(periods) / 2)
    index, error = np.moveaxis(
        [[draw.extremal_index(u, rng) for u in levels] for draw in draws], -1, 0
    )
    dims = ("sample", "period")
    coords = {
        "period": periods,
        "extremal_index": (dims, index),
        "mc_error": (dims, periods * error / index**2),
    }
    return xr.DataArray(periods / index, coords, dims)


def sample(fit: bl.Fit, **options: object) -> xr.DataTree:
    model = build(bl.to_laplace(fit.data), fit.theory.correlation().mean("sample").to_numpy())
    return pm.sample(model=model, var_names=MEMORIES, **options)


if __name__ == "__main__":
    records, grid = load()
    fit = bl.Model(records, MARGINS, bl.Matern(anisotropic=True)).fit(seed=1)
    idata = sample(fit, chains=4, random_seed=1)
    print(
        az.summary(idata, var_names=MEMORIES),
        "\ndivergences:",
        int(idata.sample_stats["diverging"].sum()),
    )
    draws = processes(fit, idata, 400)
    print(duration_table(bl.to_laplace(records), draws, seed=1).round(3).to_string())
    periods = storm_periods(draws[::4], [0.25, 1, 10, 100], fit.records_per_year, seed=1)
    print("Extremal index", interval(periods["extremal_index"]), sep="\n")
    print("Years between storms, against years between days", interval(periods), sep="\n")
    winter = processes(fit, idata, 1, grid)[0].simulate(182, np.random.default_rng(1))
    gusts = fit.theory.in_data_units(
        xr.DataArray(winter[None], grid.coords, ("sample", "day", "site"))
    )
    highest = gusts.max("site")[0].to_numpy()
    print("The grid's highest gust around a simulated winter's worst day:")
    print(highest[max(highest.argmax() - 3, 0) :][:7].round(1))
