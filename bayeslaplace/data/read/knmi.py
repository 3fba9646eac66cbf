"""KNMI's own text format: a long table under a legend, mostly in tenths of a unit."""

import re

import pandas as pd

from ...messages import listed
from . import names
from .dates import read_times
from .numbers import Numbers
from .series import Batch, site_codes, split_by_site
from .table import Table

CREDIT = "Royal Netherlands Meteorological Institute (KNMI)"
_GUSTS = ("FXX", "FX")  # in daily and in hourly files
_UNITS = {"graden Celsius": "degC", "degrees Celsius": "degC", "uur": "hour", "procenten": "%"}
_NUMBER = r"\s+(-?\d+\.\d+)"
_STATION = re.compile(rf"^[#\s]*(\d+):?{_NUMBER * 3}[ \t]+(.*?)\s*$", re.MULTILINE)


def is_knmi(table: Table) -> bool:
    """Without its legend a file may have been converted already, so it is an ordinary table."""
    headed = [names.key(header) for header in table.headers[:2]] == ["stn", "yyyymmdd"]
    return headed and any(_legend(table, header) for header in table.headers[2:])


def read_knmi(table: Table) -> Batch:
    """One variable, the gust by default, in whole units."""
    headers = [header.upper() for header in table.headers]
    wanted = [table.options.variable.upper()] if table.options.variable else _GUSTS
    variable = next((name for name in wanted if name in headers[2:]), None)
    if variable is None:
        raise ValueError(
            f"{table.name} has no column {wanted[0]}. Choose one with variable=: "
            f"{listed(headers[2:], 50)}."
        )
    legend = _legend(table, variable)
    if not legend:
        raise ValueError(
            f"{table.name} has lost the line of its legend that gives {variable}'s unit."
        )

    numbers = Numbers(table, [headers.index(variable)])
    values = numbers.read(headers.index(variable))
    if re.search(r"-1 (voor|for) <", legend):  # a trace, less than half a step
        values[values == -1] = 0
    unit = None
    if stated := re.search(r"\((?:in (0\.1 )?|(0\.1 ))([^),;]+)", legend):
        unit = _UNITS.get(stated[3], stated[3])
        if stated[1] or stated[2]:
            values /= 10

    codes, labels = site_codes(table, 0)
    series = split_by_site(labels, codes, read_times(table), values, unit)
    return Batch(
        table.name, series, _stations(table), ordered=False, credit=CREDIT, blanks=numbers.blanks
    )


def _legend(table: Table, variable: str) -> str:
    found = re.search(rf'(?mi)^[#\s"]*{re.escape(variable)}\s*[=:](.*)', table.preamble)
    return found[1] if found and variable else ""


def _stations(table: Table) -> pd.DataFrame | None:
    """The list of stations that heads a download. The etmgeg files have none."""
    rows = _STATION.findall(table.preamble)
    if not rows:
        return None
    places = pd.DataFrame(rows, columns=["site", "lon", "lat", "alt_m", "name"]).set_index("site")
    return places.astype({"lon": float, "lat": float, "alt_m": float})
