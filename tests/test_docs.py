"""The code in the README, the docs and the docstrings, run on simulated files."""

import doctest
import functools
import importlib
import json
import re
from pathlib import Path

import matplotlib.pyplot
import numpy as np
import pymc as pm
import pytest
import shapely
import xarray as xr

import bayeslaplace as bl

ROOT = Path(__file__).parents[1]
QUICK = {"method": "map", "chains": 1, "draws": 100}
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
    halves = {"west": shapely.box(4, 51, 4.5, 52), "east": shapely.box(4.5, 51, 5, 52)}
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": half.__geo_interface__}
        for name, half in halves.items()
    ]
    (folder / "provinces.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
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
    fit = model.fit(seed=1, **QUICK)
    return {
        "bl": bl,
        "np": np,
        "plt": matplotlib.pyplot,
        "outline": folder / "netherlands.geojson",
        "pm": pm,
        "xr": xr,
        "gusts": gusts,
        "grid": bl.read_sites(folder / "grid.csv"),
        "model": model,
        "fit": fit,
    }


@pytest.fixture
def small(tmp_path, monkeypatch, few_draws):
    """A folder with the pages' files, in which fits are quick, and all else is small."""
    matplotlib.use("agg")
    write_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    island, raster = functools.partial(bl.simulated_island, sites=6, years=8), bl.make_raster
    monkeypatch.setattr(bl, "simulated_island", island)
    monkeypatch.setattr(
        bl, "make_raster", lambda outline, spacing_km, **options: raster(outline, 30, **options)
    )
    fit, catalogue = bl.Model.fit, bl.Fit.catalogue
    monkeypatch.setattr(
        bl.Fit, "catalogue", lambda self, _, **options: catalogue(self, 5, **options)
    )
    monkeypatch.setattr(bl.Model, "fit", lambda self, **options: fit(self, **options | QUICK))
    yield
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, context, small):
    names = context | {"__name__": "__main__", "gusts": context["gusts"].copy()}
    for is_skipped, code in BLOCK.findall(page.read_text()):
        compiled = compile(code, page.name, "exec")
        if not is_skipped:
            exec(compiled, names)


def test_the_docstrings_examples_run(small):
    """They continue from that of ``Fit``."""
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    (first,) = doctest.DocTestFinder(recurse=False).find(bl.Fit, globs={})
    runner.run(first, clear_globs=False)
    for file in sorted(ROOT.glob("bayeslaplace/*/**/*.py")):
        if ">>>" in file.read_text():
            module = importlib.import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
            for test in finder.find(module, globs=first.globs):
                if test.docstring != first.docstring:
                    runner.run(test)
    assert runner.tries > 40
    assert runner.failures == 0


def test_every_picture_is_there_and_is_shown():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    shown = {name for page in pages for name in re.findall(r"images/([\w.-]+)\)", page.read_text())}
    assert shown == {path.name for path in ROOT.glob("docs/images/*")}
