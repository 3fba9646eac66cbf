"""How often do 90% intervals cover the truth? Run it as ``make calibration``.

Each finished network is one file in the output folder, so a stopped study resumes.
"""

import argparse
import functools
import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeslaplace as bl
from bayeslaplace.data.atomic import atomic_path

from .simulator import Truth, UnequalStations, as_sites, network

SCENARIOS: dict[str, dict[str, Any]] = {
    "independent": {},
    "storms": {"memory": 0.6, "rounded": True},
    "gaps": {"memory": 0.6, "rounded": True, "missing": 0.2},
}
UNEQUAL = "unequal"  # fitted with Model.recommended; the others get the paper's model
TRUTH = Truth()
SITE = np.array([[20.0, 125.0]])
REGION = np.mgrid[25:250:50, 25:250:50].reshape(2, -1).T.astype(float)


@functools.cache
def true_values() -> dict[str, float]:
    return {
        "shape": TRUTH.shape,
        "intercept": TRUTH.intercept,
        "slope": TRUTH.slope,
        "range": TRUTH.range_km,
        "smoothness": TRUTH.power,
        "ratio": TRUTH.ratio,
        "bearing": TRUTH.bearing,
        "100-year site level": float(TRUTH.site_level(SITE, 100)[0]),
        "100-year areal level": TRUTH.areal_level(REGION, 100),
    }


def _row(scenario: str, posterior: str, name: str, truth: float, values: Any) -> dict:
    low, high = np.quantile(values, [0.05, 0.95], method="weibull")
    return {
        "scenario": scenario,
        "posterior": posterior,
        "quantity": name,
        "covered": bool(low <= truth <= high),
        "too low": bool(high < truth),
        "z": float((values.mean() - truth) / values.std()),
    }


def unequal_network(number: int, method: str) -> list[dict]:
    """Every station and every point of the grid gives a row, and each areal level one."""
    rng, count = np.random.default_rng([2, number]), 15  # the stream [1, ...] served for tuning
    world = UnequalStations.draw(np.vstack([rng.uniform(0, 250, (count, 2)), REGION]), rng)
    stations, points = world.take(slice(count)), world.take(slice(count, None))
    with warnings.catch_warnings(action="ignore", category=bl.BayesLaplaceWarning):
        fit = bl.Model.recommended(stations.records(rng), "inland_km").fit(
            seed=number, draws=300, tune=80, chains=1, cores=1, progressbar=False, method=method
        )
        rows = []
        for where, part, at in ("", stations, None), (", new sites", points, as_sites(REGION, "g")):
            levels = fit.return_levels(100, at, per="day").squeeze("period").to_numpy().T
            for truth, values in zip(part.site_level(100), levels, strict=True):
                rows.append(_row(UNEQUAL, "adjusted", f"100-year site level{where}", truth, values))
            areal = fit.areal_return_levels(100, at, draws=100, mc_samples=400, per="day")
            name = f"100-year areal level{where}"
            rows.append(_row(UNEQUAL, "adjusted", name, part.areal_level(100), areal))
    return rows


def one_network(scenario: str, number: int, method: str) -> list[dict]:
    """Which intervals cover. The narrow, plain posterior is taken as normal, which saves time."""
    if scenario == UNEQUAL:
        return unequal_network(number, method)
    seed = 100_000 * list(SCENARIOS).index(scenario) + number
    records, rows = network(seed, TRUTH, **SCENARIOS[scenario]), []
    for adjust in (True, False):
        with warnings.catch_warnings(action="ignore", category=bl.BayesLaplaceWarning):
            margins, correlation = bl.WeibullTail("1 + inland_km"), bl.Stable(anisotropic=True)
            fit = bl.Model.paper(records, margins, correlation, adjust=adjust).fit(
                seed=seed,
                draws=300,
                tune=60,
                chains=1,
                progressbar=False,
                method=method if adjust else "map",
            )
            areal = fit.areal_return_levels(
                100, as_sites(REGION, "g"), draws=75, mc_samples=400, per="day"
            )
            site = fit.return_levels(100, as_sites(SITE, "g"), per="day")
        draws = fit.idata["posterior"]
        estimates = [
            draws["weibull_shape"],
            *draws["weibull_log_scale"].transpose("term", ...),
            *(draws[name] for name in ("range_km", "smoothness", "anisotropy_ratio")),
            draws["anisotropy_bearing"],
            site,
            areal,
        ]
        for (name, truth), values in zip(true_values().items(), estimates, strict=True):
            rows.append(_row(scenario, "adjusted" if adjust else "plain", name, truth, values))
    return rows


def _run_and_save(task: tuple[str, int, str, Path]) -> None:
    *arguments, path = task
    rows = one_network(*arguments)  # type: ignore[arg-type]
    with atomic_path(path, overwrite=True) as draft:
        draft.write_text(json.dumps(rows))


def run(
    folder: Path,
    networks: int,
    method: str = "nuts",
    client: Any = None,
    scenarios: Sequence[str] = (*SCENARIOS, UNEQUAL),
    first: int = 0,
) -> pd.DataFrame:
    """Fit the networks that the folder lacks, on a Dask client if there is one."""
    folder.mkdir(parents=True, exist_ok=True)
    tasks = [
        (scenario, number, method, folder.resolve() / f"{method}-{scenario}-{number}.json")
        for number in range(first, first + networks)
        for scenario in scenarios
    ]
    waiting = [task for task in tasks if not task[-1].exists()]
    if client is not None:
        client.gather(client.map(_run_and_save, waiting, pure=False))
    else:
        for count, task in enumerate(waiting, 1):
            _run_and_save(task)
            print(f"{count} of {len(waiting)} networks", end="\r", flush=True)
    return pd.DataFrame([row for task in tasks for row in json.loads(task[-1].read_text())])


def coverage_table(rows: pd.DataFrame) -> pd.DataFrame:
    table = 100 * rows.pivot_table("covered", "quantity", ["scenario", "posterior"], sort=False)
    return pd.concat([table, table.mean().to_frame("mean").T]).round(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=200, help="per scenario")
    every = [*SCENARIOS, UNEQUAL]
    parser.add_argument("--scenarios", nargs="+", choices=every, default=every)
    parser.add_argument("--first", type=int, default=0, help="the first network's number")
    parser.add_argument("--out", type=Path, default=Path("output/calibration"))
    parser.add_argument("--method", choices=["nuts", "map"], default="nuts")
    parser.add_argument("--scheduler", help="address of a Dask scheduler whose workers see --out")
    args = parser.parse_args()
    client = None
    if args.scheduler:
        from distributed import Client

        client = Client(args.scheduler)
    rows = run(args.out, args.networks, args.method, client, args.scenarios, args.first)
    print(f"\nCoverage of 90% intervals over {args.networks} simulated networks per scenario")
    print(coverage_table(rows).to_string())
    levels = rows[rows["quantity"].str.contains("level") & (rows["posterior"] == "adjusted")]
    print("\nHow often the true level lies above the adjusted interval, in percent")
    print((100 * levels.pivot_table("too low", "quantity", "scenario", sort=False)).round(1))


if __name__ == "__main__":
    main()
