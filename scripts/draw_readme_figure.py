"""Draw docs/images/storm.png, replacing it: a storm and return levels on the simulated network."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import bayeslaplace as bl

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "storm.png"


def main() -> None:
    gusts = bl.simulated_network(seed=1).records
    margins, correlation = bl.WeibullTail(scale="1 + dist_sea_km"), bl.Matern(anisotropic=True)
    fit = bl.Model(gusts, margins, correlation).fit(seed=1)

    x, y = np.mgrid[2:200:4, 2:250:4].reshape(2, -1).astype(float)
    covariates = {"x": ("site", x), "y": ("site", y), "dist_sea_km": ("site", x)}
    grid = xr.Dataset(coords={"site": np.arange(len(x)).astype(str), **covariates})
    day = gusts.sel(time=gusts.mean("site").idxmax())

    figure, axes = plt.subplots(1, 3, figsize=(11.5, 3.9), layout="constrained")
    fit.plot.map(fit.simulate(at=grid, given=day, draws=1, seed=1)[0], given=day, ax=axes[0])
    axes[0].set_title("A storm between the stations", loc="left", size="medium", weight="bold")
    fit.plot.map(fit.return_levels(100, at=grid, draws=500), ax=axes[1])
    fit.plot.return_levels(ax=axes[2])
    figure.savefig(TARGET, dpi=90)


if __name__ == "__main__":
    main()
