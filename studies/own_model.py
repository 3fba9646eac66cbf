"""Do the intervals of a PyMC model of one's own cover the truth? Run it as ``make own-study``.

The model has a trend and a Gaussian process in its log scale. Each simulated network draws both
from the model's priors, and has storms that last, in whole m/s. Each finished network is one file,
so a stopped study resumes.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data.atomic import atomic_path
from bayeslaplace.model.spec import Spec

from .simulator import Truth, as_sites, network

TRUTH, STATIONS = Truth(ratio=1.0, slope=0.0), 12
PLACES = np.random.default_rng(3).uniform(0, 250, (STATIONS, 2))


def example(gusts: xr.DataArray) -> pm.Model:
    with pm.Model() as own:
        data = bl.model_data(gusts)
        shape = pm.LogNormal("shape", 0.7, 0.3)
        gp = pm.gp.HSGP([6, 6], c=2.0, cov_func=0.1**2 * pm.gp.cov.Matern52(2, ls=100))
        trend = pm.Normal("trend", 0, 0.01) * (data["year"] - 2010)
        exposure = gp.prior("exposure", data["places"])
        log_scale = pm.Normal("level", 2.5, 0.5) + exposure + trend[:, None]
        field = bl.LaplaceField(bl.MaternKernel(pm.LogNormal("range_km", 7, 1), 0.5))
        field.records("gust", data, shape=shape, log_scale=log_scale, threshold=0.975)
    return own


def world(number: int) -> tuple[xr.DataArray, np.ndarray, dict[str, float]]:
    """The records, an unseen site, and the truth. The surface is the exact Matérn process."""
    rng = np.random.default_rng([3, number])
    site, trend = rng.uniform(25, 225, (1, 2)), rng.normal(0, 0.005)
    places = np.vstack([PLACES, site])
    h = np.sqrt(5) * np.linalg.norm(places[:, None] - places, axis=-1) / 100
    surface = rng.multivariate_normal(np.zeros(len(h)), 0.1**2 * (1 + h + h**2 / 3) * np.exp(-h))
    gusts = network(300_000 + number, TRUTH, places=PLACES, memory=0.6)
    years = gusts["time.year"].to_numpy()[:, None] - 2010
    level = TRUTH.site_level(site, 100)[0] * np.exp(surface[-1] + 10 * trend)
    records = gusts.copy(data=np.round(gusts.to_numpy() * np.exp(surface[:-1] + trend * years)))
    return records, site, {"trend": trend, "100-year level at an unseen site": level}


def with_records(model: bl.Model, records: xr.DataArray) -> bl.Model:
    """The same PyMC model on other values, which saves compiling it for every network."""
    spec, other = model._spec, object.__new__(bl.Model)
    other._spec, other._notes = Spec.of(records, spec.options, spec.user_model), []
    other._discounted = model.discounted
    return other


def one_network(model: bl.Model, number: int) -> list[dict]:
    records, site, truths = world(number)
    run = {"draws": 400, "tune": 100, "chains": 1, "cores": 1, "progressbar": False}
    fit = with_records(model, records).fit(seed=number, **run)
    found = (
        fit.idata.posterior["trend"],
        fit.return_levels(100, as_sites(site, "g"), when={"year": 2020}, per="day"),
    )
    rows = []
    for (name, truth), draws in zip(truths.items(), found, strict=True):
        low, high = np.quantile(draws, [0.05, 0.95], method="weibull")
        rows.append(
            {"quantity": name, "covered": low <= truth <= high, "truth above": high < truth}
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=100)
    parser.add_argument("--out", type=Path, default=Path("output/own-model"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    model = bl.Model.from_pymc(example(world(0)[0]), inference="two-stage", field="laplace")
    rows = []
    for number in range(args.networks):
        if not (path := args.out / f"{number}.json").exists():
            with atomic_path(path, overwrite=True) as draft:
                draft.write_text(json.dumps(one_network(model, number), default=bool))
        rows += json.loads(path.read_text())
    print(f"90% intervals over {args.networks} simulated networks, in percent")
    print((100 * pd.DataFrame(rows).groupby("quantity").mean()).round(1).to_string())


if __name__ == "__main__":
    main()
