"""What columns and stations are called, however they are spelled."""

import functools
import re
import unicodedata

from ..units import is_unit, short_unit

# Within a role, earlier names win.
_ROLES = {
    "date": "date datum yyyymmdd datetime date_time timestamp valid_time fecha obs_date "
    "observation_date mess_datum dates time_utc representativt_dygn reference_timestamp "
    "local_date aaaammjj aaaammjjhh aaaammjjhhmn ob_end_time ob_time ob_date "
    "yyyy_mm_dd",
    "clock": "time tijd zeit hour hr hh uur hhmm hh_mm tid hora hora_utc heure uhrzeit",
    "minute": "minute",
    "year": "year yr yyyy yy jaar jahr annee",
    "month": "month mnth mon mo mm maand monat mois",
    "day": "day dy dd dag tag jour",
    "calendar": "season winter week weekday",
    "day_of_year": "doy yday dayofyear day_of_year",
    "period": "von_datum bis_datum från_datum_tid till_datum_tid",
    "site": "site station station_id stationid stations_id site_id stn stn_id station_code "
    "station_number station_no station_nr site_code staid station_abbr station_location "
    "stationsnummer klimatnummer num_poste poste bureau_of_meteorology_station_number "
    "site_no site_number gauge_id grdc_no messstellen_nr indicativo "
    "id code wmo wmo_id icao point point_id location name station_name site_name naam "
    "location_id climate_id climate_identifier stationsname stationsnamn staname nom_usuel "
    "messstellen_name nombre",
    "lon": "lon longitude long lng lon_deg longitude_deg lon_east lon_dd geolaenge geogr_laenge "
    "longitud station_coordinates_wgs84_lon",
    "lat": "lat latitude lat_deg latitude_deg lat_north lat_dd geobreite geogr_breite latitud "
    "station_coordinates_wgs84_lat",
    "x": "x x_km x_m easting",
    "y": "y y_km y_m northing",
    "value": "value values val obs observation gust gusts wind_gust max_gust water_level",
    "unit": "unit units",
    "variable": "variable element parameter",
    "flag": "flag flags quality qc qflag q_flag quality_flag quality_flags kvalitet",
}
# Words that name what is measured, in the headers of a table that holds one station's variables.
_QUANTITIES = re.compile(
    r"wind\w*|gusts?|speed|spd|direction|dir|rain(fall)?|precip(itation)?|snow(fall)?|temp(erature)?"
    r"|pressure|humidity|sunshine|evaporation|radiation|discharge|flow|dewpoint|visibility"
    r"|t(avg|mean|min|max)|prcp|w(dir|spd|pgt|sf[125g])|awnd|snwd|pres|[m]?slp|rhum|dewp|tsun"
    r"|t[gnx]|rr|rh|f[fgx]|fx[xi]|\w*temperatur|niederschlag\w*|neerslag|pluie|rafale|byvind"
)
_QUALIFIERS = re.compile(r"max(imum)?|min(imum)?|mean|avg|average|peak|total|sum|daily|amount")
_STATISTICS = re.compile(
    rf"{_QUALIFIERS.pattern}|median|mittel(wert)?|summe|moy(enne)?|gemiddelde?"
    "|medi[ao]|m[aá]xim[ao]|m[ií]nim[ao]"
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_HEIGHT = re.compile(r"(elev(ation)?|alt(i|itude)?|stationshoehe|höjd)(_m)?|hght|station_height.*")
NAMES = {role: names.split() for role, names in _ROLES.items()}
_ROLE_OF = {name: role for role, names in NAMES.items() for name in names}
TIME_ROLES = (
    "date",
    "clock",
    "minute",
    "year",
    "month",
    "day",
    "day_of_year",
    "calendar",
    "period",
)


def _plain(text: str) -> str:
    """Full-width letters as ordinary ones, and accents joined to theirs."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.translate(_FULL_WIDTH))


def key(header: str) -> str:
    """A header as an identifier: `Dist sea (km)` becomes `dist_sea_km`."""
    return re.sub(r"[\W_]+", "_", _plain(header).casefold()).strip("_")


def bare_key(header: str) -> str:
    """The key of a header without any remark in brackets."""
    return key(re.sub(r"\s*[(\[].*[)\]]\s*$", "", _plain(header)))


@functools.lru_cache(maxsize=10_000)  # the search for a header asks this of every cell
def role(header: str) -> str | None:
    return _ROLE_OF.get(bare_key(header))


def is_about_place(header: str) -> bool:
    """Whether a column holds a station's label, name, position or height."""
    return role(header) in ("site", "lon", "lat", "x", "y") or is_altitude(header)


def is_altitude(header: str) -> bool:
    return bool(_HEIGHT.fullmatch(bare_key(header)))


def quantity(header: str) -> frozenset[str]:
    """The words that say what a column measures. `gust_225` and `gust_260` have the same."""
    words = key(header).split("_")
    nouns = {word for word in words if _QUANTITIES.fullmatch(word)}
    return frozenset(nouns and nouns | {word for word in words if _QUALIFIERS.fullmatch(word)})


def is_only_quantity(header: str) -> bool:
    """True for `max wind speed`, but not for `Wind River`, `gust_225` or Texas's `TX`."""
    words = set(key(header).split("_")) - {"of", "10m"}
    return key(header) not in ("tn", "tx") and quantity(header) == words


def is_statistic(header: str) -> bool:
    """True for `Maximum` or `daily mean`."""
    return all(map(_STATISTICS.fullmatch, key(header).split("_")))


def is_no_station(header: str) -> bool:
    """True for `value`, `rain` or `Water Level`, but not for the code OBS or the town of Rain."""
    is_value = role(header) == "value" and len(header) > 3
    return is_value or (is_only_quantity(header) and (header.islower() or "_" in key(header)))


def split_unit(header: str) -> tuple[str, str | None]:
    """`225 (m/s)` as name and unit. Other brackets, as in `Bergen (NO)`, are part of the name."""
    match = re.fullmatch(r"(.+?)\s*[(\[（]\s*(.+?)\s*[)\]）]", header)
    match = match or re.fullmatch(r"(.+) in (.+)", header)
    return (match[1], short_unit(match[2])) if match and is_unit(match[2]) else (header, None)


def label(cell: object) -> str:
    """A station's label, without the decimals a spreadsheet adds or the quote we add on export."""
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = " ".join(unicodedata.normalize("NFC", text).split())
    return re.sub(r"^(\d+)[.,]0+$|^'(?=[=+\-@])", r"\1", text)


def folded(label: str) -> str:
    """A label without case or leading zeros, which files do not always keep."""
    return re.sub(r"^0+(?=\d+$)", "", _plain(label).casefold().rstrip("."))


def natural_order(text: str) -> list[tuple[int, str]]:
    """A sort key that puts s2 before s10."""
    return [(int(part) if part.isdecimal() else -1, part) for part in re.split(r"(\d+)", text)]
