import datetime
import re
import zipfile

import pytest
import xarray as xr

import bayeslaplace as bl
from tests.knmi_server import PREAMBLE, knmi_server


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    with knmi_server() as server:
        yield server


@pytest.fixture
def fetch(server, tmp_path):
    def fetch(start="2002-12-30", end="2003-01-02", **options):
        return bl.fetch_knmi(start, end, url=server.url, **{"cache": tmp_path} | options)

    return fetch


def test_a_download(fetch, server):
    gusts = fetch(stations=[902, "901"])
    assert server.requests == [
        {"start": "20021230", "end": "20021231", "stns": "901:902", "vars": "FXX"},
        {"start": "20030101", "end": "20030102", "stns": "901:902", "vars": "FXX"},
    ]
    first = gusts.sel(site="901")
    assert first.values.tolist() == [30, 31, 1, 2]
    assert (first.lon, first.lat, first.alt_m, first["name"]) == (4.5, 52.4, -3.3, "Noord Een")
    assert gusts.units == "m/s"


def test_the_cache(fetch, server):
    xr.testing.assert_identical(fetch(), fetch())
    assert len(server.requests) == 2
    fetch(cache=False)
    assert len(server.requests) == 4


def test_recent_days_are_not_cached(fetch, tmp_path):
    assert fetch(datetime.date.today(), "2999-01-01").sizes["time"] == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("fault", [503, 429, "cut", "silence"])
def test_passing_faults_are_retried(fault, fetch, server):
    server.faults = [fault]
    assert fetch(timeout=0.5).sel(site="902").values.tolist() == [30, 31, 1, 2]


def test_a_failed_download_resumes(fetch, server):
    server.faults = [None, 500, 500]
    with pytest.raises(OSError, match=r"2 attempts \(HTTP 500"):
        fetch(retries=1)
    assert fetch().sizes["time"] == 4
    assert [form["start"][:4] for form in server.requests] == ["2002", "2003", "2003", "2003"]


@pytest.mark.parametrize(
    ("faults", "error", "message"),
    [
        ([404], OSError, r"refused.*404.*etmgeg_260\.zip"),
        (["page"], ValueError, "but with 'Query Error'"),
        (["empty", "empty"], ValueError, "no records from 2002-12-30"),
    ],
)
def test_bad_answers_are_neither_retried_nor_kept(faults, error, message, fetch, server, tmp_path):
    server.faults = list(faults)
    with pytest.raises(error, match=message):
        fetch()
    assert len(server.requests) == len(faults)
    assert not list(tmp_path.iterdir())


def test_an_unknown_station_is_reported(fetch):
    with pytest.warns(bl.BayesLaplaceWarning, match="no FXX for station 777"):
        assert fetch(stations=[901, 777]).sizes["site"] == 1


@pytest.mark.parametrize(
    "bad",
    [
        {"start": "01/02/2003"},
        {"start": "2004-01-01"},
        {"stations": ["De Bilt"]},
        {"variable": "FXX&x=1"},
    ],
)
def test_bad_arguments_send_nothing(bad, fetch, server):
    with pytest.raises(ValueError, match=next(iter(bad))):
        fetch(**bad)
    assert not server.requests


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_a_redirect_keeps_the_request(status, fetch, server):
    server.faults = [status]
    assert fetch().sel(site="902").values.tolist() == [30, 31, 1, 2]
    assert server.requests[0] == server.requests[1]


def test_endless_redirects_end(fetch, server):
    server.faults = [302] * 20
    with pytest.raises(OSError, match="refused"):
        fetch()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda text: text.replace(",2002", ",2024"), "day 20241230, outside"),
        (lambda text: text.replace("  901,", "  260,"), "station 260"),
        (lambda text: text.replace("FXX", "TG"), "no column FXX"),
        (lambda text: text.replace("# FXX", "# TG"), "unit of FXX"),
        (lambda text: text + "<b>Time limit exceeded</b>\n", "not a record"),
        (lambda text: text + "  901,20021230,  999\n", "twice"),
        (lambda text: text[:-2], "cut short"),
    ],
)
def test_a_wrong_answer_is_not_kept(fault, message, fetch, server, tmp_path):
    server.faults = [fault]
    with pytest.raises(ValueError, match=f"wrong answer for 2002.*{message}"):
        fetch(stations=[901])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("fault", "message", "days"),
    [
        ("empty", "no FXX for 2002", 2),
        (lambda text: re.sub(r"(?m) +3\d0$", "     ", text), "no FXX for 2002", 2),
        (lambda text: re.sub(".*20021231.*\n", "", text), "absent.*1 in 2002", 3),
    ],
)
def test_a_gap_is_warned_of_and_asked_for_again(fault, message, days, fetch, server):
    server.faults = [fault]
    with pytest.warns(bl.BayesLaplaceWarning, match=message):
        assert fetch().count() == 2 * days
    assert fetch().count() == 8


def test_the_route_by_hand_works(tmp_path):
    for number in (901, 902):
        with zipfile.ZipFile(tmp_path / f"etmgeg_{number}.zip", "w") as archive:
            legend = PREAMBLE[PREAMBLE.index("# FXX") :]
            rows = f"  {number},20030101,  215\n  {number},20030102,  180\n"
            archive.writestr(f"etmgeg_{number}.txt", legend + rows)
    (tmp_path / "stations.csv").write_text("station,lon,lat\n901,4.5,52.4\n902,5.1,52.1\n")
    gusts = bl.read_stations(sorted(tmp_path.glob("*.zip")), stations=tmp_path / "stations.csv")
    assert gusts.values.tolist() == [[21.5, 21.5], [18, 18]]
    assert gusts.lon.values.tolist() == [4.5, 5.1]
