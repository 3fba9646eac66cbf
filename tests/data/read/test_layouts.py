"""Scales, flags, what counts as a station, and text around a table, in no service's layout."""

import numpy as np
import pandas as pd
import pytest
from xarray.testing import assert_allclose, assert_identical

import bayeslaplace as bl

pytestmark = pytest.mark.filterwarnings("error")
ROWS = "2003-01-01,14\n2003-01-02,99\n2003-01-03,352\n"


@pytest.mark.parametrize(
    "head",
    [
        "date,RD (0.1 mm)",
        "date,RD [tenths of mm]",
        "date,RD in 1/10 mm",
        "date,RD\n,0.1 mm",
        "# unit: 0.1 mm\ndate,RD",
        "RD = rain (in 0.1 millimetres)\ndate,RD",
        "RD   = som van het etmaal/\n       daily sum in 0.1 mm to 08.00 UTC\nSX = snow\n\ndate,RD",
    ],
)
def test_tenths_become_units(head, file):
    records = bl.read_stations(file(f"{head}\n{ROWS}"))
    assert (records.values.ravel().tolist(), records.units) == ([1.4, 9.9, 35.2], "mm")


@pytest.mark.parametrize("entry", ["rain in mm, 0 under 0.1 mm", "rain (0.1 mm resolution) in mm"])
def test_a_tenth_that_is_no_scale(entry, file):
    records = bl.read_stations(file(f'"RD = {entry}"\ndate,RD\n{ROWS}'))
    assert (records.max(), records.units) == (352, "mm")


@pytest.mark.parametrize(
    "head",
    [
        "Rain in 0.1 mm\ndate,A",
        "RD = rain; 0.1 mm\ndate,RD",
        "date,rain (mm x 10)",
        "date,rr_0.1mm",
    ],
)
def test_a_hint_of_tenths_must_be_settled(head, file):
    path = file(f"{head}\n{ROWS}")
    with pytest.raises(ValueError, match=r"may be in tenths.*units='0\.1 mm' or units='mm'"):
        bl.read_stations(path)
    assert bl.read_stations(path, units="0.1 mm").max() == 35.2
    assert bl.read_stations(path, units="mm", missing=[]).max() == 352


def test_tenths_that_only_the_user_knows_of(file):
    plain, stated = file("date,A\n" + ROWS, "a.csv"), file("date,B (0.1 mm)\n" + ROWS, "b.csv")
    records = bl.read_stations([plain, stated], units="0.1 mm")
    assert (records.values.T.tolist(), records.units) == ([[1.4, 9.9, 35.2]] * 2, "mm")
    with pytest.raises(ValueError, match="A states no unit"):
        bl.read_stations([plain, stated])
    with pytest.raises(ValueError, match="different units"):
        bl.read_stations(file("date,A (mm)\n" + ROWS), units="0.1 mm")


def test_tenths_with_decimals_are_refused(file):
    with pytest.raises(ValueError, match="already converted"):
        bl.read_stations(file("RD = rain in 0.1 mm\ndate,RD\n2003-01-01,1.4\n"))


@pytest.mark.parametrize("flag", ["fx_flag", "Q_FX", "QFX", "fx_qc", "quality", "Quality of gust"])
def test_unknown_flags_are_named(flag, long, clean):
    table = long.rename(columns={"value": "fx"}).assign(**{flag: [0, 0, 3] * 40})
    with pytest.warns(bl.BayesLaplaceWarning, match=f"{flag} was not applied.* 0, 3"):
        assert_identical(bl.read_stations(table), clean)


def test_flags_in_a_wide_table_are_not_stations(wide, clean):
    with pytest.warns(bl.BayesLaplaceWarning, match="225_flag was not applied"):
        assert_identical(bl.read_stations(wide.assign(**{"225_flag": 1})), clean)


@pytest.mark.parametrize(
    "names",
    [
        ("tmax", "prcp", "other"),
        ("Mean wind speed", "Max wind speed", "Wind direction"),
        ("a (mm)", "b (m/s)", "c (°C)"),
    ],
)
def test_variables_are_not_stations(names, wide, file):
    path = file(wide.set_axis(names, axis=1).to_csv(), "Nes.csv")
    with pytest.raises(ValueError, match=r"several variables.*variable="):
        bl.read_stations(path)
    np.testing.assert_array_equal(
        bl.read_stations(path, variable=names[1]).loc[:, "Nes"], wide["225"]
    )


def test_positions_are_not_stations(wide, file):
    records = bl.read_stations(file(wide[["225"]].assign(lon=5, lat=53).to_csv(), "Nes.csv"))
    assert (records.site.item(), records.lat.item()) == ("Nes", 53)


def test_stations_that_sound_like_variables(wide, stations):
    for names in (["gust_1", "gust_2", "gust_3"], ["Rain", "Ulm", "Hof"], ["QC", "ON", "QON"]):
        assert bl.read_stations(wide.set_axis(names, axis=1)).site.values.tolist() == names
    names = ["Wind River", "Snow Hill", "Rain"]
    records = bl.read_stations(wide.set_axis(names, axis=1), stations.assign(name=names))
    assert records.site.values.tolist() == names


