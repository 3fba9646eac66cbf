import bz2
import gzip
import lzma
import re
import shutil
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from xarray.testing import assert_equal, assert_identical

import bayeslaplace as bl
from bayeslaplace.data import limits

pytestmark = pytest.mark.filterwarnings("error")


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def after_header(text, row):
    return text.replace("\n", f"\n{row}\n", 1)


def continental(text, delimiter):
    return text.replace(",", delimiter).replace(".", ",")


FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "aligned by spaces": lambda text: each_line(text.replace(",", "   "), " {} ".format),
    "semicolons and decimal commas": lambda text: continental(text, ";"),
    "tabs and decimal commas": lambda text: continental(text, "\t"),
    "quoted": lambda text: each_line(text, lambda line: '"' + line.replace(",", '","') + '"'),
    "padded": lambda text: text.replace(",", " , "),
    "titles": lambda text: "Gusts, by station, 2003\nDate,2024-03-01\n\n" + text,
    "Excel's sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "comments": lambda text: "# made up\n" + after_header(text, "# checked, twice") + "# end\n",
    "commented header": lambda text: "# " + text,
    "empty rows": lambda text: "\n" + after_header(text, "\n,,") + ",,,\n\n",
    "a units row of dashes": lambda text: after_header(
        text, "," + "-," * (text.split()[0].count(",") - 1) + "-"
    ),
    "empty columns": lambda text: each_line(text, ",{},,".format),
    "trailing delimiter": lambda text: re.sub(r"(?m)^(.*\d\.\d.*)$", r"\1,", text),
    "upper-case header": lambda text: re.sub(r"^.*", lambda m: m[0].upper(), text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


@every_form
def test_wide_tables(form, wide, clean, file):
    assert_identical(bl.read_stations(file(form(wide.to_csv()))), clean)


@every_form
def test_long_tables_in_any_order(form, long, clean, file):
    text = long.sample(frac=1, random_state=0).to_csv(index=False)
    assert_identical(bl.read_stations(file(form(text))), clean)


@every_form
def test_tables_of_stations_and_of_sites(form, wide, stations, placed, file):
    path = file(form(stations.drop(columns="name").to_csv(index=False)))
    expected = placed.drop_vars("name")
    assert_identical(bl.read_stations(wide, stations=path), expected)
    assert_identical(bl.read_sites(path), expected.coords.to_dataset().drop_vars("time"))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_binary_formats(suffix, wide, long, stations, placed, tmp_path):
    paths = [tmp_path / f"{name}.{suffix}" for name in ("wide", "long", "stations")]
    for frame, path in zip((wide.reset_index(), long, stations), paths, strict=True):
        (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(path, index=False)
    for records in paths[:2]:
        assert_identical(bl.read_stations(records, stations=paths[2]), placed)


def test_one_workbook_for_records_and_stations(wide, stations, placed, tmp_path):
    path = tmp_path / "all.xlsx"
    with pd.ExcelWriter(path) as book:
        stations.to_excel(book, sheet_name="stations", index=False)
        wide.to_excel(book, sheet_name="gusts", startrow=3, startcol=1)
    with pytest.warns(bl.BayesLaplaceWarning, match="Passed over"):
        assert_identical(bl.read_stations(path, stations=path), placed)
    assert_identical(bl.read_stations(path, stations, sheet="gusts"), placed)
    with pytest.raises(ValueError, match="no sheet called rain"):
        bl.read_stations(path, sheet="rain")


def test_dataframes(wide, long, stations, placed):
    before = wide.copy()
    for frame in (wide, wide.rename_axis(None), wide.astype("f4"), wide.astype("Float64"), long):
        assert_identical(bl.read_stations(frame, stations.set_index("station")), placed)
    assert_identical(bl.read_stations(long.merge(stations)), placed)
    assert_identical(bl.read_stations([wide[site] for site in wide], stations), placed)
    pd.testing.assert_frame_equal(wide, before)


def test_row_numbers_are_not_a_station(wide, clean, file):
    assert_identical(bl.read_stations(file(wide.reset_index().to_csv())), clean)


def test_calendar_columns_and_remarks_are_not_stations(wide, clean):
    with pytest.warns(bl.BayesLaplaceWarning, match="not read as stations: id, Year, note"):
        assert_identical(bl.read_stations(wide.assign(id=range(40), Year=2003, note="ok")), clean)


def test_several_files(wide, clean, tmp_path):
    folder = tmp_path / "parts"
    folder.mkdir()
    wide.iloc[:20].to_csv(folder / "a.csv")
    wide.iloc[20:, :1].to_csv(folder / "b.csv")
    wide.iloc[20:, 1:].to_csv(folder / "c.tsv", sep="\t")
    archives = [shutil.make_archive(tmp_path / "all", kind, folder) for kind in ("zip", "gztar")]
    for source in (sorted(folder.iterdir()), folder, folder / "*.?sv", *archives):
        assert_identical(bl.read_stations(source), clean)


def test_a_file_per_station(wide, clean, file):
    paths = [file(wide[site].rename("gust").to_csv(), f"{site}.csv") for site in wide]
    assert_identical(bl.read_stations(paths), clean)


def test_a_read_me_in_an_archive_is_passed_over_aloud(wide, clean, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("gusts.csv", wide.to_csv())
        archive.writestr("README.txt", "These gusts are made up.\nUse them, or not.\n")
        archive.writestr("__MACOSX/._gusts.csv", b"\0\5")
    with pytest.warns(bl.BayesLaplaceWarning, match="README.txt"):
        assert_identical(bl.read_stations(tmp_path / "all.zip"), clean)


def test_archives_are_opened_one_level_deep(wide, clean, tmp_path):
    with zipfile.ZipFile(tmp_path / "inner.zip", "w") as archive:
        archive.writestr("gusts.csv.gz", gzip.compress(wide.to_csv().encode()))
    assert_identical(bl.read_stations(tmp_path / "inner.zip"), clean)
    with zipfile.ZipFile(tmp_path / "outer.zip", "w") as archive:
        archive.write(tmp_path / "inner.zip", "inner.zip")
    with pytest.raises(ValueError, match=r"inner\.zip is an archive within another"):
        bl.read_stations(tmp_path / "outer.zip")


@pytest.mark.parametrize("label", ["Ås", "Łódź", "東京"])
def test_utf8_is_never_taken_for_a_code_page(label, file):
    rows = "".join(f"{label},{2000 + year}-01-01,4.5\n" for year in range(300))
    for encoding in (None, "cp1250"):
        path = file("station,date,value\n" + rows)
        assert bl.read_stations(path, encoding=encoding).site.item() == label


def test_files_joined_end_to_end_with_a_footer(wide, clean, file):
    text = wide.iloc[:9].to_csv() + wide.iloc[9:].to_csv() + "Source: made up\n"
    with pytest.warns(bl.BayesLaplaceWarning, match="Source: made up"):
        assert_identical(bl.read_stations(file(text)), clean)


def test_code_pages(wide, stations, placed, file):
    text = stations.to_csv(index=False)
    with pytest.warns(bl.BayesLaplaceWarning, match="Windows-1252, giving 'Île'"):
        assert_identical(bl.read_stations(wide, file(text.encode("cp1252"))), placed)
    assert_identical(bl.read_stations(wide, file(text.encode("cp850")), encoding="cp850"), placed)


def test_units(wide, long, clean, file):
    with_row = file(after_header(wide.to_csv(), "yyyy-mm-dd,m/s,[m/s],m/s"))
    for source in (with_row, wide.add_suffix(" (m/s)"), long.assign(unit="m/s")):
        assert_identical(bl.read_stations(source), clean.assign_attrs(units="m/s"))
    assert bl.read_stations(wide, units="kt").attrs == {"units": "kt"}


def test_mixed_units_are_refused(wide, long):
    with pytest.raises(ValueError, match=r"different units: m/s .*kt"):
        bl.read_stations(wide.set_axis(["a (m/s)", "b (m/s)", "c [kt]"], axis=1))
    with pytest.raises(ValueError, match="different units"):
        bl.read_stations(long.assign(unit=["m/s", "m/s", "kt"] * 40))
    with pytest.raises(ValueError, match="different units"):
        bl.read_stations(long.assign(unit="m/s"), units="mph")


def test_one_of_several_variables(long, clean):
    side_by_side = long.rename(columns={"value": "fx"}).assign(rain=np.arange(120.0))
    stacked = pd.concat([long.assign(element="fx"), long.assign(element="rain", value=0.0)])
    for frame in (side_by_side, stacked):
        with pytest.raises(ValueError, match=r"fx, rain.*variable="):
            bl.read_stations(frame)
        assert_identical(bl.read_stations(frame, variable="FX"), clean)


def test_unfamiliar_column_names(long, clean, file):
    path = file(long.to_csv(index=False, header=["Meetdag", "Meetpunt", "Stoot"]))
    with pytest.warns(bl.BayesLaplaceWarning), pytest.raises(ValueError, match="Meetpunt has both"):
        bl.read_stations(path)
    assert_identical(bl.read_stations(path, columns={"meetpunt": "station"}), clean)


def test_a_point_that_could_be_either_mark(file):
    path = file("date;A\n2003-01-01;1.234\n2003-01-02;987\n")
    with pytest.raises(ValueError, match=r"'1.234'.*decimal="):
        bl.read_stations(path)
    assert bl.read_stations(path, decimal=",").max() == 1234


def test_station_numbers_that_look_like_dates(wide, file):
    labels = ["20010101", "12-34-56", "A"]
    text = "station,a,b,c\nlat,52,53,54\n" + wide.set_axis(labels, axis=1).to_csv()
    assert bl.read_stations(file(text)).site.values.tolist() == labels


def test_a_comma_that_could_be_either_mark(file):
    path = file("date\tA\n2003-01-01\t1,234\n2003-01-02\t987\n")
    with pytest.raises(ValueError, match=r"line 2, column A: '1,234'.*decimal="):
        bl.read_stations(path)
    assert bl.read_stations(path, decimal=",").values.ravel().tolist() == [1.234, 987]
    assert bl.read_stations(path, decimal=".").values.ravel().tolist() == [1234, 987]


@pytest.mark.parametrize("cells", [("1.234,5", "2.000"), ("1,234.5", "2,000"), ("1 234,5", "2000")])
def test_digit_groups(cells, file):
    path = file("date;A\n2003-01-01;{}\n2003-01-02;{}\n".format(*cells))
    assert bl.read_stations(path).values.ravel().tolist() == [1234.5, 2000]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2003-03-01,1.5,2.5", "line 42 has 3 fields where the table has 4"),
        ("2003-03-01,1,5,2.5,3.5", "line 42 has 5 fields"),
        ("2003-03-01,1.5,>30,3.5", "line 42, column 225: '>30' is not a number"),
        (",1.5,2.5,3.5", "line 42, column date: '' is not a date"),
        ("Mean,1.5,2.5,3.5", "'Mean' is not a date"),
    ],
)
def test_a_bad_row_is_named(row, message, wide, file):
    with pytest.raises(ValueError, match=message):
        bl.read_stations(file(wide.to_csv() + row + "\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "holds no table"),
        (b"date,A,B\n", "no rows"),
        (b"A,B\n1,2\n3,4\n", "has no dates"),
        (b"2003-01-01,1,2\n2003-01-02,3,4\n", "row of column names"),
        (b"date,A\n2003-01-01,1,5\n2003-01-02,2,5\n", "decimal commas"),
        (gzip.compress(b"date,A\n" * 99, mtime=0)[:-9], "cut short"),
        (b"date,site,value\n2003-01-01,A,1,5\n2003-01-02,A,2,5\n", "decimal commas"),
        (b"PK\x03\x04 and no more", "cut short"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook"),
    ],
)
def test_files_that_hold_no_records(content, message, file):
    with pytest.raises(ValueError, match=message):
        bl.read_stations(file(content))


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.csv"):
        bl.read_stations(tmp_path / "nowhere.csv")


@pytest.mark.parametrize("limit", ["MAX_TABLE_BYTES", "MAX_TABLE_CELLS", "MAX_RECORDS"])
def test_size_is_judged_once_unpacked(limit, wide, clean, file, monkeypatch):
    path = file(gzip.compress(wide.to_csv().encode()))
    assert_equal(bl.read_stations(path), clean)
    monkeypatch.setattr(limits, limit, path.stat().st_size if "BYTES" in limit else 100)
    with pytest.raises(ValueError, match="most supported"):
        bl.read_stations(path)
