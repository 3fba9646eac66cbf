"""The paper's model and its parts. A case runs in its own process, and returns what it measured."""

import os
import time
from pathlib import Path

import numpy as np

WINTER = (
    Path(os.getenv("BAYESLAPLACE_DATA") or Path(__file__).resolve().parents[2] / "shared/data")
    / "knmi-winter"
)
QUIET = {"seed": 1, "progressbar": False}


def timed(work) -> tuple[float, object]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def dutch(records=None, **options):
    import bayeslaplace as bl

    if records is None:
        records = bl.read_stations(WINTER / "gusts.csv", stations=WINTER / "stations.csv")
    return bl.Model.paper(
        records, bl.WeibullTail("1 + dist_sea_km"), bl.Matern(anisotropic=True), **options
    )


def _areal_seconds(fit) -> float:
    import bayeslaplace as bl

    grid = bl.read_sites(WINTER / "grid.csv")
    return timed(lambda: fit.areal_return_levels([1, 10, 100, 1000, 10_000], grid))[0]


def _rare_event() -> tuple[np.ndarray, float]:
    import bayeslaplace as bl
    from bayeslaplace.maths.correlation import matern
    from bayeslaplace.maths.correlation_matrix import Correlation

    places = bl.project(bl.read_sites(WINTER / "grid.csv"))
    return Correlation(lambda h: matern(h, 0.25), 6647, 1.5, 55).among(places), 15.8


def rare_ours() -> dict:
    import bayeslaplace as bl

    scale, level = _rare_event()
    bl.exceedance_probability(np.eye(2), 1)
    seconds, estimate = timed(lambda: bl.exceedance_probability(scale, level, rtol=0.02))
    return {
        "seconds": seconds,
        "p": estimate.value,
        "relative error": estimate.error / estimate.value,
    }


def rare_baseline() -> dict:
    """Neither method finishes in minutes, so both are timed on part of the work and scaled up."""
    from scipy import stats

    import bayeslaplace as bl

    scale, level = _rare_event()
    p, rng = float(bl.exceedance_probability(scale, level, rtol=0.02)), np.random.default_rng(0)
    root = np.linalg.cholesky(scale).astype("f4").T

    def plain() -> int:
        return sum(
            (
                (rng.standard_normal((5000, len(root)), "f4") @ root).max(axis=1)
                * rng.rayleigh(size=5000)
                > level
            ).sum()
            for _ in range(100)
        )

    monte_carlo = timed(plain)[0] / 500_000 / (p * 0.02**2)
    scales, step = np.linspace(2.8, 5.8, 7, retstep=True)

    def quadrature(seed: int) -> float:
        normal = stats.multivariate_normal(cov=scale, seed=seed, maxpts=10_000)
        return step * sum(
            stats.rayleigh.pdf(y) * (1 - normal.cdf(np.full(len(root), level / y))) for y in scales
        )

    seconds, runs = timed(lambda: np.array([quadrature(seed) for seed in range(4)]))
    error = np.sqrt(np.mean((runs / p - 1) ** 2))
    by_cdf = seconds / 4 * (error / 0.02) ** 2
    return {
        "seconds": min(monte_carlo, by_cdf),
        "Monte Carlo": monte_carlo,
        "SciPy": by_cdf,
        "SciPy's error as run": error,
    }


AXIS, REACH = 2.5 * np.arange(100), 400.0
POINTS = np.stack(np.meshgrid(AXIS, AXIS, indexing="ij"), axis=-1).reshape(-1, 2)
STATIONS = np.random.default_rng(0).uniform(0, 250, (35, 2))


