"""Made-up values in the layouts of the weather services."""

import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayeslaplace as bl

NAN = np.nan
GHCN = "ZZW00000001"

DWD = """\
STATIONS_ID;MESS_DATUM;QN_3;  FX;  FM;QN_4; RSK;eor
        901;20030101;   10;  21.3;   5.8;    3;   8.2;eor
        901;20030102;-999;-999;-999;    3;   0.0;eor
        901;20030103;   10;  30.1;   9.0;    3;   0.0;eor
"""
DWD_LIST = f"""\
Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland Abgabe
----------- --------- --------- ------------- --------- --------- ------------ ---------- ------
00901 19610101 20201231             41     52.1000    9.5000 {"Bad Aue (Ost)":41}Hessen    Frei
00902 19610101 20201231           1512     48.2000   10.6000 {"Bad Bach, Kr. Berg":41}Saarland
"""
ECAD = """\
Made up
FILE FORMAT (MISSING VALUE CODE IS -9999):

01-06 SOUID: source
08-15 DATE : YYYYMMDD
17-21 FX   : strongest gust in 0.1 m/s
23-27 Q_FX : quality

Series of station NOWHERE (STAID: 000901)

 SOUID,    DATE,   FX, Q_FX
900001,20030101,   99,    0
900001,20030102,  870,    1
900002,20030103,-9999,    9
"""
CANADA = """\
"Station Name","PINE A"
"Latitude","44.10"
"Longitude","-78.20"
"Elevation","145.40"
"Climate Identifier","6100001"

"Legend"
"A","Accumulated"
"M","Missing"

"Date/Time","Year","Month","Day","Data Quality","Max Temp (°C)","Max Temp Flag",\
"Total Precip (mm)","Total Precip Flag","Spd of Max Gust (km/h)","Spd of Max Gust Flag"
"2003-01-01","2003","01","01","†","1.0","","0.0","T","<31",""
"2003-01-02","2003","01","02","†","2.0","","55.0","A","","M"
"2003-01-03","2003","01","03","†","3.0","","1.2","","82",""
"2003-01-04","2003","01","04","†","3.0","","1.4","","",""
"2003-01-05","2003","01","05","","","","","","",""
"""
GEOMET = """\
x,y,STATION_NAME,CLIMATE_IDENTIFIER,ID,LOCAL_DATE,LOCAL_YEAR,SPEED_MAX_GUST,SPEED_MAX_GUST_FLAG
-78.2,44.1,PINE A,6100001,6100001.2003.1.1,2003-01-01 00:00:00,2003,44,
-78.2,44.1,PINE A,6100001,6100001.2003.1.2,2003-01-02 00:00:00,2003,,M
"""
GSOD = """\
"STATION","DATE","LATITUDE","LONGITUDE","NAME","SLP","MXSPD","GUST","PRCP","PRCP_ATTRIBUTES"
"00000199999","2003-01-01","50.1","4.2","AIRFIELD, ZZ"," 999.9","  6.0","999.9"," 0.31","G"
"00000199999","2003-01-02","50.1","4.2","AIRFIELD, ZZ","9999.9","999.9","999.9"," 0.00","I"
"00000199999","2003-01-03","50.1","4.2","AIRFIELD, ZZ","1001.0"," 31.1"," 44.1","99.99"," "
"00000199999","2003-01-04","50.1","4.2","AIRFIELD, ZZ","1002.0"," 50.0","999.9"," 1.20","G"
"""
GSOD_OP = "STN--- WBAN   YEARMODA    TEMP       DEWP\n" + "".join(
    f"000001 99999  2003010{day}    36.0 24{'':45} 13.2 24   19.1  {gust:5}    36.9*   33.4   "
    "0.11G 999.9  010000\n"
    for day, gust in ((1, 28.0), (2, 999.9))
)
GHCN_TABLE = f"""\
"STATION","DATE","LATITUDE","LONGITUDE","PRCP","PRCP_ATTRIBUTES","WSF5","WSF5_ATTRIBUTES"
"{GHCN}","2003-01-01","40.1","-90.2","    3",",X,W,2400","  121",",,W"
"{GHCN}","2003-01-02","40.1","-90.2","    0","T,,W,2400","  983",",X,W"
"""
GHCN_ROWS = f"{GHCN},20030101,PRCP,11,,,W,0700\n{GHCN},20030101,WSF5,121,,,W,\n"
GHCN_ROWS += f"{GHCN},20030102,WSF5,983,,X,W,\n"
GHCN_DLY = f"{GHCN}200302TMAX{'   50  W' * 28}{'-9999   ' * 3}\n"
GHCN_DLY += f"{GHCN}200302WSF5  121  W  983 XW{'-9999   ' * 29}\n"
FRANCE = """\
NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;FXI;QFXI
09901001;VAL;46.1;4.9;260;20030101;1.4;2;11.3;1
09901001;VAL;46.1;4.9;260;20030102;2.4;1;62.3;2
"""
SMHI = """\
Stationsnamn;Stationsnummer;Stationsnät;Mäthöjd (meter över marken)
Provö A;90001;Nätet;10.0

Parameternamn;Beskrivning;Enhet
Byvind;max, 1 gång/dygn;meter per sekund

Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);Latitud (decimalgrader);\
Longitud (decimalgrader)
1990-01-01 00:00:00;1999-12-31 23:59:59;36.0;59.20;15.28
2000-01-01 00:00:00;2020-12-31 23:59:59;35.0;59.21;15.28

Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;Byvind;Kvalitet;;Tidsutsnitt:
2002-12-31 18:00:01;2003-01-01 18:00:00;2003-01-01;11.1;G;;En anteckning
2003-01-01 18:00:01;2003-01-02 18:00:00;2003-01-02;12.1;Y;;
2003-01-02 18:00:01;2003-01-03 18:00:00;2003-01-03;13.1;G
2003-01-03 18:00:01;2003-01-04 18:00:00;2003-01-04;14.1;G
"""
SWISS = "station_abbr;reference_timestamp;fkl010d1;fu3010d1\n"
SWISS += "ZZZ;01.01.2003 00:00;10;36\nZZZ;02.01.2003 00:00;20;72\n"
BOM_RAIN = """\
Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),\
Period over which rainfall was measured (days),Quality
IDCJAC0009,099001,2003,01,01,,,
IDCJAC0009,099001,2003,01,02,190.0,2,Y
IDCJAC0009,099001,2003,01,03,4.4,1,N
"""
BOM_ORDER = """\
dc,Station Number,Year,Month,Day,Precipitation in mm,Quality of precipitation value,\
Accumulated number of days over which the precipitation was measured,\
Speed of maximum wind gust in km/h,Quality of maximum gust speed,#
dc,099001,2003,01,01, 9.0,S, 3, 55.4,Y,#
dc,099001,2003,01,02, 1.0,Y, 1,170.0,W,#
"""
BOM_MONTH = """\
"Daily Weather Observations for Nowhere, Victoria for January 2003"
"Made up, as if from Nowhere Airport {station 099001}"

,"Date","Rainfall (mm)","Direction of maximum wind gust ","Speed of maximum wind gust (km/h)",\
"Time of maximum wind gust","9am wind speed (km/h)"
,2003-01-1,0,NW,44,13:21,Calm
,2003-01-2,0.2,,,,9
"""
OPEN_METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
OPEN_METEO += "51.5,7.25,88.0,32400,Asia/Tokyo,JST\n\ntime,wind_gusts_10m_max (km/h)\n"
METEOSTAT = "2003-01-01,1.1,0.1,9.1,1.1,,201,11.5,41.2,1011.1,10\n"
GHCN_HEAT = f"STATION,DATE,TMAX\n{GHCN},2003-01-01,94\n{GHCN},2003-01-02,339\n"
NDBC = """\
#YY  MM DD hh mm WDIR WSPD GST  WVHT
#yr  mo dy hr mn degT m/s  m/s     m
2003 01 01 00 10 250  9.0 11.2  2.10
2003 01 01 00 40 255 12.5 16.4    MM
2003 01 02 00 10 260  8.0 99.0  3.30
"""
HOURLY = {"daily": "max", "min_coverage": 0}
NRFA = """\
file,timestamp,2021-02-03T04:05:06
station,id,77701
station,name,Brook at Nowhere
station,gridReference,TL1000020000
dataType,name,Gauged Daily Flow
dataType,units,m3/s
dataType,period,day (P1D)
data,first,2003-01-01
data,last,2003-01-03
2003-01-01,3.250
2003-01-02,,M
2003-01-03,61.500
"""
GKD = """\
Datenbankabfrage:;"03.02.2021 04:05"
Messstellen-Name:;Nirgendwo
Messstellen-Nr.:;17770002

"Tageswerte Abfluss [m³/s]"
Datum;Mittelwert;Maximum;Minimum;Prüfstatus
2003-01-01;6,0;7,5;5,5;Geprueft
2003-01-02;52,3;88,1;7,0;Geprueft
"""
USGS = """\
# Made up
agency_cd\tsite_no\tdatetime\t7001_00060_00003\t7001_00060_00003_cd
5s\t15s\t20d\t14n\t10s
USGS\t07770100\t2003-01-01\t77\tA
USGS\t07770100\t2003-01-02\tIce\tP
USGS\t07770100\t2003-01-03\t2150\tA
"""
USGS_R = "agency_cd,site_no,Date,X_00060_00003,X_00060_00003_cd\n"
USGS_R += "USGS,07770100,2003-01-01,77,A\nUSGS,07770100,2003-01-02,2150,A\n"

