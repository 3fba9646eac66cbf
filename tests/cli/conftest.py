from typing import NamedTuple

import pytest

import bayeslaplace as bl
from bayeslaplace.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A folder with a small simulated network and its grid."""
    folder = tmp_path_factory.mktemp("network")
    records, grid, _ = bl.simulated_network(sites=6, winters=8)
    records.to_pandas().to_csv(folder / "gusts.csv")
    bl.write_results(records.coords.to_dataset().drop_vars("time"), folder / "stations.csv")
    bl.write_results(grid.isel(site=slice(None, None, 20)), folder / "grid.csv")
    return folder
