"""Time and peak memory of reading a long CSV of 10 million simulated records.

python benchmarks/read_long_table.py [decimals]
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

DAYS, STATIONS = 20_000, 500
READ = "import sys, bayeslaplace as bl; print(dict(bl.read_stations(sys.argv[1]).sizes))"


def write_table(path: Path, decimals: int) -> None:
    rng = np.random.default_rng(0)
    dates = pd.date_range("1970-01-01", periods=DAYS).strftime("%Y-%m-%d")
    for station in range(STATIONS):
        gusts = (12 * rng.weibull(2, DAYS)).round(decimals)
        rows = pd.DataFrame({"date": dates, "station": f"{station:05}", "value": gusts})
        rows.to_csv(path, mode="a", header=station == 0, index=False)


def main(decimals: int = 1) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.csv"
        write_table(path, decimals)
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", READ, path], check=True)  # imports are counted too
        seconds = time.perf_counter() - start
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        print(
            f"{path.stat().st_size / 1e6:.0f} MB read in {seconds:.1f} s, peak {gigabytes:.2f} GB"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
