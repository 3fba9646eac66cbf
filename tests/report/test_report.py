import dataclasses
import html
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslaplace as bl
from bayeslaplace.checks.level_counts import CONTRADICTION
from bayeslaplace.cli import main
from bayeslaplace.report.sheet import reservations
from bayeslaplace.report.summary import held_out
from bayeslaplace.report.tables import figure
from tests.plots import fits


def warnings_of(path):
    page = path.read_text("utf-8")
    return html.unescape(page.partition('id="warnings"')[2].partition("</section>")[0])


def test_doubts_are_gathered_at_the_top(tmp_path):
    posterior = fits.lone_fit()._posterior
    fit = bl.Fit(dataclasses.replace(posterior, idata=posterior.idata.copy(), notes=("A <note>.",)))
    fit.check(draws=100)
    evidence = fit.idata["predictive_checks"]
    evidence["station_count_observed"] = 3 * evidence["station_count_observed"]
    with pytest.warns(bl.BayesLaplaceWarning, match="under the threshold"):
        fit.report(path := tmp_path / "lone.html", periods=[0.02, 100], per="storm")
    assert "Periods are per storm" in path.read_text("utf-8")
    assert "(years), per storm" in path.read_text("utf-8")
    doubts = ["are simulated", "normal approximation", "not calibrated", "A <note>."]
    doubts += ["Failed check: exceedances per station", "under the threshold", "extrapolations"]
    assert [doubt for doubt in doubts if doubt not in warnings_of(path)] == []
    assert 'id="maps"' not in path.read_text("utf-8")
    assert "R-hat" not in path.read_text("utf-8")


@pytest.mark.usefixtures("few_draws")
def test_short_chains_are_reported(tmp_path):
    model = fits.model_of(fits.lone_fit().data, margins=bl.WeibullTail())
    with pytest.warns(bl.BayesLaplaceWarning):
        fit = model.fit(draws=50, tune=100, chains=2, cores=1, seed=1, progressbar=False)
    fit.report(path := tmp_path / "short.html")
    assert "effective draws" in warnings_of(path)
    fit.idata["posterior"]["helper"] = fit.idata["posterior"]["weibull_shape"]
    assert set(fit.plot.trace(backend="none").data) == {"weibull_shape", "weibull_log_scale"}
    assert "normal approximation" not in path.read_text("utf-8").lower()
    assert f"<td>{fit.summary()['r_hat'].max():.3f}</td>" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("report.pdf", {}, "end in .html"),
        ("report.html", {"periods": [-1]}, "Return periods are in years"),
        ("report.html", {"periods": [1], "per": "year"}, "must exceed 1"),
        ("report.html", {"outline": {"type": "Point", "coordinates": [5, 52]}}, "no polygon"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        fits.fit().report(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("few_draws")
def test_the_command_names_its_file_repeats_itself_and_replaces_only_if_asked(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    fits.lone_fit().save("lone.nc")
    words, path = ["report", "lone.nc", "--periods", "25", "--title", "Pier 4"], Path("lone.html")
    assert main(words) == 0
    first = path.read_text("utf-8")
    assert "<h1>Pier 4</h1>" in first
    assert "<th>25 years</th>" in first

    path.write_text("mine")
    assert main(words) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert path.read_text() == "mine"
    assert main([*words, "--overwrite"]) == 0
    assert path.read_text("utf-8") == first


def test_the_demo_refuses_a_taken_name_before_it_fits(tmp_path, capsys):
    (path := tmp_path / "demo.html").write_text("mine")
    assert main(["demo", "--out", str(path)]) == 1
    assert capsys.readouterr().out == ""


def test_the_gravest_doubt_reaches_the_sheet():
    notes = [*(f"Note {n}." for n in range(9)), f"{CONTRADICTION}: 3 times. See fit.backtest()."]
    assert "Do not design" in reservations(notes)[0]


def test_the_summary_says_on_which_side_a_backtest_failed():
    rows = {
        "stations, 10-year level": (90, 40, 20, 60, False),
        "stations, 50-year level": (5, 8, 1, 20, True),
        "network, 5-year level": (0, 9, 2, 16, False),
        "regret, this model": (0.8, *[np.nan] * 3, None),
        "regret, Gumbel per station": (1, *[np.nan] * 3, None),
        "regret, index flood": (0.64, *[np.nan] * 3, None),
    }
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["value", "expected", "low", "high", "passed"]
    )
    found = held_out(table.astype({"passed": "boolean"}), is_network=True)
    assert found["counts"] == [("10-year", "90", "40"), ("50-year", "5", "8")]
    assert not found["stations_held"]
    assert [failure.split()[-2] for failure in found["failed"]] == ["unsafe", "safe"]
    assert found["rivals"] == ["20% better than a Gumbel fit", "25% worse than an index-flood fit"]
    assert found["is_unsafe"]


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (40.62, "40.6"), (-0.001758, "−0.00176"), (18933.2, "18,933"), (float("inf"), "∞")],
)
def test_figures(value, text):
    assert figure(value) == text