@pytest.mark.parametrize(
    "heading",
    [
        "Station,Nes\nLatitude,53.25\nLongitude,-5.5\n",
        "# Station name: Nes\n# Latitude: 53.25 N\n# Longitude: 5.5 W\n",
        "station = Nes\nat lat 53.25 lon -5.5\n",
        "station,lat,lon,,\nNes,53.25,-5.5,,\n,,,,\n",
        "station,lat,lon\n,deg,deg\nNes,53.25,-5.5\n\n",
        "Station,Nes\nLatitude,53.25,degrees\nLongitude,-5.5,degrees\n",
        "Station:,Nes\nLat (°N),53.25\nLon (°W),5.5\n",
    ],
)
def test_one_station_in_two_files_is_known_by_its_heading(heading, wide, file):
    gusts = wide["225"].rename("gust")
    paths = [file(heading + gusts[i : i + 20].to_csv(), f"part{i}.csv") for i in (0, 20)]
    records = bl.read_stations(paths)
    assert (records.site.item(), records.lon.item(), records.lat.item()) == ("Nes", -5.5, 53.25)
    np.testing.assert_array_equal(records[:, 0], gusts)


def test_files_named_by_year(wide, file):
    gusts = wide["225"].rename("gust")
    parts = {"nes-2003.csv": gusts.to_csv(), "nes-2004.csv": gusts.shift(365, "D").to_csv()}
    paths = [file(text, name) for name, text in parts.items()]
    with pytest.warns(bl.BayesLaplaceWarning, match="separate stations.*different periods"):
        assert bl.read_stations(paths).shape == (80, 2)
    assert bl.read_stations({"Nes": paths}).sel(site="Nes").count() == 80

    paths = [file("lat,53\nlon,5\n" + text, name) for name, text in parts.items()]
    with pytest.warns(bl.BayesLaplaceWarning, match="same position"):
        assert bl.read_stations(paths).shape == (80, 1)


def test_a_dict_of_stations(wide, clean):
    assert_identical(bl.read_stations({site: wide[site].rename(None) for site in wide}), clean)
    with pytest.raises(ValueError, match="must be one station"):
        bl.read_stations({"north": wide})


def test_positions_above_a_wide_table(wide, file):
    records = bl.read_stations(file("lat,52,53,54\nlon,4,5,6\n" + wide.to_csv()))
    assert records.lon.values.tolist() == [4, 5, 6]


def test_a_column_constant_in_each_file_does_not_block_the_merge(long, clean):
    parts = [
        long[:60].assign(batch=1, lon=5.0, lat=52.0),
        long[60:].assign(batch=2, lon=5.01, lat=52.0),
    ]
    with pytest.warns(bl.BayesLaplaceWarning) as notes:
        records = bl.read_stations(parts[::-1])
    assert "0.69 km" in str(notes[0].message)
    assert "differs between files: batch" in str(notes[1].message)
    assert_identical(
        records, clean.assign_coords(lon=("site", [5.01] * 3), lat=("site", [52.0] * 3))
    )


def test_files_without_the_variable_are_passed_over_aloud(long, clean):
    frames = [long.rename(columns={"value": name}) for name in ("rr", "fx")]
    with pytest.warns(bl.BayesLaplaceWarning, match="do not hold fx"):
        assert_identical(bl.read_stations(frames, variable="fx"), clean)


def test_notes_beside_the_first_rows(wide, clean, file):
    lines = wide.to_csv().splitlines()
    lines[1:3] = [lines[1] + ",,Made up", lines[2] + ",,in 2003"]
    with pytest.warns(bl.BayesLaplaceWarning, match="Made up"):
        assert_identical(bl.read_stations(file("\n".join(lines))), clean)


def test_fixed_width_with_blank_cells(wide, stations, placed, file):
    placed = placed.copy()
    wide.iloc[3, 0] = placed[3, 0] = np.nan
    table = file(stations.to_string(index=False), "stations.txt")
    with pytest.warns(bl.BayesLaplaceWarning, match="missing: blank"):
        records = bl.read_stations(
            file(wide.reset_index().to_string(index=False, na_rep="")), table
        )
    assert_identical(records, placed)


def test_a_short_row_between_spaces_is_not_padded(file):
    with pytest.raises(ValueError, match="line 3 has 3 fields"):
        bl.read_stations(file("date A B C\n2003-01-01  1  2  3\n2003-01-02  1  3\n"))


def test_no_header(wide, clean, stations, file):
    path = file("Made up\n" + wide.to_csv(header=False))
    assert_identical(bl.read_stations(path, columns=["date", *wide]), clean)
    with pytest.raises(ValueError, match="no name in column 4"):
        bl.read_stations(path, columns=["date", "A", "B"])
    path = file(stations.to_csv(header=False, index=False))
    assert_identical(bl.read_sites(path, columns=list(stations)), bl.read_sites(stations))


def test_folders_of_year_folders(wide, clean, tmp_path):
    for year, part in (("2003", wide[:20]), ("2004", wide[20:])):
        (tmp_path / year).mkdir()
        part.to_csv(tmp_path / year / "gusts.csv")
    for source in (tmp_path, tmp_path / "*", tmp_path / "**"):
        assert_identical(bl.read_stations(source), clean)
    (tmp_path / "2003" / "drafts").mkdir()
    with pytest.warns(bl.BayesLaplaceWarning, match="not read: drafts"):
        assert_identical(bl.read_stations(tmp_path), clean)


def test_units_in_the_cells(wide, clean, stations):
    assert_identical(bl.read_stations(wide.astype(str) + " m/s"), clean.assign_attrs(units="m/s"))
    sites = bl.read_sites(stations.assign(height=["41,5 m", "12m", "-3,2 m"]))
    assert_allclose(sites.height, sites.height.copy(data=[41.5, 12, -3.2]))
    with pytest.raises(ValueError, match="different units: m/s, kt"):
        bl.read_stations(pd.DataFrame({"A": ["3 m/s", "9 kt"]}, wide.index[:2]))
