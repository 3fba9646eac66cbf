"""Do two halves of a real record agree on regional answers, as closely as their intervals say?

Run it as ``make halves-study``. It resumes from its output file. Real records have no known truth,
but the 90% interval of the halves' difference should hold 0. An error that both share stays unseen.
"""

from pathlib import Path

import numpy as np
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data.calendar import season_years
from bayeslaplace.model.options import DIRECTIONS

from .steps import DATA, Rows, about, network, run_trials

MOST_YEARS, DRAWS = 40, 100


def halves(name: str, rng: np.random.Generator) -> list[xr.DataArray]:
    """Of the latest years, split at random, at the stations that were open for most of them."""
    records = network(name)
    years = season_years(DIRECTIONS[about(name)["extreme"]] * records)
    latest = np.unique(years)[-MOST_YEARS:]
    present = records[np.isin(years, latest)].count("time").to_numpy()
    kept = present > 0.9 * np.quantile(present, 0.75)
    parts = np.array_split(rng.permutation(latest), 2)
    return [records[np.isin(years, part), kept] for part in parts]


def trial(name: str, number: int) -> Rows:
    facts = about(name)
    options = {"covariates": facts["covariates"] or None, "extremes": facts["extreme"]}
    fits = [
        bl.Model.recommended(half, **options).fit(seed=number, progressbar=False)
        for half in halves(name, np.random.default_rng([number, *name.encode()]))
    ]
    of_each = [fit.return_levels(10, per="day").median("sample").squeeze("period") for fit in fits]
    # Screening may leave a station out of one half.
    levels = xr.concat(of_each, "half", join="inner").mean("half").to_series().to_dict()
    third, area = -(-len(levels) // 3), {"over": list(levels), "progressbar": False}
    answers = {
        "anywhere": [fit.areal_return_levels(100, per="year", draws=DRAWS, **area) for fit in fits],
        "a third": [
            fit.joint_return_periods(levels, third, per="day", draws=DRAWS) for fit in fits
        ],
    }
    rows: Rows = []
    for question, both in answers.items():
        first, second = map(np.ravel, both)
        # Comparisons, since a period may be infinite; ties count half.
        above = (np.mean(first[:, None] > second) + np.mean(first[:, None] >= second)) / 2
        rows.append({"network": name, "question": question, "agree": float(0.05 < above < 0.95)})
    return rows


def main() -> None:
    names = sorted(path.parent.name for path in DATA.glob("*/about.json"))
    rows = run_trials(trial, names, 2, Path("output/halves.csv"), __doc__)
    by_network = rows.pivot_table("agree", "network", "question")
    print((100 * by_network.agg(["mean", "sem"])).round(1))


if __name__ == "__main__":
    main()
