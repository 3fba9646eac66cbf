import re

import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_identical

import bayeslaplace as bl
from bayeslaplace.cli import main

pytestmark = pytest.mark.filterwarnings("error")


def with_cell(wide, cell):
    table = wide.astype(str)
    table.iloc[4, 1] = cell
    return table.to_csv()


@pytest.fixture
def gap(clean):
    gap = clean.copy()
    gap[4, 1] = np.nan
    return gap


@pytest.fixture
def hourly(wide):
    """Each day's maximum falls in its last hour."""
    hours = [(wide * (hour + 1) / 24).shift(hour, "h") for hour in range(23)]
    return pd.concat([*hours, wide.shift(23, "h")]).sort_index()


@pytest.mark.parametrize(
    "mark", ["", "NA", "-", "n/a", "NaN", "-9999", "-999", "-99.9", "999.9", "9999", "1e+20", "inf"]
)
def test_marks_of_a_gap_are_recognised_and_reported(mark, wide, gap, file):
    with pytest.warns(bl.BayesLaplaceWarning, match=f"missing: '?{re.escape(mark or 'blank')}"):
        assert_identical(bl.read_stations(file(with_cell(wide, mark))), gap)


def test_a_doubtful_code_must_be_settled(wide, gap, file):
    path = file(with_cell(wide, "99.9"))
    with pytest.raises(ValueError, match=r"99.9 \(at 225\).*missing=\[99.9\].*missing=\[\]"):
        bl.read_stations(path)
    with pytest.warns(bl.BayesLaplaceWarning, match="99.9"):
        assert_identical(bl.read_stations(path, missing=[99.9]), gap)
    assert bl.read_stations(path, missing=[]).max() == 99.9


def test_a_word_of_ones_own(wide, gap, file):
    with pytest.warns(bl.BayesLaplaceWarning, match="kapot"):
        assert_identical(bl.read_stations(file(with_cell(wide, "kapot")), missing="kapot"), gap)


def test_naming_a_word_keeps_the_usual_codes(wide, file):
    wide.iloc[0, 0] = -9999
    with pytest.warns(bl.BayesLaplaceWarning, match=r"'kapot' \(1\), -9999 \(1\)"):
        assert bl.read_stations(file(with_cell(wide, "kapot")), missing=["kapot"]).min() > 0


def test_a_code_left_off_the_list_is_kept_aloud(wide, file):
    with pytest.warns(bl.BayesLaplaceWarning, match="-9999 looks like a code"):
        assert bl.read_stations(file(with_cell(wide, "-9999")), missing=[]).min() == -9999


def test_repeats_that_agree_are_merged(long, clean):
    with pytest.warns(bl.BayesLaplaceWarning, match="5 repeated"):
        assert_identical(bl.read_stations(pd.concat([long, long.iloc[:5]])), clean)


def test_repeats_that_conflict_are_refused(wide):
    with pytest.raises(ValueError, match=r"conflict: 007 has both .* on 2003-01-04"):
        bl.read_stations([wide, wide.iloc[3:4] + 1])


def test_a_station_without_values_is_left_out_aloud(wide, stations, placed):
    with pytest.warns(bl.BayesLaplaceWarning, match="Station 257 was left out.*no values"):
        assert_identical(bl.read_stations(wide.assign(**{"257": np.nan}), stations), placed)


def test_hours_never_pass_as_days(hourly, clean):
    with pytest.raises(ValueError, match=r"sub-daily.*daily_max=True"):
        bl.read_stations(hourly)
    assert_identical(bl.read_stations(hourly, daily_max=True), clean)


@pytest.mark.parametrize("clock", ["hour", "hour ending", "time"])
def test_hours_in_a_column_of_their_own(clock, hourly, clean, file):
    stamps = hourly.index
    hours = {"hour": stamps.hour, "hour ending": stamps.hour + 1, "time": stamps.strftime("%H:%M")}
    table = hourly.assign(**{clock[:4]: hours[clock]}).set_axis(stamps.normalize())
    with pytest.raises(ValueError, match="sub-daily"):
        bl.read_stations(file(table.to_csv()))
    assert_identical(bl.read_stations(file(table.to_csv()), daily_max=True), clean)


