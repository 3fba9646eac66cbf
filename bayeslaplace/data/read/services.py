"""What the weather services' files do not say about themselves: one entry per known layout.

Column names that mean the same everywhere are in `names`. All patterns here match the whole of a
column's key (see `names.key`) or of a cell.
"""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from . import names
from .table import Table

_NEVER = r"[^\s\S]"


@dataclass(frozen=True)
class Calm:
    """Variables that are reported only above a floor."""

    variables: str
    marks: tuple[str, ...]
    witnesses: tuple[str, ...] = ()  # the mean wind, which shows that the anemometer was at work


@dataclass(frozen=True)
class Service:
    signs: tuple[str, ...] = ()  # the table has a column like each of these
    station: str = ""  # and its stations are labelled like this
    rename: Mapping[str, str] = field(default_factory=dict)
    ignore: str = _NEVER  # columns that are neither variables nor facts about a station
    units: Mapping[str, str] = field(default_factory=dict)
    converts: bool = False  # whether it also gives out the same layout in other units
    codes: Mapping[str, float] = field(default_factory=dict)  # for a gap
    marks: Mapping[str, float] = field(default_factory=dict)  # words for a trace, or for a gap
    peaks: tuple[tuple[str, str], ...] = ()  # pairs of columns, of which the higher is the gust
    good: str = _NEVER  # flags that need no mention
    bad: str = _NEVER  # flags of a wrong, doubtful or absent value
    summed: str = _NEVER  # flags of a total over several days
    calm: Calm | None = None
    legend: bool = False  # whether its files are in tenths, and say so in a legend
    default: tuple[str, ...] = ()  # the variable to read if none is named
    label: tuple[str, ...] = ()  # patterns that find the station in the text above the table
    dayfirst: bool | None = None
    reissues: bool = False  # whether one time may have several reports
    credit: str | None = None

    def __bool__(self) -> bool:
        return bool(self.signs)


