"""The large-region model: what it recovers from simulated data, and its figures on KNMI's records.

Each fit has thousands of latent variables, so this takes a while: ``make large-region-study``.
"""

import argparse
import sys
import time
from pathlib import Path

import arviz as az
import numpy as np
import xarray as xr
from scipy import special

import bayeslaplace as bl

from . import dutch_gusts
from .simulator import Truth

sys.path.insert(0, str(Path(__file__).parents[1] / "models"))
import large_region as variant
from common import THRESHOLD, rayleigh_of

QUIET = {"random_seed": 1, "progressbar": False}


def recovery(sizes: tuple = ((600.0, None), (1e7, 6000.0))) -> None:
    import pymc as pm

    rng = np.random.default_rng(1)
    places, truth = rng.uniform(0, 1000, (12, 2)), Truth(range_km=800)
    basis = variant.Waves.around(places)
    for size, guess in sizes:
        x = variant.Process(basis.at(places, size), truth.correlation(places)).simulate(
            1200, np.random.default_rng(2)
        )
        model = variant.build(x, places, basis, guess)
        idata = pm.sample(
            300, tune=250, chains=1, model=model, var_names=variant.PARAMETERS, **QUIET
        )
        print(f"true storm size {size:g} km; range 800, smoothness 1, ratio 1.6, bearing 60")
        print(az.summary(idata, var_names=variant.PARAMETERS, ci_prob=0.9).to_string())


def event_scores(
    process: variant.Process, events: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Each event's log copula density, by importance sampling about the mode of its weights."""
    waves, precision = process.waves, np.linalg.inv(process.correlation)
    count = waves.shape[1]

    def log_joint(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        g = weights @ waves.T
        y = rayleigh_of(g)
        pulls = (events / y) @ precision * events / y
        slope = np.exp((y**2 - g**2) / 2) / np.sqrt(2 * np.pi) / y**2
        value = -0.5 * (pulls.sum(-1) + (weights**2).sum(-1)) - np.log(y).sum(-1)
        return value, ((pulls - 1) * slope) @ waves - weights

    mode = np.zeros((len(events), count))
    for _ in range(25):
        gradient = log_joint(mode)[1]
        changes = log_joint(mode + 1e-5 * np.eye(count)[:, None])[1] - gradient
        sizes, axes = np.linalg.eigh(-np.moveaxis(changes, 0, 1) / 1e-5)
        roots = axes / np.sqrt(np.abs(sizes).clip(0.5))[:, None]
        step = np.einsum("eij,ekj,ek->ei", roots, roots, gradient)
        tries = mode + np.array([1, 0.3, 0.1, 0])[:, None, None] * step / np.maximum(
            np.linalg.norm(step, axis=1, keepdims=True), 1
        )
        mode = tries[log_joint(tries)[0].argmax(axis=0), np.arange(len(events))]
    normals = rng.standard_normal((200, *mode.shape))
    logs = log_joint(mode + np.einsum("eij,sej->sei", roots, normals))[0] + 0.5 * (normals**2).sum(
        -1
    )
    constant = 0.5 * (np.linalg.slogdet(precision)[1] - len(precision) * np.log(2 * np.pi))
    density = (
        special.logsumexp(logs, axis=0) - np.log(len(logs)) + np.linalg.slogdet(roots)[1] + constant
    )
    return density + (np.abs(events) + np.log(2)).sum(axis=1)


def held_out(fit: bl.Fit, idata: xr.DataTree, basis: variant.Waves) -> None:
    """The dependence score without each of ten folds of winters, by importance sampling."""
    from bayeslaplace.checks.held_out import assign_folds, held_out_scores

    rng, problem = np.random.default_rng(0), fit._posterior.problem
    x, folds = bl.to_laplace(fit.data).to_numpy(), assign_folds(problem, 10)
    stormy, places = (x > THRESHOLD).any(axis=1), bl.project(fit.data)
    points = variant.sobol_points(2**15, len(basis.frequencies) + len(places), 1)
    daily = []
    for process in variant.processes(idata, basis, places, 40):
        calm = variant.calm_chance(
            process.waves, np.linalg.cholesky(process.correlation), len(places), points
        )
        daily.append(np.full(len(x), np.log(calm.eval(mode="FAST_COMPILE"))))
        daily[-1][stormy] = event_scores(process, x[stormy], rng)
    terms = np.array(daily)
    log_weights = special.log_softmax(-terms @ (folds[:, None] == np.arange(10)), axis=0)
    scores = special.logsumexp(terms + log_weights[:, folds], axis=0)
    gains = np.bincount(
        problem.blocks,
        scores - held_out_scores(fit._posterior, folds, False, None, 0).daily["dependence"],
    )
    print(f"held-out gain: {gains.sum():.0f} ± {gains.std() * len(gains) ** 0.5:.0f}")
    print(f"in sample it is {(terms.mean(axis=0) - scores).sum():.0f} more")


def dutch() -> None:
    fit, grid, path = (
        dutch_gusts.fitted("paper"),
        dutch_gusts.grid(),
        dutch_gusts.OUT / "large region.nc",
    )
    basis = variant.Waves.around(bl.project(fit.data))
    if not path.exists():
        wall, cpu = time.perf_counter(), time.process_time()
        idata = variant.sample(fit.data, basis, **variant.RUN | QUIET)
        print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
        print(f"{int(idata.sample_stats['diverging'].sum())} divergences", flush=True)
        xr.DataTree.from_dict({"posterior": idata.posterior.to_dataset().drop_attrs()}).to_netcdf(
            path
        )
    idata = xr.open_datatree(path).load()
    print(az.summary(idata, var_names=variant.PARAMETERS, round_to=4).to_string())
    draws = variant.processes(idata, basis, bl.project(grid, fit.data), 100)
    dutch_gusts.show("areal, 100 years", variant.areal_levels(fit, draws, grid, [100], seed=1))
    held_out(fit, idata, basis)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", choices=["recovery", "dutch"], help="by default, both")
    for step in parser.parse_args().steps or ["recovery", "dutch"]:
        {"recovery": recovery, "dutch": dutch}[step]()
