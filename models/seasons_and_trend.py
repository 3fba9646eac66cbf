"""A scale that follows the time of year and a trend, with a random effect per season.

    python models/seasons_and_trend.py [FOLDER]

Any coordinate on ``time``, such as a climate index, can join the formula.
"""

from common import interval, load

import bayeslaplace as bl

if __name__ == "__main__":
    records, _ = load()
    margins = bl.WeibullTail("1 + dist_sea_km + harmonics(1) + year", season_effects=True)
    fit = bl.Model.paper(records, margins, bl.Matern(anisotropic=True)).fit(seed=1)
    print(fit)
    last = int(records["time"].dt.year.max())
    print(f"100-year levels in the climate of {last}")
    print(interval(fit.return_levels(100, when={"year": last}).squeeze("period")))
    print("The chance of 40 m/s in the five years after it")
    print(interval(fit.exceedance_risk(40, years=5, start=last + 1).squeeze("level")))
