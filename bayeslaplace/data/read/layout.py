"""Wide and long tables of records."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..units import common_unit
from . import knmi, names
from .dates import date_columns, read_times
from .numbers import Numbers
from .places import place_table, position_columns
from .series import Batch, Series, site_codes, split_by_site
from .table import Table


def read_records(table: Table) -> Batch:
    """The series in a table: long if it has a station column, otherwise wide."""
    if table.cells.empty:
        raise ValueError(f"{table.name} has column names but no rows.")
    if knmi.is_knmi(table):
        return knmi.read_knmi(table)
    table = _one_variable(table)
    times, dates = read_times(table), date_columns(table)
    columns = [
        column
        for column, header in enumerate(table.headers)
        if column not in dates
        and (names.role(header) not in names.TIME_ROLES or _is_station_code(table, column, dates))
        and (header or not _is_padding(table, column))
    ]
    site = table.find("site")
    if site is None or (site in columns and _counts_rows(table, site)):
        return _wide(table, times, [column for column in columns if column != site])
    return _long(table, times, site, [column for column in columns if column != site])


def _wide(table: Table, times: np.ndarray, columns: list[int]) -> Batch:
    if not columns:
        raise ValueError(f"{table.name} has dates, but no column of values.")
    if unnamed := [column + 1 for column in columns if not table.headers[column]]:
        raise ValueError(
            f"{table.name} has values but no name in column {listed(unnamed)}. Name it, or check "
            "that decimal commas are not splitting the numbers."
        )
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
    described = [
        c for c in columns if names.role(table.headers[c]) not in ("unit", "variable", "flag")
    ]
    fixed = (
        [c for c in described if _is_fixed(table.cells[c], first[codes])]
        if len(described) > 1
        else []
    )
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
            f"{table.name}: column {table.headers[flag]} was not applied. Remove flagged values yourself."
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
    numeric = [
        c
        for c in varying or columns
        if table.cells[c].iloc[:100_000].astype("str").str.match(r"[-+.]?\d").any()
    ]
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


def _is_padding(table: Table, column: int) -> bool:
    return table.is_empty(column) or (column == 0 and _counts_rows(table, column, strictly=False))


def _counts_rows(table: Table, column: int, strictly: bool = True) -> bool:
    """Whether the column just numbers the rows."""
    cells = table.cells[column]
    if strictly and (names.key(table.headers[column]) != "id" or len(cells) < 3):
        return False
    return (
        cells.iloc[:1000].is_unique and table.text(column).str.isdigit().all() and cells.is_unique
    )


def _is_station_code(table: Table, column: int, dates: list[int]) -> bool:
    """Short names such as MO or DD are stations when the date is whole in another column."""
    header = table.headers[column]
    return (
        len(dates) == 1
        and len(header) <= 3
        and names.role(header) in ("year", "month", "day")
        and names.key(header) != "day"
    )