# The file and its options; the label, unit and values that it holds; and words of a warning.
CASES = {
    "DWD": (DWD, {"variable": "FX"}, "901", "m/s", [21.3, NAN, 30.1], "QN_3"),
    "ECA&D": (ECAD, {}, "901", "m/s", [9.9, NAN, NAN], "Q_FX"),
    "ECA&D renamed": (ECAD, {"columns": {"FX": "gust"}}, "901", "m/s", [9.9, NAN, NAN], "Q_FX"),
    "Canada": (
        *(CANADA, {"variable": "Spd of Max Gust"}, "PINE A", "km/h"),
        *([0, NAN, 82, 0, NAN], "Read as calm"),
    ),
    "Canada, blanks as gaps": (
        *(CANADA, {"variable": "Spd of Max Gust", "missing": [""]}, "PINE A", "km/h"),
        *([0, NAN, 82, NAN, NAN], "Read as missing"),
    ),
    "Canada, rain": (
        *(CANADA, {"variable": "Total Precip (mm)"}, "PINE A", "mm"),
        *([0, NAN, 1.2, 1.4, NAN], "several days"),
    ),
    "GeoMet": (GEOMET, {}, "PINE A", "km/h", [44, NAN], ""),
    "GSOD": (GSOD, {}, "00000199999", "knots", [0, NAN, 44.1, NAN], "Read as calm"),
    "GSOD, gaps": (GSOD, {"missing": [999.9]}, "00000199999", "knots", [NAN, NAN, 44.1, NAN], ""),
    "GSOD, calm": (GSOD, {"calm": [999.9]}, "00000199999", "knots", [0, NAN, 44.1, NAN], ""),
    "GSOD, rain": (GSOD, {"variable": "PRCP"}, "00000199999", "inch", [0.31, NAN, NAN, 1.2], ""),
    "GSOD .op": (GSOD_OP, {"calm": [999.9]}, "00000199999", "knots", [28, 0], ""),
    "GHCN": (GHCN_TABLE, {"variable": "WSF5"}, GHCN, "m/s", [12.1, NAN], "WSF5_ATTRIBUTES"),
    "GHCN, converted": (
        *(GHCN_TABLE.replace("121", "27.1"), {"variable": "WSF5"}, GHCN, None),
        *([27.1, NAN], "units="),
    ),
    "GHCN, relabelled": (
        *(GHCN_TABLE.replace(GHCN, "Airport"), {"variable": "WSF5"}, "Airport", "m/s"),
        *([12.1, NAN], "converted to m/s"),
    ),
    "GHCN by station": (GHCN_ROWS, {"variable": "WSF5"}, GHCN, "m/s", [12.1, NAN], "Q_FLAG"),
    "GHCN .dly": (GHCN_DLY, {"variable": "WSF5"}, GHCN, "m/s", [12.1] + [NAN] * 27, "Q_FLAG"),
    "Météo-France": (FRANCE, {"variable": "FXI"}, "09901001", "m/s", [11.3, NAN], "QFXI"),
    "SMHI": (SMHI, {}, "90001", "m/s", [11.1, 12.1, 13.1, 14.1], "Kvalitet was not applied"),
    "MeteoSwiss": (SWISS, {"variable": "fu3010d1"}, "ZZZ", "km/h", [36, 72], ""),
    "BoM rain": (
        *(BOM_RAIN, {"variable": "Rainfall amount"}, "099001", "mm"),
        *([NAN, NAN, 4.4], "several days (1 in all; the highest is 190)"),
    ),
    "BoM gusts": (
        *(BOM_ORDER, {"variable": "Speed of maximum wind gust"}, "099001", "km/h"),
        *([55.4, NAN], "wrong"),
    ),
    "BoM month": (
        *(BOM_MONTH, {"variable": "Speed of maximum wind gust (km/h)"}, "099001", "km/h"),
        *([44, NAN], ""),
    ),
    "Open-Meteo": (OPEN_METEO + "2003-01-01,34.5\n", {}, "records", "km/h", [34.5], ""),
    "Open-Meteo, Unix": (OPEN_METEO + "1041346800,34.5\n", {}, "records", "km/h", [34.5], "Unix"),
    "GHCN, heat": (GHCN_HEAT, {"variable": "TMAX"}, GHCN, "degC", [9.4, 33.9], "converted"),
    "GHCN, heat, with its unit": (
        *(GHCN_HEAT.replace("339", "101"), {"units": "0.1 degC"}, GHCN, "degC"),
        *([9.4, 10.1], ""),
    ),
    "NDBC": (NDBC, {"variable": "GST", **HOURLY}, "records", "m/s", [16.4, NAN], "99 (1)"),
    "NDBC, waves": (NDBC, {"variable": "WVHT", **HOURLY}, "records", "m", [2.1, 3.3], "'MM'"),
    "NRFA": (NRFA, {}, "77701", "m3/s", [3.25, NAN, 61.5], ""),
    "NRFA, named": (
        NRFA.replace(",M", ""),
        {"columns": ["date", "q"]},
        "77701",
        "m3/s",
        [3.25, NAN, 61.5],
        "",
    ),
    "GKD": (GKD, {"variable": "Maximum"}, "17770002", "m³/s", [7.5, 88.1], ""),
    "USGS": (USGS, {"missing": ["Ice"]}, "07770100", "ft3/s", [77, NAN, 2150], "Ice"),
    "USGS, from R": (USGS_R, {}, "07770100", "ft3/s", [77, 2150], ""),
    "Meteostat": (METEOSTAT, {"variable": "wpgt"}, "records", "km/h", [41.2], ""),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_each_layout(case, newline, file, recwarn):
    text, options, label, unit, values, warning = case
    records = bl.read_stations(file(text.replace("\n", newline)), **options)
    assert (records.site.values.tolist(), records.attrs.get("units")) == ([label], unit)
    np.testing.assert_array_equal(records.values.ravel(), values)
    assert records.time.dt.day.values.tolist() == list(range(1, len(values) + 1))
    assert warning in " ".join(str(note.message) for note in recwarn)


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
class TestStations:
    @pytest.mark.parametrize(
        ("case", "position"),
        [
            ("Canada", (-78.2, 44.1)),
            ("GeoMet", (-78.2, 44.1)),
            ("SMHI", (15.28, 59.21)),
            ("Open-Meteo", (7.25, 51.5)),
            ("Météo-France", (4.9, 46.1)),
        ],
    )
    def test_positions_in_the_file(self, case, position, file):
        records = bl.read_stations(file(CASES[case][0]), **CASES[case][1])
        assert (records.lon.item(), records.lat.item()) == position

    @pytest.mark.parametrize(
        ("case", "text"),
        [
            ("DWD", DWD_LIST),
            ("ECA&D", "STAID,STANAME ,CN,LAT,LON,HGHT\n\n  901,A B,ZZ,+52:06:00,+009:30:00, 41\n"),
            ("GHCN", f"{GHCN}  52.1000    9.5000   41.0    TWO WORDS\n"),
            (
                "GSOD",
                '"USAF","WBAN","STATION NAME","LAT","LON"\n"000001","99999","A","+52.1","+009.5"',
            ),
            (
                "MeteoSwiss",
                "station_abbr;station_coordinates_wgs84_lat;station_coordinates_wgs84_lon\n"
                "ZZZ;52.1;9.5\n",
            ),
        ],
    )
    def test_lists_of_stations(self, case, text, file):
        records = bl.read_stations(file(CASES[case][0]), file(text, "list.txt"), **CASES[case][1])
        assert (records.lon.item(), records.lat.item()) == (9.5, 52.1)

    def test_names_with_spaces_in_dwds_list(self, file):
        sites = bl.read_sites(file(DWD_LIST))
        assert sites.stationsname.values.tolist() == ["Bad Aue (Ost)", "Bad Bach, Kr. Berg"]
        assert sites.stationshoehe.values.tolist() == [41, 1512]

    def test_a_dwd_archive_with_its_metadata(self, tmp_path):
        with zipfile.ZipFile(path := tmp_path / "tageswerte.zip", "w") as archive:
            archive.writestr("produkt_klima_tag.txt", DWD)
            archive.writestr("Metadaten.html", "<html>\n<p>Datum und Wert</p>\n<td> 1 2</td>")
            archive.writestr(
                "Metadaten_Parameter.txt",
                "Stations_ID;Von_Datum;Bis_Datum;Parameter;Einheit;eor;\n"
                "901;19610101;20201231;FX;m/sec;eor;\nLegende: 1;2\n",
            )
        assert bl.read_stations(path, variable="FX").max() == 30.1

    def test_smhis_hours(self, file):
        text = SMHI[: SMHI.index("Från")] + "Datum;Tid (UTC);Byvind;Kvalitet;;Tidsutsnitt:\n"
        text += "".join(f"2003-01-01;{h:02}:00:00;{h}.5;G{';;Not' * (h < 9)}\n" for h in range(24))
        assert bl.read_stations(file(text), daily_max=True).values.tolist() == [[23.5]]

    def test_open_meteo_at_several_places(self, file):
        text = "location_id,latitude,longitude,elevation\n0,51.5,7.25,88\n1,52.5,8.25,9\n\n"
        text += "location_id,time,wind_gusts_10m_max (km/h)\n0,2003-01-01,30\n1,2003-01-01,40\n"
        records = bl.read_stations(file(text))
        assert (records.lat.values.tolist(), records.values.tolist()) == ([51.5, 52.5], [[30, 40]])

    def test_asos_tells_no_gust_from_no_report(self):
        stamps = pd.date_range("2003-01-01 00:53", periods=72, freq="h").strftime("%Y-%m-%d %H:%M")
        table = pd.DataFrame({"station": "ZZZ", "valid": stamps, "sknt": "9.00", "gust": "M"})
        table.loc[5, "gust"], table.loc[48:, "sknt"] = "25.00", "M"
        corrected = table.iloc[[5]].assign(gust="34.00")
        records = bl.read_stations(pd.concat([table, corrected]), daily_max=True)
        np.testing.assert_array_equal(records.values.ravel(), [34, 0, NAN])

    @pytest.mark.parametrize("variable", ["gust", "peak_wind_gust"])
    def test_asos_gusts_are_the_higher_of_two_columns(self, variable):
        stamps = pd.date_range("2003-01-01 00:51", periods=72, freq="h")
        table = pd.DataFrame({"station": "ZZZ", "valid": stamps, "sknt": "7", "gust": "M"})
        table["peak_wind_gust"] = "M"
        table.loc[[3, 60], "gust"], table.loc[[3, 30], "peak_wind_gust"] = (
            ["30", "19"],
            ["52", "33"],
        )
        records = bl.read_stations(table, variable=variable, daily="max")
        assert records.values.ravel().tolist() == [52, 33, 19]
        with pytest.raises(ValueError, match=r"without the mean wind.*calm=\['M'\]"):
            bl.read_stations(table.drop(columns="sknt"), variable=variable, daily="max")

    def test_asos_rain_with_special_reports_is_not_summed(self):
        stamps = ["2003-01-01 00:20", "2003-01-01 00:51"]
        table = pd.DataFrame({"station": "ZZZ", "valid": stamps, "p01i": [0.1, 0.3]})
        with pytest.raises(ValueError, match="routine reports"):
            bl.read_stations(table, daily="sum")

    def test_ghcn_temperatures_that_may_be_fahrenheit(self, file):
        with pytest.raises(ValueError, match=r"units='0\.1 degC' or units='degF'"):
            bl.read_stations(file(GHCN_HEAT.replace("339", "101")))

    def test_statistics_of_one_gauge_are_not_stations(self, file):
        for text in (GKD, GKD[GKD.index("Datum;") :]):
            with pytest.raises(ValueError, match=r"Mittelwert, Maximum, Minimum.*variable="):
                bl.read_stations(file(text))

    def test_the_frames_of_meteostat_and_wetterdienst(self, wide, long, clean):
        frame = long.rename(columns={"date": "time", "value": "wpgt"}).assign(tavg=1.5, snow=pd.NA)
        frame = frame.astype({"wpgt": "Float64"}).set_index(["station", "time"])
        assert bl.read_stations(frame, variable="wpgt").equals(clean)
        with pytest.raises(ValueError, match=r"wpgt, tavg.*variable="):
            bl.read_stations(frame.loc["225"])

        gusts = long.rename(columns={"station": "station_id"}).assign(
            dataset="climate_summary", parameter="wind_gust_max", quality=10.0
        )
        gusts["date"] = gusts["date"].dt.tz_localize("UTC")
        frame = pd.concat([gusts, gusts.assign(parameter="wind_speed", value=1.0)])
        frame = frame.astype({"station_id": "category", "parameter": "category"})
        for source in (frame, pa.Table.from_pandas(frame, preserve_index=False)):
            np.testing.assert_array_equal(bl.read_stations(source, variable="wind_gust_max"), wide)

    def test_a_file_of_fixed_width_that_is_cut_short(self, file):
        with pytest.raises(ValueError, match="line 2 is cut short"):
            bl.read_stations(file(GHCN_DLY[:-60]), variable="WSF5")
