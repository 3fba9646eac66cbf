"""The positions and covariates in a table of stations or grid points."""

import dataclasses
import re

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..positions import standard_positions
from ..sentinels import find_sentinels
from . import names
from .heading import BLANKS
from .moves import latest_places
from .numbers import Numbers
from .series import site_codes
from .table import Table

_AXES = ("lon", "lat", "x", "y")
_PART = r"(\d+(?:\.\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?) ?{_PART}(?:[°º: ] ?(?:{_PART}(?:['′: ] ?(?:{_PART}(?:[\"″]|'')?)?)?)?)?"
    r" ?([NSEW]?)"
)
_PACKED = re.compile(r"^(\d{2,3})(\d\d)(\d\d(?:\.\d+)?)(?= ?[NSEW]$)")  # as in 402441N


def position_columns(table: Table) -> dict[int, str]:
    """The columns that hold a complete pair of coordinates, with the axis of each."""
    axes: dict[int, str] = {}
    for pair in (_AXES[:2], _AXES[2:]):
        first, second = (table.find(axis) for axis in pair)
        if first is not None and second is not None:
            axes |= {first: pair[0], second: pair[1]}
    return axes


def read_places(table: Table, *, labelled: bool) -> pd.DataFrame:
    """One row per place, indexed by label. Unless they must be `labelled`, rows may be numbered."""
    table = _with_joined_label(table)
    positions = position_columns(table)
    others = [
        c
        for c, header in enumerate(table.headers)
        if c not in positions and (header or not table.is_empty(c))
    ]
    if table.cells.empty:
        raise ValueError(f"{table.name} has column names but no rows.")
    site = table.find("site")
    if (
        site is None
        and others
        and (labelled or not table.text(others[0]).str.match(r"[-+.\d]|$").any())
    ):
        site = others[0] if labelled or table.cells[others[0]].is_unique else None
    table.check_named(besides=[] if site is None else [site])
    if site is not None:
        codes, distinct = site_codes(table, site)
        labels = [distinct[code] for code in codes]
    elif labelled:
        raise ValueError(
            f"{table.name} does not say which station each row is. Add a column called station."
        )
    else:
        labels = [str(row) for row in range(len(table.cells))]
    places = place_table(
        table, labels, [*positions, *(c for c in others if c != site and table.headers[c])]
    )
    if table.find("period") is not None and not places.index.is_unique:  # a station's history
        return latest_places(places.filter(items=filter(names.is_about_place, places)))
    return places


def _with_joined_label(table: Table) -> Table:
    """NOAA's list of GSOD stations gives in two columns the number that its records give in one."""
    if [names.key(header) for header in table.headers[:2]] != ["usaf", "wban"]:
        return table
    cells = table.cells.copy()
    cells[len(table.headers)] = table.text(0).str.zfill(6) + table.text(1).str.zfill(5)
    return dataclasses.replace(table, headers=[*table.headers, "station"], cells=cells)


def place_table(table: Table, labels: list[str], columns: list[int]) -> pd.DataFrame:
    """The given columns under their standard names: numbers where they are numbers, else text."""
    positions = position_columns(table)
    numbers = Numbers(table, [c for c in columns if names.role(table.headers[c]) != "site"])
    facts: dict[str, np.ndarray] = {}
    planar_unit = None
    for column in columns:
        header = table.headers[column]
        name = positions.get(column) or names.key(header)
        if name in facts:
            raise ValueError(f"{table.name} has two columns called {name}. Keep one.")
        if column not in positions:
            if name and not table.is_empty(column):
                facts[name] = _covariate(table, column, numbers)
        elif name in ("lon", "lat"):
            facts[name] = _degrees(table, column)
            if re.search(r"[(\[].*\b(w|s|west|south)[)\]]", header.lower()):
                facts[name] = -np.abs(facts[name])
        else:
            facts[name] = numbers.read(column)
            planar_unit = table.unit(column) or numbers.units.get(column)
            planar_unit = planar_unit or names.key(header).partition("_")[2] or None
    places = pd.DataFrame(facts, index=pd.Index(labels, name="site"))
    return standard_positions(places, table.name, table.options.crs, planar_unit)


def merge_places(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """One row per label. Repeated rows must agree."""
    places = pd.concat(tables)
    if places.index.is_unique:
        return places
    groups = places.groupby(level=0, sort=False)
    conflicts = groups.nunique() > 1
    if conflicts.any(axis=None):
        raise ValueError(
            f"Station {listed(conflicts.index[conflicts.any(axis=1)])} is listed more than once, "
            f"with different {listed(conflicts.columns[conflicts.any()])}. Keep one row for each."
        )
    return groups.first()


def _degrees(table: Table, column: int) -> np.ndarray:
    """Decimal degrees, or degrees, minutes and seconds. A comma here can only be a decimal mark."""
    if table.cells[column].dtype.kind in "fiu":
        return Numbers(table, []).read(column)
    text = table.text(column).str.replace(",", ".").str.replace("−", "-")
    plain = text.str.fullmatch(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?").to_numpy()
    degrees = np.array(text.where(plain).astype(float))
    for row in np.flatnonzero(~plain & ~text.str.lower().isin(BLANKS)):
        angle = _ANGLE.fullmatch(_PACKED.sub(r"\1 \2 \3", text.iloc[row].upper()))
        if not angle or any(float(part or 0) > 60 for part in angle.groups()[2:4]):
            raise ValueError(
                f"{table.where(column, np.arange(len(text)) == row)} is not an angle in degrees."
            )
        size = sum(float(part or 0) / 60**i for i, part in enumerate(angle.groups()[1:4]))
        degrees[row] = -size if {angle[1], angle[5]} & {"-", "S", "W"} else size
    return degrees


def _covariate(table: Table, column: int, numbers: Numbers) -> np.ndarray:
    text, header = table.text(column), table.headers[column]
    if names.role(header) == "site" or text.str.fullmatch(r"0\d+").any():
        return np.array([names.label(cell) for cell in text])
    values, unread = numbers.attempt(column)
    if unread.any():
        if np.isfinite(values).sum() >= unread.sum():
            warn(
                f"{table.where(column, unread)} is not a number, so the whole column was kept as "
                "text, and a formula would treat it as categories."
            )
        return np.array([names.label(cell) for cell in text])
    # Heights of 999 m and of -9 m both exist.
    codes = [code for code in find_sentinels(values)[0] if code <= -999 or code >= 9999]
    coded = np.isin(values, codes + table.options.missing_numbers)
    if coded.any():
        warn(f"{table.where(column, coded)} was read as a missing value ({coded.sum()} in all).")
    return np.where(coded, np.nan, values)
