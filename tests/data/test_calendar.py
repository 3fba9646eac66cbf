import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data.calendar import calendar_blocks, records_per_year

DAYS = pd.date_range("2000-10-01", "2012-09-30")
WINTERS = DAYS[(DAYS.month >= 10) | (DAYS.month <= 3)]


def as_time(dates):
    return xr.DataArray(np.asarray(dates), dims="time")


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (DAYS, 365.25),
        (DAYS[:550], 365.25),
        (WINTERS, 182.25),
        (WINTERS[(WINTERS.year < 2003) | (WINTERS.year > 2007)], 182.25),
        (WINTERS[np.random.default_rng(0).random(len(WINTERS)) < 0.93], 182.25),
        (xr.date_range("2000", periods=3600, calendar="360_day"), 360),
        (xr.date_range("2000", periods=3650, calendar="noleap"), 365),
    ],
)
def test_records_per_year_is_the_length_of_the_season(dates, expected):
    assert records_per_year(as_time(dates)) == pytest.approx(expected, abs=0.3)


def test_a_few_summers_among_winters_are_counted_and_told():
    dates = WINTERS.union(DAYS[DAYS.year.isin([2003, 2004])])
    with pytest.warns(bl.BayesLaplaceWarning, match="records_per_year"):
        assert records_per_year(as_time(dates)) == pytest.approx(len(dates) / 12, abs=0.5)


def test_weekly_records_need_the_figure():
    with pytest.raises(ValueError, match="7 days apart"):
        records_per_year(as_time(DAYS[::7]))


def test_blocks_follow_the_calendar_and_not_the_rows():
    dates = WINTERS.delete(slice(40, 60))
    spans = (
        pd.Series(dates)
        .groupby(calendar_blocks(as_time(dates), 30))
        .agg(lambda d: d.max() - d.min())
    )
    assert len(spans) == 12 * 6
    assert spans.max() <= pd.Timedelta(days=30)
