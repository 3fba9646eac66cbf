"""Published formats whose columns are named in a manual, and not in the file."""

import re

import numpy as np
import pandas as pd

from .options import Options
from .table import Table

_GHCN_ID = "[A-Z]{2}[-A-Z0-9]{9}"
_GHCN = "ID DATE ELEMENT VALUE M_FLAG Q_FLAG S_FLAG OBS_TIME"
# Meteostat's old bulk files look like any table, so they count only if `variable=` is one of these.
_METEOSTAT = (
    "date tavg tmin tmax prcp snow wdir wspd wpgt pres tsun",
    "date hour temp dwpt rhum prcp snow wdir wspd wpgt pres tsun coco",
)
_DLY = re.compile(rf"{_GHCN_ID}\d{{6}}[A-Z0-9*]{{4}}[- \d]{{4}}\d")
# For each format of fixed width: how its rows start, and where each column lies.
_FIXED: dict[str, dict[str, tuple[int, int]]] = {
    rf"{_GHCN_ID} [- \d]{{3}}\.\d{{4}} [- \d]{{4}}\.\d{{4}} ": {  # ghcnd-stations.txt
        **{"station": (0, 11), "lat": (12, 20), "lon": (21, 30)},
        **{"elevation": (31, 37), "name": (41, 71)},
    },
    r"\w\d{5} \d{5}  \d{8} .{100}": {  # GSOD's .op files, whose header names only some columns
        **{"STATION": (0, 12), "DATE": (14, 22), "TEMP": (24, 30), "WDSP": (78, 83)},
        **{"MXSPD": (88, 93), "GUST": (95, 100), "MAX": (102, 108), "MIN": (110, 116)},
        **{"PRCP": (118, 123), "PRCP_ATTRIBUTES": (123, 124), "SNDP": (125, 130)},
    },
}


def column_names(rows: list[list[str]], options: Options) -> list[str]:
    """The names of delimited columns that have none in the file, if they are known."""
    if options.names:
        return options.names
    first = next((row for row in rows if row), [""])
    if len(first) == 8 and re.fullmatch(rf"{_GHCN_ID},\d{{8}},\w{{4}}", ",".join(first[:3])):
        return _GHCN.split()
    for layout in map(str.split, _METEOSTAT):
        is_asked = (options.variable or "").lower() in layout
        if is_asked and len(first) == len(layout) and re.fullmatch(r"\d{4}-\d\d-\d\d", first[0]):
            return layout
    return []


def read_fixed(name: str, content: bytes, options: Options) -> Table | None:
    """The table, if the file is in a known format of fixed width."""
    head = content[:2000].decode(errors="replace").splitlines()
    first = next((line for line in head if line.strip() and not line.startswith("STN---")), "")
    spans = next((spans for start, spans in _FIXED.items() if re.match(start, first)), None)
    if spans is None and not _DLY.match(first):
        return None
    lines = pd.Series(content.decode().splitlines(), dtype="str")
    lines.index += 1
    lines = lines[(lines.str.strip() != "") & ~lines.str.startswith("STN---")]
    shape = next((start for start in _FIXED if _FIXED[start] is spans), _DLY.pattern + ".{240}")
    if not (fits := lines.str.match(shape)).all():
        raise ValueError(
            f"{name}, line {fits.idxmin()} is cut short, or not laid out like the others. Copy or "
            "download the file again."
        )
    if spans is None:
        cells = _days_of_months(lines)
    else:
        cells = pd.DataFrame({key: lines.str.slice(*at).str.strip() for key, at in spans.items()})
        cells.isetitem(0, cells.iloc[:, 0].str.replace(" ", ""))  # GSOD's two station numbers
    return Table(name, list(cells), cells.set_axis(range(cells.shape[1]), axis=1), options)


def _days_of_months(lines: pd.Series) -> pd.DataFrame:
    """GHCN's .dly files have a line per month and element, with room for 31 days."""
    month = lines.str.slice(11, 17)
    length = pd.to_datetime(month, format="%Y%m", errors="coerce").dt.days_in_month.fillna(31)
    days = []
    for day, at in enumerate(range(21, 269, 8), 1):
        value = lines.str.slice(at, at + 5).str.strip()
        cells = {
            "ID": lines.str.slice(0, 11),
            "DATE": month + f"{day:02}",
            "ELEMENT": lines.str.slice(17, 21),
            "VALUE": value,
            "Q_FLAG": lines.str.slice(at + 6, at + 7).str.strip(),
        }
        days.append(pd.DataFrame(cells)[np.array((day <= length) | (value != "-9999"))])
    return pd.concat(days)
