import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import shapely

import bayeslaplace as bl
from bayeslaplace.cli import COMMANDS
from tests.knmi_server import knmi_server


def test_help_needs_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "bayeslaplace", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--stations" in done.stdout
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "pymc", "xarray"}


@pytest.mark.parametrize("module", COMMANDS)
def test_every_command_has_help(module, run):
    status, out, _ = run(module.__name__.split(".")[-1].replace("_", "-"), "--help")
    assert status == 0
    assert module.__doc__[:30] in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required: COMMAND"),
        ("screen nowhere.csv", "no file at nowhere.csv"),
        ("fit a.csv", "required: --out"),
        ("fit a.csv --out f.nc --threshold 97.5", "not between 0 and 1"),
        ("fit a.csv --out f.nc --draws 0", "not a positive whole number"),
        ("fit a.csv --out f.nc --correlation exponential --smoothness 1", "no smoothness"),
        ("fit a.csv --out f.nc --covariates alt --scale 1", "leave out --scale"),
        ("fit a.csv --out f.nc --recommended --paper", "not allowed with"),
        ("fit a.csv --out no/f.nc", "does not exist"),
        ("fit a.csv --out old.nc", "replace it with --overwrite"),
        ("fit old.nc --out old.nc --overwrite", "also an input"),
        ("levels old.nc --out levels.txt", "must end in .nc"),
        ("levels old.nc --predictive --levels 40", "takes --periods"),
        ("simulate old.nc --out s.nc --site A", "one of --value and --period"),
        ("simulate old.nc --out s.nc --day 01/02/2003", "not a day such as"),
    ],
)
def test_an_error_is_one_line(words, message, run):
    Path("old.nc").write_text("precious")
    status, out, err = run(*words.split())
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert err.startswith("error: ")
    assert message in err
    assert Path("old.nc").read_text() == "precious"


def test_a_bug_shows_its_traceback_only_on_request(run, monkeypatch):
    monkeypatch.setattr(bl, "read_stations", lambda *args, **options: 1 / 0)
    status, _, err = run("screen", "a.csv")
    assert (status, err.count("\n")) == (1, 1)
    with pytest.raises(ZeroDivisionError):
        run("screen", "a.csv", "--traceback")


@pytest.mark.parametrize(
    ("rows", "advice", "cure"),
    [
        ("01/02/2003,5\n01/03/2003,6", "Pass --day-first or --month-first.", "--month-first"),
        ("2003-01-01 01:00,5\n2003-01-01 13:00,6", "Pass --daily-max to", "--daily-max"),
        ("2003-01-01,5\n2003-01-02,6\n2003-01-03,-1", "--missing -1 if", "--missing -1"),
        ("2003-01-01,5\n2003-01-02,6\n2003-01-03,-1", "--missing with no value", "--missing"),
        ('2003-01-01,"1,234"', "Pass --decimal ',' or", "--decimal ,"),
    ],
)
def test_advice_names_options_that_work(rows, advice, cure, run):
    Path("a.csv").write_text(f"date,A\n{rows}\n")
    assert advice in run("screen", "a.csv").err
    assert run("screen", "a.csv", *cure.split()).status == 0


def test_names_are_printed_as_text(run):
    Path("a.csv").write_text("date,[bold]A[/bold],\x1b[2JB,C\n2003-01-01,5,6,\n")
    status, out, err = run("screen", "a.csv")
    assert (status, "[bold]A[/bold]" in out, "\x1b" in out) == (0, True, False)
    assert "warning: Station C was left out, because it has no values at all.\n" in err


@pytest.mark.parametrize("name", ["suspects.csv", "suspects.nc"])
def test_screen(name, run, files):
    gusts = pd.read_csv(files / "gusts.csv")
    gusts.loc[100, "sim2"] = 120
    gusts.to_csv("gusts.csv", index=False)
    status, out, _ = run("screen", "gusts.csv", "--stations", files / "stations.csv", "--out", name)
    assert status == 0
    assert "Station sim2 has a lone spike: 120" in out
    assert b"spike" in Path(name).read_bytes()


def test_grid(run):
    Path("land.json").write_text(json.dumps(shapely.box(4, 52, 5, 53).__geo_interface__))
    Path("coast.csv").write_text("lon,lat\n4,51\n4,54\n")
    assert (
        run(
            "grid", "land.json", "--spacing-km", 20, "--coastline", "coast.csv", "--out", "grid.csv"
        ).status
        == 0
    )
    grid = bl.read_sites("grid.csv")
    assert grid.dist_sea_km.values == pytest.approx([14, 34, 54] * 5, abs=0.5)


def test_fetch_knmi(run, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with knmi_server() as server:
        words = f"--start 2003-01-01 --end 2003-01-03 --no-cache --out knmi.csv --url {server.url}"
        status, out, _ = run("fetch-knmi", *words.split())
    assert (status, "KNMI" in out) == (0, True)
    gusts = bl.read_stations("knmi.csv").sel(site="902")
    assert (gusts.values.tolist(), gusts.lon, gusts.units) == ([1, 2, 3], 5.1, "m/s")
