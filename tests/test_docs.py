"""The code in the README and the docs, run on simulated files."""

import json
import re
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayeslaplace as bl

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run: [^\n]*\n)?```python\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text())
]

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")


def write_files(folder):
    records, grid, _ = bl.simulated_network(sites=6, winters=14)
    records = records.assign_coords(site=["225", "260", "315", "330", "370", "380"])
    records.to_pandas().to_csv(folder / "gusts.csv", index_label="date")
    for name, sites in {"stations": records, "grid": grid.isel(site=slice(None, None, 5))}.items():
        table = sites["dist_sea_km"].to_series().to_frame()
        table = table.assign(lon=4 + sites["x"].values / 68, lat=51 + sites["y"].values / 111)
        table.to_csv(folder / f"{name}.csv", index_label="station")
    box = [[4, 51], [5, 51], [5, 52], [4, 52], [4, 51]]
    (folder / "netherlands.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [box]})
    )
    (folder / "coastline.geojson").write_text(
        json.dumps({"type": "LineString", "coordinates": box[3:]})
    )


@pytest.fixture(scope="module")
def context(tmp_path_factory):
    """What the pages take as given from the README's example."""
    write_files(folder := tmp_path_factory.mktemp("docs"))
    gusts = bl.read_stations(folder / "gusts.csv", stations=folder / "stations.csv")
    model = bl.Model.recommended(gusts, covariates="dist_sea_km")
    fit, grid = (
        model.fit(seed=1, method="map", chains=1, draws=200),
        bl.read_sites(folder / "grid.csv"),
    )
    return {
        "bl": bl,
        "np": np,
        "pm": pm,
        "xr": xr,
        "gusts": gusts,
        "grid": grid,
        "model": model,
        "fit": fit,
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, context, tmp_path, monkeypatch):
    matplotlib.use("agg")
    write_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    fit, quick = bl.Model.fit, {"method": "map", "chains": 1, "draws": 200}
    monkeypatch.setattr(bl.Model, "fit", lambda self, **options: fit(self, **options | quick))
    names = context | {"__name__": "__main__", "gusts": context["gusts"].copy()}
    for is_skipped, code in BLOCK.findall(page.read_text()):
        compiled = compile(code, page.name, "exec")
        if not is_skipped:
            exec(compiled, names)
    matplotlib.pyplot.close("all")
