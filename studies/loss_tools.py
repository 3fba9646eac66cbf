"""Hand a catalogue to real CLIMADA and oasislmf. Run it as ``make loss-tools``.

Each tool is installed once, in an environment of its own. That needs micromamba, since CLIMADA
needs GDAL. Any failed check ends the run with an error.
"""

import argparse
import json
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import bayeslaplace as bl

from .losses import fitted

YEARS, ABOVE = 500, 25
GUSTS = np.linspace(0, 150, 1501)
SHARES = ((GUSTS - ABOVE) / 50).clip(0, 1) ** 3
EDGES = np.append(np.arange(ABOVE, 70, 0.25), 150)


def run(*words: object) -> str:
    return subprocess.run(
        list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def installed(folder: Path, package: str, *from_conda: str) -> Path:
    """The folder of the programs of an environment that holds the package."""
    if not (ready := folder / ".ready").exists():
        if not shutil.which("micromamba"):
            raise SystemExit(f"Installing {package} needs micromamba on the PATH.")
        run(
            "micromamba",
            "create",
            "-qy",
            "-c",
            "conda-forge",
            "-p",
            folder,
            "python=3.11",
            "pip",
            *from_conda,
        )
        run(folder / "bin/python", "-m", "pip", "install", "--quiet", "--no-compile", package)
        ready.touch()
    code = f"import importlib.metadata as m; print(m.version({package!r}))"
    print(package, run(folder / "bin/python", "-c", code).strip())
    return folder / "bin"


def check_climada(storms: xr.Dataset, value: xr.DataArray, ours: xr.Dataset, out: Path) -> None:
    programs = installed(out / "climada", "climada", "gdal")
    bl.write_climada(storms, out / "hazard.hdf5", overwrite=True)
    inputs = {name: value[name] for name in ("lon", "lat")}
    np.savez(out / "exposure.npz", value=value, gusts=GUSTS, shares=SHARES, **inputs)
    printed = run(programs / "python", "-I", Path(__file__).with_name("in_climada.py"), out)
    theirs = json.loads(printed.splitlines()[-1])
    aal, event_loss = float(ours["aal"]), ours["event_loss"].to_series().dropna()
    print(f"  average annual impact {theirs['aai']:,.2f}, ours {aal:,.2f}")
    print(f"  relative difference {theirs['aai'] / aal - 1:.1e}, {len(event_loss):,} events")
    np.testing.assert_allclose(theirs["aai"], aal, rtol=1e-3)
    np.testing.assert_allclose(theirs["events"], event_loss, rtol=1e-3, atol=1e-9 * aal)
    np.testing.assert_array_equal(theirs["years"], event_loss.index.get_level_values("year") + 1)


def check_oasis(storms: xr.Dataset, value: xr.DataArray, ours: xr.Dataset, out: Path) -> None:
    programs = installed(out / "oasislmf", "oasislmf")
    folder = out / "model"
    bl.write_oasis(storms, folder, bins=EDGES, overwrite=True)
    index = folder / "footprint.idx"
    to_binary = ["-x", index, "-m", len(EDGES) - 1, "-n"]
    conversions = {
        "footprint": ("footprint", to_binary, ["-x", index]),
        "events": ("eve", [], []),
        "occurrence": ("occurrence", ["-P", YEARS], []),
    }
    tables = {}
    for name, (kind, there, back) in conversions.items():
        text, binary, again = (folder / f"{name}.{end}" for end in ("csv", "bin", "again.csv"))
        run(programs / "csvtobin", kind, "-i", text, "-o", binary, *there)
        run(programs / "bintocsv", kind, "-i", binary, "-o", again, *back)
        tables[name] = pd.read_csv(again)
        pd.testing.assert_frame_equal(tables[name], pd.read_csv(text), check_dtype=False)
        print(f"  {name}: {len(tables[name]):,} rows converted, and back unchanged")

    footprint = tables["footprint"]
    footprint[::-1].to_csv(spoilt := folder / "spoilt.csv", index=False)
    words = [programs / "csvtobin", "footprint", "-i", spoilt, "-o", spoilt.with_suffix(".bin")]
    if not subprocess.run(list(map(str, words + to_binary)), capture_output=True).returncode:
        raise SystemExit("csvtobin took a footprint in the wrong order, so it validated nothing.")
    print("  a footprint in the wrong order is refused, so validation is on")

    gusts = pd.read_csv(folder / "intensity_bin_dict.csv", index_col="bin_index")["interpolation"]
    sites = pd.read_csv(folder / "areaperil_dict.csv", index_col=0, dtype={"site": str})["site"]
    shares = np.interp(gusts[footprint["intensity_bin_id"]], GUSTS, SHARES)
    aal = shares @ value.to_series()[sites[footprint["areaperil_id"]]] / YEARS
    print(f"  average annual loss of the binned footprint {aal:,.2f}")
    np.testing.assert_allclose(aal, ours["aal"], rtol=0.01)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output/loss-tools"))
    out = parser.parse_args().out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    storms = fitted("knmi-winter").catalogue(YEARS, above=ABOVE, seed=1).compute()
    value = storms["lon"].copy(
        data=np.random.default_rng(1).uniform(1e6, 1e7, storms.sizes["site"])
    )
    ours = bl.losses(storms, value, lambda gust: np.interp(gust, GUSTS, SHARES))
    check_climada(storms, value, ours, out)
    check_oasis(storms, value, ours, out)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bl.BayesLaplaceWarning)
    main()
