"""Run bayeslaplace beside its baselines, and print ratios and peak memory: ``make benchmark``.

Unless a case times itself, its time is that of its whole process. Run it twice for warm caches.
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
    "new-process": ("new_process", None),
    "recommended": ("running_process", "pyextremes_by_station"),
    "first-fit": ("empty_caches", None),
    "germany": ("germany", None),
    "quick-look": ("quick_look", "scipy_bootstrap"),
    "days": ("ten_times_the_days", "usual_days"),
    "stations": ("many_stations", None),
    "thousand-stations": ("thousand_stations", None),
    "joint": ("joint", None),
    "sampling": ("sampling_ours", "sampling_explicit"),
    "rare-event": ("rare_ours", "rare_baseline"),
    "fields": ("fields_ours", "fields_gstools"),
    "fine-grid": ("fine_grid", None),
    "predictions": ("predictions", None),
    "normal-law": ("kernels_with_series", "kernels_with_library"),
    "start-up": ("start_up", None),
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
        seconds = measure(ours)["seconds"]
        if baseline:
            done[baseline] = done.get(baseline) or measure(baseline)
            print(
                f"  baseline time over ours: {done[baseline]['seconds'] / seconds:.3g}", flush=True
            )


if __name__ == "__main__":
    main()
