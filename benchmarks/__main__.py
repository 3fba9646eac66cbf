"""Run bayeslaplace beside its baselines, and print ratios and peak memory: ``make benchmark``.

Unless a case times itself, its time is that of its whole process. "warm" fills the caches on disk.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings

from . import cases, fits, normal_law

# name: (our case, its baseline)
BENCHMARKS = {
    "warm": ("running_process", "pyextremes_by_station"),
    "new-process": ("new_process", None),
    "new-formula": ("new_formula", None),
    "first-ever": ("first_ever", None),
    "germany": ("germany", None),
    "thousand-stations": ("thousand_stations", None),
    "latent": ("latent", None),
    "quick-look": ("quick_look", "scipy_bootstrap"),
    "rare-event": ("rare_ours", "rare_baseline"),
    "fields": ("fields_ours", "fields_gstools"),
    "fine-grid": ("fine_grid", None),
    "predictions": ("predictions", None),
    "normal-law": ("kernels_with_series", "kernels_with_library"),
    "losses": ("losses", None),
    "start-up": ("start_up", None),
}
# The most that each may take on two idle cores.
TARGETS = {
    "warm": {"seconds": 10},
    "new-process": {"seconds": 25},
    "new-formula": {"seconds": 45},
    "first-ever": {"seconds": 100},
    "germany": {"seconds": 40},
    "thousand-stations": {"seconds": 900, "peak GB": 4},
    "latent": {"seconds": 180, "R-hat": 1.01},
    "losses": {"seconds": 900, "peak GB": 2},
}


def measure(case: str) -> dict:
    began, command = time.perf_counter(), [sys.executable, "-m", "benchmarks", "--case", case]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    figures = {"seconds": time.perf_counter() - began} | json.loads(output.splitlines()[-1])
    print(
        f"  {case}: " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()),
        flush=True,
    )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=list(BENCHMARKS), help="by default, all")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    args, done = parser.parse_args(), {}
    if args.case:
        warnings.simplefilter("ignore")
        figures = (vars(cases) | vars(fits) | vars(normal_law))[args.case]()
        users = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
        peak = max(resource.getrusage(each).ru_maxrss for each in users) * (
            1 if sys.platform == "darwin" else 1024
        )
        print(
            json.dumps(
                {name: float(value) for name, value in figures.items()} | {"peak GB": peak / 1e9}
            )
        )
        return
    for name in args.names or BENCHMARKS:
        print(name)
        ours, baseline = BENCHMARKS[name]
        figures = measure(ours)
        seconds = figures["seconds"]
        for figure, most in TARGETS.get(name, {}).items():
            print(f"  {figure} at most {most}: {'met' if figures[figure] <= most else 'MISSED'}")
        if baseline:
            done[baseline] = done.get(baseline) or measure(baseline)
            print(
                f"  baseline time over ours: {done[baseline]['seconds'] / seconds:.3g}", flush=True
            )


if __name__ == "__main__":
    main()
