import zipfile

import numpy as np
import pytest
from xarray.testing import assert_identical

import bayeslaplace as bl

pytestmark = pytest.mark.filterwarnings("ignore:Read as missing")

# Made-up values in KNMI's layout.
DAILY = """\
SOURCE: made up
FXX       = Gust (in 0.1 m/s)
RH        = Rain (in 0.1 mm) (-1 for <0.05 mm)

# STN,YYYYMMDD,  FXX,   RH

  901,20030101,  230,   -1
  901,20030102,     ,   99
  901,20030103,  113,  124
"""


def test_gusts_come_in_metres_per_second(file):
    gusts = bl.read_stations(file(DAILY.replace("\n", "\r\n"), "etmgeg_901.txt"))
    np.testing.assert_array_equal(gusts.sel(site="901"), [23, np.nan, 11.3])
    assert gusts.units == "m/s"
    assert "KNMI" in gusts.source


def test_a_trace_of_rain_is_zero(file):
    rain = bl.read_stations(file(DAILY), variable="rh")
    assert (rain.values.ravel().tolist(), rain.units) == ([0, 9.9, 12.4], "mm")
    with pytest.raises(ValueError, match=r"no column TX.*FXX, RH"):
        bl.read_stations(file(DAILY), variable="TX")


def test_hour_24_belongs_to_its_own_day(file):
    rows = "".join(f"901,20030101,{hour:3},{hour * 10:4}\n" for hour in range(1, 25))
    path = file("# FX : Gust (in 0.1 m/s)\n# STN,YYYYMMDD,   HH,   FX\n" + rows)
    assert bl.read_stations(path, daily_max=True).values.tolist() == [[24]]


def test_tenths_without_their_legend_do_not_pass_silently(file):
    path = file(DAILY[DAILY.index("# STN") :])
    with pytest.raises(ValueError, match=r"may be in tenths.*units='0\.1 m/s'"):
        bl.read_stations(path, variable="FXX")
    assert bl.read_stations(path, units="0.1 m/s").max() == 23


def test_the_published_files(shared_data, tmp_path):
    archive, stations = (
        shared_data / "knmi-raw/etmgeg.zip",
        shared_data / "knmi-winter/stations.csv",
    )
    with pytest.warns(bl.BayesLaplaceWarning, match="Station 257 was left out.*no values"):
        gusts = bl.read_stations(archive, stations=stations)
    counts = gusts.count("time").to_series()
    assert len(counts) == 12
    assert counts[counts != 3288].to_dict() == {"251": 3275, "273": 3282, "277": 3286, "279": 3287}
    assert gusts.dropna("time").sizes["time"] == 3268
    assert (gusts.sel(site="249").sum(), gusts.sel(site="249").max()) == (39181, 38)

    loose = zipfile.Path(archive, "etmgeg_249.txt").read_bytes()
    (tmp_path / "etmgeg_249.txt").write_bytes(loose)
    assert_identical(
        bl.read_stations(tmp_path / "etmgeg_249.txt", stations), gusts.sel(site=["249"])
    )
