import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_identical

import bayeslaplace as bl
from bayeslaplace.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:Read as")


@pytest.fixture
def calm(clean):
    return clean.where(clean >= 12, 0)


def marked(wide, mark):
    return wide.astype(object).where(wide >= 12, mark)


@pytest.mark.parametrize("mark", ["<12", "< 12.0", "<=12", "≤12", "<12 m/s"])
def test_a_stated_floor_needs_no_option(mark, wide, calm, file):
    with pytest.warns(bl.BayesLaplaceWarning, match="Read as calm"):
        records = bl.read_stations(file(marked(wide, mark).to_csv()))
    assert_identical(records, calm.assign_coords(calm_floor=("site", [12.0] * 3)))


@pytest.mark.parametrize("mark", ["", "M", "calm", 999.9, "999.9"])
@pytest.mark.parametrize("shape", ["wide", "long"])
def test_other_marks_are_listed(mark, shape, wide, calm, file):
    table = marked(wide, mark)
    if shape == "long":
        table = table.rename_axis(columns="station").stack().rename("gust")
    with pytest.warns(bl.BayesLaplaceWarning, match="Read as calm") as notes:
        records = bl.read_stations(file(table.to_csv()), calm=[mark])
    assert len(notes) == 1
    np.testing.assert_array_equal(records, calm)
    np.testing.assert_array_equal(records.calm_floor, wide[wide >= 12].min())


def test_frames_and_arrays_have_calm_days_too(wide, clean, calm):
    for source in (wide[wide >= 12], clean.where(clean >= 12)):
        for mark in ("", np.nan):
            np.testing.assert_array_equal(bl.read_stations(source, calm=[mark]), calm)
    np.testing.assert_array_equal(bl.read_stations(clean.where(clean >= 12, -2), calm=-2), calm)


def test_gaps_stay_gaps_and_the_floor_is_written_and_read_back(file, tmp_path):
    path = file("date;A (0.1 m/s);B (0.1 m/s)\n2003-01-01;<80;50\n2003-01-02;;60\n2003-01-03;95;\n")
    records = bl.read_stations(path)
    np.testing.assert_array_equal(records, [[0, 5], [np.nan, 6], [9.5, np.nan]])
    np.testing.assert_array_equal(records.calm_floor, [8, np.nan])
    for name in ("again.csv", "again.nc"):
        bl.write_results(records, tmp_path / name)
        assert bl.read_stations(tmp_path / name).equals(records)


@pytest.mark.parametrize(
    ("cells", "floor"), [(("<1,000", "2,000.5"), 1000), (("<0,5", "2,5"), 0.5)]
)
def test_a_floor_has_the_decimal_mark_of_its_table(cells, floor, file):
    path = file("date\tA\n2003-01-01\t{}\n2003-01-02\t{}\n".format(*cells))
    assert bl.read_stations(path).calm_floor == floor


def test_calm_hours_count_towards_a_full_day():
    hours = pd.DataFrame({"A": "x"}, pd.date_range("2003", periods=48, freq="h"))
    hours.iloc[30, 0] = "21"
    assert bl.read_stations(hours, daily_max=True, calm=["x"]).values.tolist() == [[0], [21]]


def test_years_before_a_station_opened_are_not_calm():
    gusts = np.random.default_rng(0).uniform(0, 24, (1000, 3)).round()
    table = pd.DataFrame(gusts, pd.date_range("2003", periods=1000), ["A", "B", "C"])
    table = table[table >= 12].assign(C=np.nan)
    table.iloc[:400, 1], table.iloc[400, 1] = np.nan, 20
    with pytest.warns(bl.BayesLaplaceWarning) as notes:
        records = bl.read_stations(table, calm=[""])
    assert any("1,400 days marked as calm were left missing" in str(n.message) for n in notes)
    assert records.count("time").to_series().to_dict() == {"A": 1000, "B": 600}


def test_nothing_advises_reading_a_bound_as_a_gap(wide, file):
    with pytest.warns(bl.BayesLaplaceWarning) as notes:
        bl.read_stations(file(marked(wide, "<12").to_csv()), missing=["<12"])
    assert "Take it out of missing=" in str(notes[0].message)
    with pytest.raises(ValueError, match="must not become a gap"):
        bl.read_stations(file(marked(wide, ">40").to_csv()))
    with pytest.raises(ValueError, match=r"calm=\['Calm'\]"):
        bl.read_stations(file(marked(wide, "Calm").to_csv()))
    with pytest.raises(ValueError, match="both calm= and missing="):
        bl.read_stations(wide, calm=[999.9], missing=["999.9"])


def test_the_command_line(wide, file, capsys):
    path = file(marked(wide, "").to_csv(header=False))
    main(["screen", str(path), "--calm", "", "--columns", "date", "A", "B", "C"])
    assert capsys.readouterr().out.count("100.0%") == 3
