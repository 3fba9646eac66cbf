"""How alike close real stations are, which sets the smallest scale. Run it as ``make pair-study``.

Only networks with some pair under 5 km count. Temperatures have none.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

import bayeslaplace as bl

from .steps import DATA, network

BANDS_KM = [0, 2.5, 5, 10, 20]
FEWEST_DAYS = 1000


def pairs_of(records: pd.DataFrame, km: np.ndarray) -> list[dict]:
    """On the days that both have: how their 0.99 quantiles differ, and how often both pass them."""
    rows = []
    for a, b, distance in zip(*np.triu_indices(records.shape[1], 1), km, strict=True):
        if distance < BANDS_KM[-1] and len(both := records.iloc[:, [a, b]].dropna()) > FEWEST_DAYS:
            levels = both.quantile(0.99)
            is_high = both > levels
            together = is_high.all(axis=1).sum() / is_high.sum().mean()
            difference = abs(np.log(levels.iloc[0] / levels.iloc[1]))
            rows.append({"km": distance, "difference": difference, "together": together})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    found = []
    for path in sorted(DATA.glob("*/records.csv.gz")):
        # Close gauges on rivers differ by their catchments, not by their weather.
        if not path.parent.name.endswith("flow"):
            records = network(path.parent.name)
            if (km := pdist(bl.project(records))).min() < BANDS_KM[2]:
                pairs = pairs_of(records.to_pandas(), km)
                found += [{"network": path.parent.name, **pair} for pair in pairs]
    table = pd.DataFrame(found)
    print(table.nsmallest(12, "km").round(2).to_string(index=False))
    bands = table.groupby(pd.cut(table["km"], BANDS_KM), observed=False)
    print(bands[["difference", "together"]].agg(["count", "mean", "sem"]).round(2))
