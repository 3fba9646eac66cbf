"""Wide and long tables of records."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..units import common_unit
from . import knmi, names
from .dates import read_times, time_columns
from .numbers import Numbers
from .places import place_table, position_columns
from .series import Batch, Series, site_codes, split_by_site
from .table import BLANKS, Table


def read_records(table: Table) -> Batch:
    """The series in a table: long if it has a station column, otherwise wide."""
    if table.cells.empty:
        raise ValueError(f"{table.name} has column names but no rows.")
    if knmi.is_knmi(table):
        return knmi.read_knmi(table)
    table = _one_variable(table)
    times = read_times(table)
    skipped = [*time_columns(table), *table.unnamed()]
    columns = [column for column in range(len(table.headers)) if column not in skipped]
    table.check_named(besides=time_columns(table))
    site = table.find("site")
    if site is None or _is_other_id(table, site, times):
        return _wide(table, times, columns)
    return _long(table, times, site, [column for column in columns if column != site])


def _wide(table: Table, times: np.ndarray, columns: list[int]) -> Batch:
    if aside := [column for column in columns if _is_bookkeeping(table, column)]:
        warn(f"{table.name}: not read as stations: {listed(table.headers[c] for c in aside)}.")
    columns = [column for column in columns if column not in aside]
    if not columns:
        raise ValueError(f"{table.name} has dates, but no column of values.")
    labels = [names.label(names.split_unit(table.headers[column])[0]) for column in columns]
    if table.options.variable or any(names.role(label) == "value" for label in labels):
        # The columns are variables, so the file is one station's.
        columns = [_value_column(table, columns)]
        file, _, sheet = table.name.partition(", sheet ")
        labels = [sheet or Path(file).name.split(".")[0]]
    numbers = Numbers(table, columns)
    series = [
        Series(label, times, numbers.read(column), table.unit(column))
        for label, column in zip(labels, columns, strict=True)
    ]
    return Batch(table.name, series, blanks=numbers.blanks)


def _long(table: Table, times: np.ndarray, site: int, columns: list[int]) -> Batch:
    codes, labels = site_codes(table, site)
    first = np.zeros(len(labels), int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    about_rows = ("unit", "variable", "flag", *names.TIME_ROLES)
    described = [c for c in columns if names.role(table.headers[c]) not in about_rows]
    fixed = [c for c in described if len(described) > 1 and _is_fixed(table.cells[c], first[codes])]
    positions = position_columns(table)
    if moved := [table.headers[column] for column in positions if column not in fixed]:
        raise ValueError(
            f"{table.name} gives a station more than one {listed(moved)}. Give each station one "
            "position, or each position its own label."
        )
    candidates = [
        c for c in described if c not in positions and names.role(table.headers[c]) != "site"
    ]
    value = _value_column(
        table, candidates, [column for column in candidates if column not in fixed]
    )
    if (flag := table.find("flag")) is not None:
        warn(
            f"{table.name}: column {table.headers[flag]} was not applied. Remove flagged values "
            "yourself."
        )

    if names.key(table.headers[value]) == "fxx":
        warn(
            f"{table.name} has no KNMI legend, so FXX was read as it is. KNMI writes it in tenths."
        )

    places = None
    if fixed := [column for column in fixed if column != value]:
        places = place_table(
            dataclasses.replace(table, cells=table.cells.iloc[first]), labels, fixed
        )
    numbers = Numbers(table, [value])
    series = split_by_site(labels, codes, times, numbers.read(value), _unit(table, value))
    return Batch(table.name, series, places, ordered=False, blanks=numbers.blanks)


def _value_column(table: Table, columns: list[int], varying: list[int] | None = None) -> int:
    choices = listed((table.headers[column] for column in varying or columns), 20)
    if (variable := table.options.variable) is not None:
        for column in columns:
            header = table.headers[column]
            if names.key(variable) in (names.key(header), names.bare_key(header)):
                return column
        raise ValueError(f"{table.name} has no column {variable}. For variable=, it has {choices}.")
    named = [column for column in columns if names.role(table.headers[column]) == "value"]
    numeric = [column for column in varying or columns if _has_numbers(table, column)]
    for found in (named, columns, numeric):
        if len(found) == 1:
            return found[0]
    if not columns:
        raise ValueError(f"{table.name} has dates and stations, but no column of values.")
    raise ValueError(f"{table.name} has several variables: {choices}. Choose one with variable=.")


def _one_variable(table: Table) -> Table:
    """The rows of the chosen variable, where a column says which each row holds."""
    column, variable = table.find("variable"), table.options.variable
    if column is None:
        return table
    text = table.text(column)
    if variable is None and text.nunique() == 1:
        return table
    chosen = text.str.lower() == (variable or "").lower()
    if variable is None or not chosen.any():
        raise ValueError(f"{table.name} holds {listed(text.unique())}. Choose one with variable=.")
    options = dataclasses.replace(table.options, variable=None)
    return dataclasses.replace(table, cells=table.cells[chosen], options=options)


def _unit(table: Table, value: int) -> str | None:
    if (column := table.find("unit")) is None:
        return table.unit(value)
    units = [unit for unit in table.text(column).unique() if unit]
    return common_unit(dict.fromkeys(units, table.name))


def _is_fixed(cells: pd.Series, first: np.ndarray) -> bool:
    """Whether each row agrees with its station's first."""
    codes = pd.factorize(cells)[0]
    return bool((codes == codes[first]).all())


def _is_other_id(table: Table, column: int, times: np.ndarray) -> bool:
    """Whether a column called ID is a row number, or Idaho, in a table with one row per day."""
    if names.key(table.headers[column]) != "id" or np.unique(times).size < times.size:
        return False
    return table.cells[column].nunique() > 1 and _has_numbers(table, column)


def _is_bookkeeping(table: Table, column: int) -> bool:
    """Whether a column of a wide table is plainly no station. MO or HR may well be one."""
    header = table.headers[column]
    if names.key(header) == "id":
        return table.numbers_rows(column)
    if names.role(header) in names.TIME_ROLES and len(header) > 2:
        return True
    if _has_numbers(table, column):
        return False
    # Remarks, unless they are only words for a gap.
    return not table.text(column).str.lower().isin(BLANKS + table.options.missing_words).all()


def _has_numbers(table: Table, column: int) -> bool:
    cells = table.cells[column]
    return cells.dtype.kind in "fiu" or table.text(column).str.match(r"[-+−.<>]?\d").any()
