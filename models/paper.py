"""The model of Opitz (2016), written from the building blocks.

    python models/paper.py [FOLDER]

Like the paper's likelihood, it takes stations and days as independent facts, so its intervals
are too narrow. ``bl.Model`` fits the same model with calibrated ones.
"""

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from common import THRESHOLD, load

import bayeslaplace as bl


def build(records: xr.DataArray) -> pm.Model:
    above = float(records.quantile(0.975))
    # Equal records at one station share a term, which makes the margins a hundred times faster.
    cells = records.clip(min=above).to_series().dropna().groupby("site").value_counts()
    inland = records["dist_sea_km"].sel(site=cells.index.get_level_values(0).to_numpy()).to_numpy()

    with pm.Model() as model:
        shape = pm.LogNormal("weibull_shape", np.log(2), 0.7)
        # The data pin down the chance of exceeding, so that is sampled rather than the scale.
        hazard = pm.Normal("log_hazard", np.log(-np.log(0.025)), 1)
        per_100_km = pm.Normal("log_scale_per_100_km", 0, 0.5)
        log_scale = np.log(above) - hazard / shape + per_100_km * (inland - inland.mean()) / 100
        tail = bl.CensoredWeibull.dist(shape, pm.math.exp(log_scale), above, resolution=1)
        pm.Potential(
            "margins", pm.logp(tail, cells.index.get_level_values(1).to_numpy()) * cells.to_numpy()
        )

        places = bl.project(records)
        field = bl.LaplaceField(bl.Matern(anisotropic=True).kernel(places))
        field.marginal_likelihood("field", places, bl.to_laplace(records), THRESHOLD)
    return model


if __name__ == "__main__":
    idata = pm.sample(500, model=build(load()[0]), random_seed=1)
    print(az.summary(idata, var_names="~_raw", filter_vars="like"))
