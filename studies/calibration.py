"""How often do 90% intervals cover the truth? Run it as ``make calibration``.

Each finished network is one file in the output folder, so a stopped study resumes.
"""

import argparse
import functools
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayeslaplace as bl
from bayeslaplace.data.atomic import atomic_path

from .simulator import Truth, as_sites, network

SCENARIOS: dict[str, dict[str, Any]] = {
    "independent": {},
    "storms": {"memory": 0.6, "rounded": True},
    "gaps": {"memory": 0.6, "rounded": True, "missing": 0.2},
}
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


def one_network(scenario: str, number: int, method: str) -> list[dict]:
    """Which intervals cover. The narrow, plain posterior is taken as normal, which saves time."""
    seed = 100_000 * list(SCENARIOS).index(scenario) + number
    records, rows = network(seed, TRUTH, **SCENARIOS[scenario]), []
    for adjust in (True, False):
        with warnings.catch_warnings(action="ignore", category=bl.BayesLaplaceWarning):
            margins, correlation = bl.WeibullTail("1 + inland_km"), bl.Stable(anisotropic=True)
            fit = bl.Model(records, margins, correlation, adjust=adjust).fit(
                seed=seed,
                draws=300,
                tune=60,
                chains=1,
                progressbar=False,
                method=method if adjust else "map",
            )
            areal = fit.areal_return_levels(100, as_sites(REGION, "g"), draws=75, mc_samples=400)
            site = fit.return_levels(100, as_sites(SITE, "g"))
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
            low, high = np.quantile(values, [0.05, 0.95], method="weibull")
            rows.append(
                {
                    "scenario": scenario,
                    "posterior": "adjusted" if adjust else "plain",
                    "quantity": name,
                    "covered": bool(low <= truth <= high),
                    "too low": bool(high < truth),
                    "z": float((values.mean() - truth) / values.std()),
                }
            )
    return rows


def _run_and_save(task: tuple[str, int, str, Path]) -> None:
    *arguments, path = task
    rows = one_network(*arguments)  # type: ignore[arg-type]
    with atomic_path(path, overwrite=True) as draft:
        draft.write_text(json.dumps(rows))


def run(folder: Path, networks: int, method: str = "nuts", client: Any = None) -> pd.DataFrame:
    """Fit the networks that the folder lacks, on a Dask client if there is one."""
    folder.mkdir(parents=True, exist_ok=True)
    tasks = [
        (scenario, number, method, folder.resolve() / f"{method}-{scenario}-{number}.json")
        for number in range(networks)
        for scenario in SCENARIOS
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
    parser.add_argument("--out", type=Path, default=Path("output/calibration"))
    parser.add_argument("--method", choices=["nuts", "map"], default="nuts")
    parser.add_argument("--scheduler", help="address of a Dask scheduler whose workers see --out")
    args = parser.parse_args()
    client = None
    if args.scheduler:
        from distributed import Client

        client = Client(args.scheduler)
    rows = run(args.out, args.networks, args.method, client)
    print(f"\nCoverage of 90% intervals over {args.networks} simulated networks per scenario")
    print(coverage_table(rows).to_string())
    levels = rows[rows["quantity"].str.endswith("level") & (rows["posterior"] == "adjusted")]
    print(f"The true level is above the adjusted interval {levels['too low'].mean():.1%} of times.")


if __name__ == "__main__":
    main()
