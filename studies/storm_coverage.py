"""How often the 90% intervals of the options for storms hold the truth: ``make storm-coverage``.

Each simulated network's result is saved, so a study that was stopped goes on where it was.
"""

import argparse
import dataclasses
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods import likelihood_of

from .storm_simulator import Storms, network

OUT = Path("output/storm-coverage")
FIRST_SEED = 200  # lower ones served to develop the method
LASTING = Storms(field_memory=0.5, scale_memory=0.7, slow_share=0.15)
MEMORY = {"lasting": True}
# The truth, the options, and how many networks by default.
CASES = {
    "lasting": (LASTING, MEMORY, 100),
    "varied": (LASTING, MEMORY, 100),
    "drift": (
        dataclasses.replace(LASTING, drift_east_km=200, drift_north_km=-100),
        MEMORY | {"drift": True},
        20,
    ),
    "seasons": (Storms(summer=0.6), {"range_formula": "harmonics(1)"}, 10),
    "none": (Storms(), MEMORY | {"range_formula": "harmonics(1)"}, 5),
}
# In the case "varied" each network draws its truth evenly from these ranges.
RANGES = {
    "field_memory": (0.2, 0.8),
    "scale_memory": (0.3, 0.9),
    "slow_share": (0.05, 0.3),
}


def truth_of(case: str, seed: int) -> Storms:
    rng, ranges = np.random.default_rng(seed), RANGES if case == "varied" else {}
    return dataclasses.replace(CASES[case][0], **{n: rng.uniform(*r) for n, r in ranges.items()})


def model_of(case: str, seed: int) -> bl.Model:
    options, first = CASES[case][1], FIRST_SEED + 1000 * (case == "varied")
    records = network(first + seed, truth_of(case, seed))
    return bl.Model.paper(records, bl.WeibullTail(), bl.Exponential(), inference="pairs", **options)


def one_network(case: str, seed: int) -> pd.DataFrame:
    began, truth = time.process_time(), truth_of(case, seed)
    short = {"chains": 2, "draws": 400, "tune": 250, "target_accept": 0.9}
    fit = model_of(case, seed).fit(seed=seed, cores=1, progressbar=False, **short)
    table = fit.summary(ci_prob=0.9, ci_kind="eti", round_to="none")
    known = dataclasses.asdict(truth) | {
        name: truth.summer * ("cos" in name) for name in table.index if name.startswith("log_range")
    }
    table = table.rename(columns={"eti90_lb": "low", "eti90_ub": "high"})
    table = table[["mean", "sd", "low", "high", "r_hat"]].assign(truth=pd.Series(known))
    return table.dropna(subset="truth").assign(seconds=time.process_time() - began)


def coverage(case: str, networks: int) -> pd.DataFrame:
    tables = []
    for seed in range(networks):
        if not (path := OUT / f"{case}-{seed}.csv").exists():
            one_network(case, seed).to_csv(path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
        tables.append(pd.read_csv(path, index_col=0))
    rows = pd.concat(tables)
    rows["covered"] = (rows["low"] <= rows["truth"]) & (rows["truth"] <= rows["high"])
    columns = dict.fromkeys(["truth", "mean", "low", "high", "seconds"], "median")
    return rows.groupby(level=0, sort=False).agg(columns | {"covered": "mean", "r_hat": "max"})


def dispersed_starts(case: str, networks: int = 2, starts: int = 3) -> float:
    """The furthest that a search from a random start ends from the usual one, in errors."""
    furthest = 0.0
    for seed in range(networks):
        spec, rng = model_of(case, seed)._spec, np.random.default_rng(seed)
        usual = likelihood_of(spec).calibrate_field(1)
        for _ in range(starts):
            start = spec.layout.field.start + rng.uniform(-2, 2, len(spec.layout.field))
            miss = likelihood_of(spec).calibrate_field(1, start).centre
            miss -= usual.centre
            furthest = max(furthest, np.sqrt(miss @ usual.precision @ miss))
    return furthest


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=[*CASES, "starts"], help="by default, all")
    parser.add_argument("--networks", type=int, help="in place of each case's own number")
    args = parser.parse_args()
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)  # R-hat is in the table
    OUT.mkdir(parents=True, exist_ok=True)
    pd.set_option("display.width", 200, "display.max_columns", 20)
    for case in args.cases or [*CASES, "starts"]:
        if case == "starts":
            print(
                f"== dispersed starts end within {dispersed_starts('lasting'):.2f} standard errors"
            )
        else:
            networks = args.networks or CASES[case][2]
            print(f"== {case}, {networks} networks", coverage(case, networks).round(3), sep="\n")
