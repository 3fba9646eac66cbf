"""A table under a preamble, with rows of units or formats below its names. All is made up."""

import pandas as pd
import pytest

import bayeslaplace as bl

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

# The heading, a record, the options, and the label and unit that the file gives.
LAYOUTS = {
    "units with a number among them": (
        "station,time,gust,index\n,UTC,m s-1,1",
        "B7,2003-01-0{d}T00:00:00Z,{v},3{d}",
        *({"variable": "gust"}, "B7", "m s-1"),
    ),
    "a logger's three rows": (
        '"TOA5","Mast","CR1000","1234"\n"TIMESTAMP","RECORD","WS_Max","T"\n'
        '"TS","RN","meters/second","Deg C"\n"","","Max","Avg"',
        '"2003-01-0{d} 00:00:00",{d},{v},1.5',
        *({"variable": "WS_Max"}, "records", "meters/second"),
    ),
    "formats, then units": (
        "date\tA\n10d\t8n\n\tknots",
        "2003-01-0{d}\t{v}",
        *({}, "A", "knots"),
    ),
    "units that sound like names": (
        "Messtag,A\ndate,m/s",
        "2003-01-0{d},{v}",
        *({}, "A", "m/s"),
    ),
    "a ruler, and units between spaces": (
        "Date        Rain   Tmax\n(yyyymmdd)  (mm)   (oC)\n----------  -----  -----",
        "2003010{d}    {v}   3.5",
        *({"variable": "Rain"}, "records", "mm"),
    ),
    "a unit under only some names": (
        "date        A\n            m/s",
        "2003-01-0{d}  {v}",
        *({}, "A", "m/s"),
    ),
    "hours under a block of facts": (
        "Source,City,Zone,Latitude,Longitude,Elevation\nModel,-,1,52.1,5.2,10\n"
        "Year,Month,Day,Hour,Wind Speed,Temperature",
        "2003,1,{d},0,{v},1.5",
        *({"variable": "Wind Speed"}, "records", None),
    ),
    "names of stations, then units": (
        "date,260\n,De Bilt\n,cm/s",
        "2003-01-0{d},{v}",
        {},
        "260",
        "cm/s",
    ),
    "a title that names a date": ("Date,today\ndate,A", "2003-01-0{d},{v}", {}, "A", None),
    "days of the year": (
        "-BEGIN HEADER-\nDates (month/day/year): 01/01/2003 through 01/03/2003\n"
        "Location: Latitude 52.1 Longitude 5.2\n-END HEADER-\nYEAR,DOY,WS10M_MAX,T2M",
        "2003,{d},{v},1.5",
        *({"variable": "WS10M_MAX"}, "records", None),
    ),
    "a legend, and flags that share a name": (
        "Station Name: HEAD\nLatitude:53.4  ,Longitude: -6.2\n\ndate:  -  00 to 00 utc\n"
        "hg:    -  Highest Gust (knot)\nind:   -  Indicator\n\ndate,ind,rain,ind,hg",
        "0{d}-jan-2003,0,1.{d},{d},{v}",
        *({"variable": "hg"}, "HEAD", "knots"),
    ),
    "comments with the facts": (
        "# GRDC-No.:  6777001\n# Latitude (DD):  50.1\n# Longitude (DD):  7.1\n"
        "# Unit of measure:   m³/s\n# Time series: 2003-01 - 2003-01\n# DATA\n"
        "YYYY-MM-DD;hh:mm; Value",
        "2003-01-0{d};--:--;   {v}",
        *({}, "6777001", "m³/s"),
    ),
    "no names, under pairs": (
        "Station name:;Aue\nEinheit:;mm\nExport:;01.01.2003 bis 03.01.2003\nWerte:",
        "2003-01-0{d} 07:00:00;{v}",
        *({}, "Aue", "mm"),
    ),
    "names in a comment": (
        "#Station Number,410777\n#Unit,cumecs\n#Timestamp,Value,Quality Code",
        "2003-01-0{d}T00:00:00.000+10:00,{v},10",
        *({"variable": "Value"}, "410777", "cumecs"),
    ),
    "long rows of metadata": (
        "Conventions,G,BADC-CSV,1\ndate_valid,G,2003-01-01 00:00:00,2003-12-31 23:59:59\n"
        "long_name,ob_date,Date,1\nlong_name,max_gust_speed,Gust,knots\ndata\n"
        "ob_date,id,src_id,max_gust_speed,max_gust_dir",
        "2003-01-0{d} 00:00:00,3777,708,{v},25{d}",
        *({"variable": "max_gust_speed"}, "3777", None),
    ),
}
VALUES = [12.5, 31.5, 14.5]


