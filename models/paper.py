"""The model of Opitz (2016), written in PyMC with ``bl.Model``'s own default priors.

    python models/paper.py [FOLDER]

It gives the posterior of ``bl.Model.paper(records, bl.WeibullTail("1 + dist_sea_km"),
bl.Matern(anisotropic=True))``, and is a start for a model of your own.
"""

from pathlib import Path

import numpy as np
import pymc as pm
import xarray as xr
from common import load

import bayeslaplace as bl


def add_model(records: xr.DataArray, covariate: str, correlation: bl.CorrelationFamily) -> None:
    """Inside a ``pm.Model``."""
    data, column = bl.model_data(records), records[covariate].to_numpy()
    shape = pm.LogNormal("weibull_shape", np.log(1.5), 1)
    # The records pin down the chance of passing the threshold, so the priors are on that: on the
    # log of its cumulative hazard, which is shape·(log threshold − log scale).
    level = pm.Normal("log_hazard", np.log(-np.log(0.025)), 1)
    slope = pm.Normal("log_hazard_per_sd", 0, 1)
    hazard = level + slope * (data[covariate] - column.mean()) / column.std()
    log_scale = np.log(float(records.quantile(0.975))) - hazard / shape
    field = bl.LaplaceField(correlation.kernel(bl.project(records)))
    field.records("gust", data, shape=shape, log_scale=log_scale, threshold=0.975)


if __name__ == "__main__":
    records, grid = load()
    with pm.Model() as model:
        add_model(records, "dist_sea_km", bl.Matern(anisotropic=True))
    fit = bl.Model.from_pymc(model, inference="two-stage", field="laplace").fit(seed=1)
    print(fit)
    Path("output").mkdir(exist_ok=True)
    fit.plot.map(fit.return_levels(100, at=grid, per="day")).figure.savefig(
        "output/paper-levels.png"
    )
    print("The map of the 100-year level is in output/paper-levels.png.")
    print(fit.check()[["p_value", "passed"]])
