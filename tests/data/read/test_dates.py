import pandas as pd
import pytest
from xarray.testing import assert_identical

import bayeslaplace as bl

pytestmark = pytest.mark.filterwarnings("error")


def dated(wide, layout):
    return wide.set_axis(wide.index.strftime(layout)).rename_axis("date")


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y%m%d.0", "%Y%m%d09", "%d/%m/%Y", "%d.%m.%Y"),
        *("%m/%d/%Y", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%d 09:00:00", "%Y-%m-%dT00:00:00Z"),
        *("%Y-%m-%dT00:00+02:00", "%Y-%m-%d 24:00", "%m/%d/%Y 12:00:00 AM"),
    ],
)
def test_layouts(layout, wide, clean, file):
    assert_identical(bl.read_stations(file(dated(wide, layout).to_csv())), clean)


def test_year_month_and_day_columns(wide, clean, file):
    days = wide.index
    table = wide.assign(Year=days.year, MONTH=days.month, day=days.day)
    assert_identical(bl.read_stations(file(table.to_csv(index=False))), clean)
    assert_identical(bl.read_stations(table.reset_index(drop=True)), clean)


def test_excel_serials(wide, clean):
    with pytest.warns(bl.BayesLaplaceWarning, match="Excel serial.*2003-01-01 to 2003-02-09"):
        assert_identical(
            bl.read_stations(wide.assign(date=range(37622, 37662)).reset_index(drop=True)), clean
        )


def test_local_midnight_keeps_its_day(wide, clean):
    assert_identical(bl.read_stations(wide.tz_localize("Pacific/Auckland")), clean)


def test_an_open_order_of_day_and_month_is_refused_by_name(file):
    path = file("date,A\n01/02/2003,5\n01/03/2003,6\n")
    with pytest.raises(ValueError, match=r"line 2.*'01/02/2003' is ambiguous.*dayfirst=True"):
        bl.read_stations(path)
    assert bl.read_stations(path, dayfirst=True).time[0] == pd.Timestamp("2003-02-01")
    assert bl.read_stations(path, dayfirst=False).time[0] == pd.Timestamp("2003-01-02")


def test_two_digit_years_need_a_layout(wide, clean):
    with pytest.raises(ValueError, match="date_format="):
        bl.read_stations(dated(wide, "%d/%m/%y"))
    assert_identical(bl.read_stations(dated(wide, "%d/%m/%y"), date_format="%d/%m/%y"), clean)
    old = pd.DataFrame({"date": ["31/01/53"], "A": [40]})
    assert bl.read_stations(old, date_format="%d/%m/%y").time.dt.year == 1953


@pytest.mark.parametrize(
    "dates",
    [
        ["2003-02-28", "2003-02-30"],
        ["13/01/2003", "01/14/2003"],
        ["2003-12-01", "13/01/2003"],  # half converted by a spreadsheet
        ["2003", "2004"],
        ["1", "2"],
        ["2003-01", "2003-02"],
    ],
)
def test_what_is_not_a_column_of_days(dates):
    with pytest.raises(ValueError, match="is not a date"):
        bl.read_stations(pd.DataFrame({"date": dates, "A": [1, 2]}))


def test_a_stated_order_is_not_overruled(wide):
    with pytest.raises(ValueError, match="'13/01/2003' is not a date"):
        bl.read_stations(dated(wide, "%d/%m/%Y"), dayfirst=False)


@pytest.mark.parametrize("layout", [None, "%d %b %Y"])
def test_september_in_four_letters(layout):
    table = pd.DataFrame({"date": ["31 Aug 2004", "01 Sept 2004"], "A": [1.5, 2.5]})
    assert bl.read_stations(table, date_format=layout).time[1] == pd.Timestamp("2004-09-01")


def test_a_day_of_the_year_that_does_not_exist():
    with pytest.raises(ValueError, match="'366' is not a date"):
        bl.read_stations(pd.DataFrame({"year": [2004, 2005], "doy": 366, "A": [1.5, 2.5]}))
