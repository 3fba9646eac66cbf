"""No column of records is dropped or chosen on a silent guess."""

import numpy as np
import pandas as pd
import pytest

import bayeslaplace as bl
from bayeslaplace.data.read.names import NAMES

pytestmark = pytest.mark.filterwarnings("error")
ROLE_WORDS = sorted({name.upper() for role in NAMES.values() for name in role} - {"DATE"})


def named(wide, first):
    return wide.set_axis([first, "KEM", "TOR"], axis=1)


@pytest.mark.parametrize("code", ["OBS", "VAL", "DAY", "MON", "STN", "CODE", "LON", "UNIT", "WEEK"])
def test_a_code_that_is_also_a_role(code, wide):
    records = bl.read_stations(named(wide, code))
    assert records.site.values.tolist() == [code, "KEM", "TOR"]
    np.testing.assert_array_equal(records, wide)


def test_the_table_of_stations_settles_any_word(wide, stations):
    for code in ROLE_WORDS:
        table = stations.assign(station=[code, "KEM", "TOR"])
        np.testing.assert_array_equal(bl.read_stations(named(wide, code), table), wide, code)


@pytest.mark.parametrize("word", ["value", "GUST", "Water Level"])
def test_a_variable_beside_unknown_names_is_refused(word, wide):
    with pytest.raises(ValueError, match=r"KEM, TOR.*variable=.*stations="):
        bl.read_stations(named(wide, word))


def test_other_variables_beside_the_gust_are_named(wide):
    with pytest.warns(bl.BayesLaplaceWarning, match="gust was read, and not rain, tmax"):
        records = bl.read_stations(wide.set_axis(["gust", "rain", "tmax"], axis=1))
    np.testing.assert_array_equal(records[:, 0], wide["007"])


@pytest.mark.parametrize(
    ("headers", "variable"),
    [
        (["gust", "gust", "rain"], "gust"),
        (["gust", "gust", "rain"], None),
        (["fx (m/s)", "fx (kt)", "rain"], "fx"),
        (["A", "B", "A"], None),
    ],
)
def test_a_name_that_occurs_twice(headers, variable, wide, file):
    with pytest.raises(ValueError, match="two different columns called"):
        bl.read_stations(file(wide.set_axis(headers, axis=1).to_csv()), variable=variable)


def test_twins_that_never_overlap_are_not_joined(file):
    with pytest.raises(ValueError, match="two different columns called A"):
        bl.read_stations(file("date,A,A\n2003-01-01,1.5,\n2003-01-02,,2.5\n"))


def test_an_unknown_column_of_labels_is_no_station(wide):
    table = pd.DataFrame({"ref": "07770100", "q": wide["225"]})
    with pytest.raises(ValueError, match=r"columns=\{'ref': 'station'\}"):
        bl.read_stations(table)
    assert bl.read_stations(table, columns={"ref": "station"}).site.item() == "07770100"


def test_a_twin_that_never_changes_is_no_covariate(file):
    with pytest.raises(ValueError, match="two different columns called fx"):
        bl.read_stations(file("date,site,fx,fx\n2003-01-01,A,1.5,9\n2003-01-02,A,2.5,9\n"))
