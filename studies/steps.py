"""What the studies of real records share: their data, and steps that are done only once."""

import argparse
import contextlib
import io
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

import bayeslaplace as bl

DATA = Path(os.getenv("BAYESLAPLACE_DATA") or Path(__file__).resolve().parents[2] / "shared/data")


def about(name: str) -> dict:
    return json.loads((DATA / name / "about.json").read_text())


def network(name: str) -> xr.DataArray:
    records = about(name).get("records", "records.csv.gz")
    return bl.read_stations(DATA / name / records, DATA / name / "stations.csv")


def run_steps(steps: Mapping[str, Callable[[], None]], folder: Path, description: str) -> None:
    """Run the steps named on the command line, keep what they print, and show it."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("steps", nargs="*", choices=list(steps), help="by default, all")
    pd.set_option("display.width", 200, "display.max_columns", 20, "display.max_colwidth", 80)
    folder.mkdir(parents=True, exist_ok=True)
    for name in parser.parse_args().steps or steps:
        if not (path := folder / f"{name}.txt").exists():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                steps[name]()
            path.write_text(printed.getvalue())
        print(f"== {name}\n{path.read_text()}", flush=True)
