"""Hierarchical margins: each station has its own scale and shape, pooled with its neighbours'.

python models/site_effects.py [FOLDER]
"""

from common import interval, load

import bayeslaplace as bl

if __name__ == "__main__":
    records, grid = load()
    margins = bl.WeibullTail("1 + dist_sea_km", site_effects=True, shape_effects=True)
    fit = bl.Model.paper(records, margins, bl.Matern(anisotropic=True)).fit(seed=1)
    print(fit)
    print("100-year levels at the stations, then at new sites, whose exposure is unknown")
    print(interval(fit.return_levels(100).squeeze("period")))
    print(interval(fit.return_levels(100, at=grid.isel(site=slice(5))).squeeze("period")))
