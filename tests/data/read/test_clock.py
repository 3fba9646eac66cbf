import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.testing import assert_identical

import bayeslaplace as bl

pytestmark = pytest.mark.filterwarnings("error::bayeslaplace.BayesLaplaceWarning")


def by_day(records):
    return dict(zip(records.time.dt.strftime("%m-%d").values, records.values[:, 0], strict=True))


def counting(stamps):
    return pd.DataFrame({"A": np.arange(len(stamps), dtype=float)}, stamps)


@pytest.mark.parametrize(("name", "stamps"), [("ob_end_time", None), ("time", "end")])
def test_midnight_closes_the_day_when_stamps_are_ends(name, stamps, file):
    table = counting(pd.date_range("2003-01-01 01:00", periods=48, freq="h", name=name))
    records = bl.read_stations(file(table.to_csv()), daily_max=True, stamps=stamps)
    assert by_day(records) == {"01-01": 23, "01-02": 47}


def test_an_end_date_includes_its_day(wide, clean, file):
    assert_identical(bl.read_stations(file(wide.rename_axis("end_date").to_csv())), clean)


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin", "Europe/Moscow"])
def test_local_midnights_in_utc(zone, file):
    table = counting(pd.date_range("2021-03-27", periods=4, tz=zone).tz_convert("UTC"))
    expected = {"03-27": 0, "03-28": 1, "03-29": 2, "03-30": 3}
    for source in (table, file(table.to_csv())):
        with pytest.warns(bl.BayesLaplaceWarning, match="local midnights"):
            assert by_day(bl.read_stations(source, daily_max=True)) == expected
        assert by_day(bl.read_stations(source, timezone=zone)) == expected


def test_midnights_far_east_need_their_zone(file):
    table = counting(pd.date_range("2021-03-27", periods=2, tz="Asia/Kolkata"))
    with pytest.warns(bl.BayesLaplaceWarning, match="18:30 UTC.*timezone="):
        assert by_day(bl.read_stations(table.tz_convert("UTC"))) == {"03-26": 0, "03-27": 1}
    for source in (table.tz_convert("UTC"), file(table.tz_convert("America/St_Johns").to_csv())):
        assert by_day(bl.read_stations(source, timezone="Asia/Kolkata")) == {"03-27": 0, "03-28": 1}
    with pytest.raises(ValueError, match="is no time zone"):
        bl.read_stations(table, timezone="India")


def test_bare_dates_and_late_readings_keep_their_day(wide, clean):
    assert_identical(bl.read_stations(wide, timezone="America/Denver"), clean)
    assert_identical(bl.read_stations(wide.shift(23, "h")), clean)


def test_the_repeated_hour_on_a_clock_with_no_zone():
    stamps = pd.date_range("2003-10-26", periods=25, freq="h", tz="Europe/Amsterdam")
    table = counting(stamps.tz_localize(None))
    table.iloc[2] = 30
    with pytest.warns(bl.BayesLaplaceWarning, match="end of summer time"):
        assert by_day(bl.read_stations(table, daily_max=True)) == {"10-26": 30}
    with pytest.raises(ValueError, match=r"conflict.*columns="):
        bl.read_stations(table.shift(1, "D"), daily_max=True)


@pytest.mark.parametrize(("before", "after"), [("h", "10min"), ("3h", "h")])
def test_a_change_of_interval_leaves_full_days_full(before, after):
    stamps = pd.date_range("2003-01-01", "2003-03-01", freq=before, inclusive="left").append(
        pd.date_range("2003-03-01", "2003-06-01", freq=after, inclusive="left")
    )
    assert bl.read_stations(counting(stamps), daily_max=True).count() == 151


def test_extra_reports_neither_spoil_nor_fill_a_day():
    routine = pd.date_range("2003-01-01 00:53", periods=48, freq="h")
    extra = pd.date_range("2003-01-03", periods=100, freq="5min")
    with pytest.warns(bl.BayesLaplaceWarning, match="1 station-days"):
        records = bl.read_stations(counting(routine.append(extra)), daily_max=True)
    np.testing.assert_array_equal(records.values.ravel(), [23, 47, np.nan])


@pytest.mark.parametrize("unit", ["s", "ms"])
def test_unix_times(unit, wide, clean, file):
    path = file(wide.set_axis(wide.index.as_unit(unit).astype("i8").rename("time")).to_csv())
    with pytest.warns(bl.BayesLaplaceWarning, match="Unix times.*2003-01-01 to 2003-02-09"):
        assert_identical(bl.read_stations(path), clean)
    assert_identical(bl.read_stations(path, date_format="%s"), clean)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(("step", "expected"), [(24, [0, 1]), (1, [23, 47])])
def test_cf_time_bounds(step, expected, calendar, tmp_path):
    ends = np.arange(step, 49, step)
    attrs = {"units": "hours since 2003-01-01", "calendar": calendar, "bounds": "span"}
    xr.Dataset(
        {
            "gust": ("time", np.arange(ends.size)),
            "span": (("time", "nv"), np.c_[ends - step, ends]),
        },
        {"time": ("time", ends, attrs)},
    ).to_netcdf(path := tmp_path / "bounds.nc")
    with xr.open_dataset(path, decode_coords="all") as opened:
        for source in (path, opened):
            records = bl.read_stations(source, daily_max=True)
            assert by_day(records) == dict(zip(("01-01", "01-02"), expected, strict=True))


@pytest.mark.parametrize("offset", [" +10:00", "+01:00", " -06:00", " +5:30", ""])
def test_an_offset_in_cf_time_units(offset, tmp_path):
    time = ("time", np.arange(48), {"units": f"hours since 2003-01-01 00:00:00{offset}"})
    xr.Dataset({"gust": ("time", np.arange(48.0))}, {"time": time}).to_netcdf(tmp_path / "a.nc")
    assert by_day(bl.read_stations(tmp_path / "a.nc", daily_max=True)) == {"01-01": 23, "01-02": 47}