def written(heading, record):
    return heading + "".join("\n" + record.format(d=d, v=v) for d, v in enumerate(VALUES, 1)) + "\n"


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(layout, file):
    heading, record, options, label, unit = layout
    records = bl.read_stations(file(written(heading, record)), **options)
    assert (records.site.item(), records.attrs.get("units")) == (label, unit)
    assert records.values.ravel().tolist() == VALUES
    assert records.indexes["time"].equals(pd.date_range("2003", periods=3))


def test_positions_below_the_names(file):
    text = written("station,A,B\nunit,m/s,m/s\nlat,52,53\nlon,4,5", "2003-01-0{d},{v},1.{d}")
    records = bl.read_stations(file(text))
    assert (records.lon.values.tolist(), records.units) == ([4, 5], "m/s")
    assert records.sel(site="A").values.tolist() == VALUES


def test_a_row_that_nothing_reads_is_reported(file):
    with pytest.warns(bl.BayesLaplaceWarning, match="not read as data: 'Mean 19.5 2'"):
        records = bl.read_stations(file(written("date,A,B\nMean,19.5,2", "2003-01-0{d},{v},2")))
    assert records.sel(site="A").values.tolist() == VALUES


def test_a_first_record_without_a_date_is_no_description(file):
    with pytest.raises(ValueError, match="line 2, column date: '' is not a date"):
        bl.read_stations(file(written("date,A\n,40.5", "2003-01-0{d},{v}")))


def test_files_joined_with_their_units(file):
    text = written("date,A\n,m/s", "2003-01-0{d},{v}")
    assert bl.read_stations(file(text + text.replace("2003", "2004"))).count() == 6
    with pytest.raises(ValueError, match="line 7"):
        bl.read_stations(file(text + text.replace("2003", "2004").replace("m/s", "kt")))


def test_a_workbook(tmp_path):
    rows = [["Made up", None], ["date", "A"], ["10d", "8n"], [None, "kt"], ["2003-01-01", 12.5]]
    pd.DataFrame(rows).to_excel(tmp_path / "a.xlsx", header=False, index=False)
    records = bl.read_stations(tmp_path / "a.xlsx")
    assert (records.item(), records.units) == (12.5, "kt")


def test_a_table_of_places(file):
    sites = bl.read_sites(file("Made up\nsite,lon,lat\n8s,6n,6n\n,degrees,degrees\nA,4.5,52\n"))
    assert (sites.site.item(), sites.lon.item()) == ("A", 4.5)
    with pytest.raises(ValueError, match="No coordinates for A"):
        bl.read_sites(file("site,lon,lat\nA,,\nB,4.5,52\n"))


@pytest.mark.parametrize(
    ("row", "message"), [(",cm/s,ft/s", "different units"), ("scale,0.1,0.1", "may be in tenths")]
)
def test_a_row_that_changes_what_the_numbers_mean(row, message, file):
    with pytest.raises(ValueError, match=message):
        bl.read_stations(file(written(f"date,A,B\n{row}", "2003-01-0{d},12{d},25{d}")))


@pytest.mark.parametrize("columns", [None, ["date", "A"]])
def test_a_mistyped_first_date_is_no_preamble(columns, file):
    with pytest.raises(ValueError, match="'2002-12' is not a date"):
        bl.read_stations(file(written("2002-12,40.5", "2003-01-0{d},{v}")), columns=columns)


def test_a_label_that_starts_like_a_comment(file):
    assert bl.read_sites(file("site,lon,lat\n#1,4,52\nB,5,53\n")).lon.values.tolist() == [4, 5]
