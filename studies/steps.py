"""What the studies share: their data, and steps that are done only once."""

import argparse
import contextlib
import io
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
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


type Rows = list[dict[str, object]]


def run_trials[Cell](
    trial: Callable[[Cell, int], Rows],
    cells: Sequence[Cell],
    repeats: int,
    out: Path,
    description: str,
) -> pd.DataFrame:
    """Repeat the trial in every cell. Its rows are added to a file, from which a run resumes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--repeats", type=int, default=repeats, help="for each cell")
    parser.add_argument("--out", type=Path, default=out)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    args.out.parent.mkdir(parents=True, exist_ok=True)
    done = pd.read_csv(args.out)["trial"].nunique() if args.out.exists() else 0
    for count in range(done, args.repeats * len(cells)):
        number, place = divmod(count, len(cells))
        rows = pd.DataFrame(trial(cells[place], number)).assign(trial=count)
        rows.to_csv(args.out, mode="a", header=not args.out.exists(), index=False)
    return pd.read_csv(args.out)