_GHCN_UNITS = {
    "wsf[125gim]|awnd": "0.1 m/s",
    "prcp|mdpr|evap|wes[df]": "0.1 mm",
    "tmax|tmin|tavg|tobs": "0.1 degC",
    "snow|snwd": "mm",
}
_GHCN = Service(
    ("station", "date", "|".join(_GHCN_UNITS)),
    station="[A-Z]{2}[0-9CEMNPRSW][-A-Z0-9]{8}",
    units=_GHCN_UNITS,
    converts=True,
    codes={".*": -9999},
    good="[^,]*, ?(,.*)?",
    bad="[^,]*,[A-Z](,.*)?",
)
_SERVICES = {
    "KNMI": Service(
        ("stn", "yyyymmdd"),
        legend=True,
        default=("FXX", "FX"),  # the gust in daily and in hourly files
        credit="Royal Netherlands Meteorological Institute (KNMI)",
    ),
    "GSOD": Service(
        ("station", "date", "mxspd|frshtt"),
        units={"gust|mxspd|wdsp": "knots", "prcp|sndp": "inch", "temp|dewp|max|min": "degF"},
        codes={
            "gust|mxspd|wdsp|sndp|visib": 999.9,
            "prcp": 99.99,
            "temp|dewp|max|min|slp|stp": 9999.9,
        },
        good=r"[DFG*]|\d+",
        bad="[HI]",
        calm=Calm("gust", ("999.9",), ("mxspd",)),
    ),
    "GHCN-Daily, a column per element": _GHCN,
    "GHCN-Daily, relabelled": dataclasses.replace(
        _GHCN, signs=("date", f"({'|'.join(_GHCN_UNITS)})_attributes"), station=""
    ),
    "GHCN-Daily, a row per element": Service(
        ("id", "element", "q_flag"),
        station=_GHCN.station,
        rename={"data_value": "value"},
        ignore="[ms]_flag|obs_time",
        units=_GHCN_UNITS,
        codes={".*": -9999},
        bad="[A-Z]",
    ),
    "DWD": Service(
        ("stations_id", "mess_datum"),
        ignore="eor",
        units={"fx|fm|f|fx_911|fx_10|ff_10": "m/s", "rsk?|r1|rws_10": "mm", "t[mxng]k": "degC"},
        codes={".*": -999},
    ),
    "ECA&D": Service(
        ("souid",),
        ignore="souid",
        legend=True,
        codes={".*": -9999},
        good="0",
        bad="[19]",
        label=(r"\(STAID: *0*(\d+)\)",),
    ),
    "Environment Canada": Service(
        ("date_time", "(spd_of_max_gust|total_precip|total_rain|wind_spd)(_.*)?"),
        ignore="data_quality",
        good="T",
        bad="M",
        summed="[AF]",
        calm=Calm("spd_of_max_gust", ("",)),
    ),
    "Environment Canada, GeoMet": Service(
        ("climate_identifier", "local_date"),
        rename={"x": "lon", "y": "lat", "id": "row"},
        ignore="row|local_(year|month|day|hour)",
        units={"speed_max_gust": "km/h", "total_(precipitation|rain)": "mm"},
        good="T",
        bad="M",
        summed="[AF]",
        calm=Calm("speed_max_gust", ("",)),
    ),
    "Météo-France": Service(
        ("(num_)?poste|nom_usuel", "aaaammjj(hh)?(mn)?|date", "q?(rr1?|fxi(3s)?|fxy|ffm?|t[nx])"),
        units={"fxi(2|3s)?|fxy|ffm?": "m/s", "rr1?": "mm", "t[nxm]?": "degC"},
        good="[019]",
        bad="2",
    ),
    "SMHI": Service(("kvalitet", "datum|representativt_dygn"), good="G", bad="R"),
    "MeteoSwiss": Service(
        ("station_abbr|station_location|stn", r"(fkl010|fu3010|rre150|rka150|tre200)\w\w"),
        units={"fkl010..": "m/s", "fu3010..": "km/h", "r(re|ka)150..": "mm", "tre200..": "degC"},
        dayfirst=True,
    ),
    "BoM": Service(
        ("bureau_of_meteorology_station_number|quality_of_.*", "year", "month", "day"),
        ignore="product_code|dc",
        good="Y",
        bad="[WSI]",
    ),
    "BoM, Daily Weather Observations": Service(
        ("date", "speed_of_maximum_wind_gust"),
        label=(r"\{station (\d+)\}", r"Daily Weather Observations for (.+?)(?:,| for )"),
    ),
    "ASOS": Service(
        ("station", "valid", "sknt|sped|gust(_mph)?|peak_wind_gust(_mph)?|p01[im]|tmp[fc]"),
        rename={"valid": "date"},
        units={
            "sknt|gust|peak_wind_gust": "knots",
            "sped|.*_mph": "mph",
            "p01i": "inch",
            "p01m": "mm",
        },
        marks={"T": 0},
        calm=Calm("(peak_wind_)?gust(_mph)?", ("m", "", "null"), ("sknt", "sped")),
        peaks=(("gust", "peak_wind_gust"), ("gust_mph", "peak_wind_gust_mph")),
        reissues=True,
    ),
    "NDBC": Service(
        ("yy(yy)?", "mm", "dd", "wspd", "gst"),
        units={"wspd|gst": "m/s", "wvht": "m"},
        codes={
            "wspd|gst|wvht|[da]pd|vis|tide": 99,
            "wd(ir)?|mwd|[aw]tmp|dewp": 999,
            "pres|bar": 9999,
        },
        marks={"MM": np.nan},
    ),
    "USGS": Service(
        ("agency_cd", "site_no"),
        ignore="agency_cd|tz_cd",
        units={"(.*_)?00060(_.*)?": "ft3/s", "(.*_)?00065(_.*)?": "ft"},
        good="[AP]",
    ),
    "Meteostat": Service(
        ("wpgt",), units={"wpgt|wspd": "km/h", "prcp": "mm", "tavg|temp|tmin|tmax": "degC"}
    ),
}


def recognise(table: Table) -> tuple[Table, Service]:
    """The table's service, or an empty one, and the table with that service's columns renamed."""
    for service in _SERVICES.values():
        if not all(any(re.fullmatch(sign, key) for key in table.keys) for sign in service.signs):
            continue
        site = table.find("site")
        first = "" if site is None else str(table.cells[site].iloc[0])
        if service.station and not re.fullmatch(service.station, first):
            continue
        headers = [service.rename.get(names.key(header), header) for header in table.headers]
        options = table.options
        if options.dayfirst is None:
            options = dataclasses.replace(options, dayfirst=service.dayfirst)
        return dataclasses.replace(table, headers=headers, options=options), service
    return table, Service()


def look_up[T](entries: Mapping[str, T], variable: str) -> T | None:
    """The first entry whose pattern matches the variable."""
    key = names.bare_key(variable)
    return next((entry for name, entry in entries.items() if re.fullmatch(name, key)), None)