def _covariance_error(residuals: np.ndarray) -> dict:
    """Simulated over exact mean squared increments of the Gaussian residual, less 1, by lag."""
    from scipy.spatial.distance import cdist

    across = np.exp(-cdist(STATIONS, POINTS) / REACH)
    explained = np.linalg.solve(
        np.linalg.cholesky(np.exp(-cdist(STATIONS, STATIONS) / REACH)), across
    )
    fields, explained, errors = residuals.reshape(-1, 100, 100), explained.reshape(-1, 100, 100), {}
    for lag in (1, 4, 16):
        exact = (
            2 * (1 - np.exp(-AXIS[lag] / REACH))
            - ((explained[:, lag:] - explained[:, :-lag]) ** 2).sum(0).mean()
        )
        ratios = ((fields[:, lag:] - fields[:, :-lag]) ** 2).mean(axis=(1, 2)) / exact
        errors[f"error at {AXIS[lag]:g} km"] = ratios.mean() - 1
        errors[f"its se at {AXIS[lag]:g} km"] = ratios.std() / np.sqrt(len(ratios))
    return errors


def fields_ours() -> dict:
    from bayeslaplace.maths.correlation import exponential
    from bayeslaplace.maths.correlation_matrix import Correlation
    from bayeslaplace.maths.fields import GAUSSIAN
    from bayeslaplace.maths.simulation import draw_field

    model, rng, given = (
        Correlation(exponential, REACH),
        np.random.default_rng(1),
        (STATIONS, np.zeros(35)),
    )
    draw_field(GAUSSIAN, model, POINTS[:1600], 1, rng, *given)
    seconds, fields = timed(lambda: draw_field(GAUSSIAN, model, POINTS, 100, rng, *given))
    return {"seconds": seconds, **_covariance_error(fields)}


def fields_gstools() -> dict:
    import gstools

    def work() -> np.ndarray:
        kriging = gstools.krige.Simple(
            gstools.Exponential(dim=2, len_scale=REACH), STATIONS.T, np.zeros(35)
        )
        generator = gstools.CondSRF(kriging)
        generator.set_pos(POINTS.T)
        return np.array([generator(seed=seed).copy() for seed in range(100)])

    seconds, fields = timed(work)
    return {"seconds": seconds, **_covariance_error(fields)}


def fine_grid() -> dict:
    import bayeslaplace as bl

    fit, grid = dutch().fit(method="map", seed=1), bl.make_grid(WINTER / "netherlands.geojson", 1)
    grid = grid.assign_coords(dist_sea_km=bl.distance_to_coast(grid, WINTER / "coastline.csv"))
    seconds, _ = timed(
        lambda: fit.simulate(grid, fit.data.sel(time="2007-01-18"), draws=100, seed=1)
    )
    return {"seconds": seconds, "points": grid.sizes["site"]}


def predictions() -> dict:
    import bayeslaplace as bl

    fit, grid = dutch().fit(method="map", seed=1), bl.read_sites(WINTER / "grid.csv")
    return {
        "areal levels": _areal_seconds(fit),
        "500 Kyrills": timed(
            lambda: fit.simulate(grid, fit.data.sel(time="2007-01-18"), draws=500, seed=1)
        )[0],
        "check": timed(fit.check)[0],
    }


def losses(years: int = 100_000) -> dict:
    """Of the default catalogue at 1,000 places in the Netherlands, on two threads."""
    import bayeslaplace as bl

    records = bl.read_stations(WINTER / "gusts.csv", stations=WINTER / "stations.csv")
    fit = bl.Model.recommended(records.where(records < 64), "dist_sea_km").fit(**QUIET)
    grid = bl.make_grid(WINTER / "netherlands.geojson", 5)
    sites = grid.isel(site=np.linspace(0, grid.sizes["site"] - 1, 1000).astype(int))
    sites = sites.assign_coords(dist_sea_km=bl.distance_to_coast(sites, WINTER / "coastline.csv"))

    def work():
        storms = fit.catalogue(years, sites, above=25, seed=1)
        curves = bl.losses(storms, 1.0, lambda gust: ((gust - 25) / 50).clip(0, 1) ** 3)
        return curves.compute(num_workers=2)

    seconds, curves = timed(work)
    return {"seconds": seconds, "storms": curves["event_loss"].count(), "AAL": curves["aal"]}


def start_up() -> dict:
    import subprocess
    import sys

    commands = {"import": ["-c", "import bayeslaplace"], "--help": ["-m", "bayeslaplace", "--help"]}
    return {
        n: timed(lambda c=c: subprocess.run([sys.executable, *c], check=True, capture_output=True))[
            0
        ]
        for n, c in commands.items()
    }