def test_incomplete_days(hourly, clean, gap):
    hourly.loc["2003-01-05 00:00":"2003-01-05 09:00", "225"] = np.nan
    with pytest.warns(bl.BayesLaplaceWarning, match="1 station-days had under 80%"):
        assert_identical(bl.read_stations(hourly, daily_max=True), gap)
    assert_identical(bl.read_stations(hourly, daily_max=True, min_coverage=0.5), clean)


def test_each_station_is_held_to_its_own_interval(hourly, clean):
    hourly.loc[hourly.index.hour % 6 != 5, "225"] = np.nan
    assert_identical(bl.read_stations(hourly, daily_max=True), clean)


def test_the_hour_that_comes_twice(file):
    stamps = pd.date_range("2003-10-26", periods=25, freq="h", tz="Europe/Amsterdam", name="time")
    table = pd.DataFrame({"A": np.arange(25.0)}, stamps)
    for source in (table, file(table.to_csv())):
        assert bl.read_stations(source, daily_max=True).values.tolist() == [[24]]


@pytest.mark.parametrize("statistic", ["sum", "max", "min", "mean"])
@pytest.mark.parametrize("step", ["h", "10min", "3h"])
def test_daily_statistics(statistic, step, file):
    stamps = pd.date_range("2003-01-01", "2003-01-05", freq=step, inclusive="left", name="time")
    table = pd.DataFrame(
        np.random.default_rng(0).gamma(1, size=(len(stamps), 2)), stamps, ["A", "B"]
    )
    records = bl.read_stations(file(table.to_csv()), daily=statistic)
    np.testing.assert_allclose(records, table.resample("D").agg(statistic), rtol=1e-12)


def rain(stamps, header="rain (mm)"):
    return pd.DataFrame({header: 0.5}, stamps)


def test_rain_is_pointed_to_its_total():
    table = rain(pd.date_range("2003", periods=24, freq="h"))
    with pytest.raises(ValueError, match="Pass daily='sum' to take each day's total"):
        bl.read_stations(table)
    with pytest.raises(ValueError, match="contradicts"):
        bl.read_stations(table, daily="sum", daily_max=True)
    with pytest.raises(ValueError, match="daily must be"):
        bl.read_stations(table, daily="total")


def test_a_total_needs_every_record():
    table = rain(pd.date_range("2003", periods=288, freq="10min").delete(200))
    with pytest.warns(bl.BayesLaplaceWarning, match="under 100%.*71.5"):
        np.testing.assert_array_equal(bl.read_stations(table, daily="sum")[:, 0], [72, np.nan])
    assert bl.read_stations(table, daily="sum", min_coverage=0.9)[1] == 71.5


@pytest.mark.parametrize(("day", "hours"), [("2003-03-30", 23), ("2003-10-26", 25)])
def test_totals_on_the_days_when_clocks_change(day, hours, recwarn):
    table = rain(pd.date_range(day, periods=hours + 24, freq="h", tz="Europe/Paris"))
    for source in (table, table.tz_localize(None)):
        assert bl.read_stations(source, daily="sum").values.ravel().tolist() == [hours / 2, 12]


def test_a_rate_is_not_summed():
    with pytest.raises(ValueError, match="a rate"):
        bl.read_stations(rain(pd.date_range("2003", periods=24, freq="h"), "A (m/s)"), daily="sum")


def test_a_burst_of_reports_does_not_move_the_mean():
    routine = rain(pd.date_range("2003", periods=72, freq="h"), "A")
    burst = rain(pd.date_range("2003-01-02 05:30", periods=6, freq="5min"), "A") + 48
    records = bl.read_stations([routine, burst], daily="mean")
    np.testing.assert_allclose(records[:, 0], [0.5, 1.5, 0.5])


def test_calm_records_add_nothing_and_have_no_mean(recwarn):
    table = rain(pd.date_range("2003", periods=48, freq="h")).astype(str)
    table.iloc[4:] = "dry"
    assert bl.read_stations(table, daily="sum", calm=["dry"]).values.ravel().tolist() == [2, 0]
    with pytest.raises(ValueError, match="no mean"):
        bl.read_stations(table, daily="mean", calm=["dry"])


def test_the_command_line(file, capsys):
    path = file(rain(pd.date_range("2003", periods=48, freq="h")).to_csv())
    assert main(["screen", str(path)]) == 1
    assert "--daily 'sum'" in capsys.readouterr().err
    assert main(["screen", str(path), "--daily", "sum"]) == 0
    assert "12" in capsys.readouterr().out
