"""Simulation-based calibration of LaplaceField's censored likelihood, with known margins.

If the likelihood and the sampler are right, a parameter drawn from the prior has a uniform rank
among the draws of its own posterior. Run it as ``make sbc``.
"""

import argparse

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from scipy import stats

import bayeslaplace as bl

from .simulator import Truth, survival_chances

DAYS, KEPT, THINNING, BINS = 400, 39, 5, 8
PLACES = np.random.default_rng(0).uniform(0, 250, (8, 2))
NAMES = ["range_km", "power", "ratio"]


def ranks(replications: int, seed: int = 1) -> pd.DataFrame:
    with pm.Model() as model:
        range_km, power = pm.LogNormal("range_km", np.log(300), 0.5), pm.Uniform("power", 0.5, 1.5)
        kernel = bl.StableKernel(range_km, power, ratio=pm.Uniform("ratio", 1, 3), bearing=60)
        days = pm.Data("days", np.ones((DAYS, len(PLACES))))
        bl.LaplaceField(kernel).marginal_likelihood("x", PLACES, days, np.log(20), points=1024)
    compiled, rng, rows = nutpie.compile_pymc_model(model), np.random.default_rng(seed), []
    for number in range(replications):
        truth = Truth(
            range_km=rng.lognormal(np.log(300), 0.5),
            power=rng.uniform(0.5, 1.5),
            ratio=rng.uniform(1, 3),
        )
        data = compiled.with_data(
            days=stats.laplace.isf(survival_chances(truth, PLACES, DAYS, rng))
        )
        options = {"chains": 1, "seed": number + 1, "progress_bar": False}
        draws = nutpie.sample(data, draws=KEPT * THINNING, tune=100, **options).posterior
        rows.append(
            [int((draws[name][0, ::THINNING] < getattr(truth, name)).sum()) for name in NAMES]
        )
    return pd.DataFrame(rows, columns=NAMES)


def uniformity(found: pd.DataFrame) -> pd.DataFrame:
    """Each parameter's histogram of ranks, and the χ² test of its flatness."""
    counts = found.apply(lambda column: np.bincount(column * BINS // (KEPT + 1), minlength=BINS)).T
    return counts.assign(p_value=stats.chisquare(counts, axis=1).pvalue)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    print(uniformity(ranks(parser.parse_args().replications)).to_string())
