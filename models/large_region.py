"""A region wider than its storms: the storm scale varies in space.

    python models/large_region.py [FOLDER]

Y(s) = rayleigh_of(g(s)), where g is a smooth standard Gaussian field made of a few cosine waves.
Each site is still exactly Laplace; near sites share a storm, and distant ones do not. As
``storm_size_km`` grows, this becomes the Laplace field.

The margins come from a calibrated fit. The dependence likelihood here takes days as independent
and ranks as exact, so the intervals of its own parameters are too narrow, by up to about half.
"""

from dataclasses import dataclass

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from common import MARGINS, THRESHOLD, exceeding_pairs, interval, load, rayleigh_of
from scipy import special, stats

import bayeslaplace as bl

PARAMETERS = ["storm_size_km", "range_km", "smoothness", "anisotropy_ratio", "anisotropy_bearing"]
RUN = {"draws": 700, "tune": 250, "chains": 4}


@dataclass(frozen=True)
class Waves:
    """Cosines on a box around the stations. More per side resolve smaller storms, more slowly."""

    corner: np.ndarray
    frequencies: np.ndarray

    @classmethod
    def around(cls, places: np.ndarray, per_side: int = 4) -> "Waves":
        width, orders = np.ptp(places, axis=0), np.mgrid[:per_side, :per_side].reshape(2, -1).T
        orders = orders[orders.sum(axis=1) < per_side + 1]
        return cls(places.min(axis=0) - 0.1 * width, np.pi * orders / (1.2 * width))

    def amplitudes(self, size: float) -> np.ndarray:
        """A power law, which keeps every wave alive however large the storms."""
        raw = (1 + (self.frequencies**2).sum(axis=1) * size**2 / 8) ** -1.5
        return raw / (raw**2).sum() ** 0.5

    def at(self, places: np.ndarray, size: float) -> np.ndarray:
        """Rows of unit length. Their products fall with distance on the scale of ``size``."""
        cosines = np.cos((places - self.corner)[:, None] * self.frequencies)
        rows = (np.sqrt(2) ** (self.frequencies > 0) * cosines).prod(axis=-1) * self.amplitudes(
            size
        )
        return rows / (rows**2).sum(axis=1, keepdims=True) ** 0.5


def calm_chance(
    waves: np.ndarray, root: np.ndarray, sites: int, points: np.ndarray
) -> pt.TensorVariable:
    """P(no site exceeds) on fixed points, with W's level over all sites integrated exactly."""
    direction = pt.linalg.solve_triangular(root, np.ones(sites), lower=True)
    sharpness, count = pt.sqrt(direction @ direction), points.shape[1] - sites
    rest = points[:, count:] @ (sharpness * root - direction / sharpness).T
    room = (sharpness * THRESHOLD / rayleigh_of(points[:, :count] @ waves.T) - rest).min(axis=1)
    return (pt.erfc(-room / np.sqrt(2)) / 2).mean()


def sobol_points(count: int, dimensions: int, seed: int) -> np.ndarray:
    return special.ndtri(stats.qmc.Sobol(dimensions, rng=seed).random(count) + 2.0**-31)


def build(
    x: np.ndarray, places: np.ndarray, basis: Waves, guess_km: float | None = None
) -> pm.Model:
    """``x`` holds complete records on the Laplace scale.

    ``guess_km`` is a guess at the storm size, by default the network's width. It changes only the
    mixing: if the size drifts far above it, the chains stick, so run again with a larger one.
    """
    if np.isnan(x).any():
        raise ValueError("This model needs complete days: use records.dropna('time').")
    events, count = x[(x > THRESHOLD).any(axis=1)], len(basis.frequencies)
    width = np.ptp(places, axis=0).max()
    # The data pin down the strong waves, so those are centred.
    centring = 1 / (1 + (0.14 / basis.amplitudes(guess_km or width)) ** 2)
    with pm.Model() as model:
        # Chains start from small storms: from large ones the other waves take very long to wake.
        size = pm.LogNormal("storm_size_km", np.log(width), 1.5, initval=width / 3)
        root = pt.linalg.cholesky(bl.Stable(anisotropic=True).kernel(places)(places))
        waves = basis.at(places, size)
        spread = basis.amplitudes(size) ** centring
        weights = pm.Normal("weights", 0, spread, shape=(len(events), count)) / spread
        y = rayleigh_of(weights @ waves.T)
        pm.Potential(
            "events", pm.logp(pm.MvNormal.dist(chol=root), events / y).sum() - pt.log(y).sum()
        )
        calm = calm_chance(waves, root, len(places), sobol_points(1024, count + len(places), 0))
        pm.Potential("calm", (len(x) - len(events)) * pt.log(calm))
    return model


@dataclass(frozen=True)
class Process:
    """One posterior draw at some places."""

    waves: np.ndarray
    correlation: np.ndarray

    def normals(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        g = rng.standard_normal((size, self.waves.shape[1])) @ self.waves.T
        return g, rng.standard_normal(g.shape) @ np.linalg.cholesky(self.correlation).T

    def simulate(self, days: int, rng: np.random.Generator) -> np.ndarray:
        """Days on the Laplace scale; ``fit.theory.in_data_units`` turns them into gusts."""
        g, w = self.normals(days, rng)
        return rayleigh_of(g) * w

    def exceeding(
        self, sites: np.ndarray, levels: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Which sites exceed their levels, on days when each of ``sites`` in turn does."""
        (g, w), rows = self.normals(len(sites), rng), np.arange(len(sites))
        g_there, w_there = exceeding_pairs(levels[sites], rng)
        g += (g_there - g[rows, sites])[:, None] * (self.waves[sites] @ self.waves.T)
        w += (w_there - w[rows, sites])[:, None] * self.correlation[sites]
        return rayleigh_of(g) * w > levels

    def tail_correlation(
        self, quantile: float, rng: np.random.Generator, size: int = 5000
    ) -> np.ndarray:
        """λ_u between the first place and each one, to within 0.5/√size."""
        levels = np.full(len(self.waves), stats.laplace.ppf(quantile))
        return self.exceeding(np.zeros(size, int), levels, rng).mean(axis=0)

    def log_any(
        self, levels: np.ndarray, rng: np.random.Generator, size: int = 1000
    ) -> tuple[float, float]:
        """log P(some site exceeds its level), and the error of that logarithm."""
        sites = rng.choice(len(levels), size, p=special.softmax(-levels))
        shares = 1 / self.exceeding(sites, levels, rng).sum(axis=1)
        return special.logsumexp(-levels) + np.log(shares.mean() / 2), stats.sem(
            shares
        ) / shares.mean()


def processes(idata: xr.DataTree, basis: Waves, places: np.ndarray, draws: int) -> list[Process]:
    values = np.column_stack([idata.posterior[name].to_numpy().ravel() for name in PARAMETERS])
    p = pt.dvector()
    matrix = bl.StableKernel(p[1], p[2], ratio=p[3], bearing=p[4])(places)
    chosen = values[np.arange(draws) * len(values) // draws]
    return [
        Process(basis.at(places, row[0]), matrix.eval({p: row}, mode="FAST_COMPILE"))
        for row in chosen
    ]


def areal_levels(
    fit: bl.Fit, draws: list[Process], grid: xr.Dataset, periods: list[float], seed: int
) -> xr.DataArray:
    """Each draw of the field, with a draw of the fit's margins, on a ladder of levels."""
    rng, wanted = np.random.default_rng(seed), np.log(fit.records_per_year * np.array(periods))
    lowest = fit.return_levels([min(periods), 1000 * max(periods)], grid, draws=len(draws)).max(
        "site"
    )
    ladder = np.linspace(float(lowest[:, 0].min()), float(lowest[:, 1].mean()), 8)
    site_periods = fit.return_periods(ladder, grid, draws=len(draws)).to_numpy()
    levels, errors = [], []
    for draw, thresholds in zip(
        draws, np.log(fit.records_per_year * site_periods / 2), strict=True
    ):
        logs, relative = np.transpose([draw.log_any(row, rng) for row in thresholds])
        levels.append(np.interp(wanted, -logs, ladder, left=np.nan, right=np.nan))
        errors.append(np.interp(wanted, -logs, relative / -np.gradient(logs, ladder)))
    dims = ("sample", "period")
    return xr.DataArray(levels, {"period": periods, "mc_error": (dims, errors)}, dims)


def sample(
    records: xr.DataArray, basis: Waves, guess_km: float | None = None, **options: object
) -> xr.DataTree:
    model = build(bl.to_laplace(records).to_numpy(), bl.project(records), basis, guess_km)
    return pm.sample(model=model, var_names=PARAMETERS, **options)


if __name__ == "__main__":
    records, grid = load()
    fit = bl.Model(records, MARGINS, bl.Matern(anisotropic=True)).fit(seed=1)
    basis = Waves.around(bl.project(records))
    # The simulated records have one storm scale for the whole region.
    guess_km = 2000 if records.name == "simulated_gust" else None
    idata = sample(records, basis, guess_km, **RUN, random_seed=1)
    print(
        az.summary(idata, var_names=PARAMETERS),
        "\ndivergences:",
        int(idata.sample_stats["diverging"].sum()),
    )
    if az.rhat(idata)["storm_size_km"] > 1.01:
        print("NOT CONVERGED: run again with guess_km near the storm size above, or more draws.")
    line, rng = (
        np.linspace(bl.project(records).min(axis=0), bl.project(records).max(axis=0), 8),
        np.random.default_rng(1),
    )
    shares = [draw.tail_correlation(0.99, rng) for draw in processes(idata, basis, line, 100)]
    coords = {"km": np.hypot(*(line - line[0]).T).round()}
    print("λ at u = 0.99 along the region's diagonal")
    print(interval(xr.DataArray(shares, coords, ("sample", "km"))))
    levels = areal_levels(
        fit, processes(idata, basis, bl.project(grid, records), 100), grid, [10, 100], seed=1
    )
    print(f"Areal return levels, each ± {float(levels['mc_error'].mean()):.2f}\n{interval(levels)}")
