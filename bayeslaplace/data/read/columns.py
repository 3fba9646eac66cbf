"""What each column of a table of records is: a station, a variable, or neither."""

import re

import numpy as np
import pandas as pd

from ...messages import listed
from ..units import dimension
from . import names
from .heading import BLANKS
from .ledger import Ledger
from .places import position_columns
from .series import LacksVariable
from .services import Service
from .table import Table


def site_column(table: Table, times: np.ndarray, besides: list[int]) -> int | None:
    """The column of labels in a long table. In a wide one, ID or STN may be a station's code."""
    column = table.find("site")
    if column is None or column in besides:
        return None
    key, cells = table.keys[column], table.cells[column]
    if len(key) > 5 or not table.has_numbers(column) or np.unique(times).size < times.size:
        return column
    # One row per time, and another number in most rows.
    return None if cells.nunique() > 1 and (cells != cells.shift()).mean() > 0.5 else column


def is_bookkeeping(table: Table, column: int, times: np.ndarray) -> bool:
    """Whether a column numbers the rows, restates the time, or holds remarks."""
    role = table.role(column)
    if table.keys[column] in ("id", "record"):
        return table.numbers_rows(column)
    if not table.has_numbers(column):
        return not table.text(column).str.lower().isin(BLANKS + table.options.missing_words).all()
    if role not in names.TIME_ROLES:
        return False
    # DAY or MO may be a station's code, but then it does not count along with the dates.
    numbers = pd.to_numeric(table.text(column), errors="coerce").iloc[np.argsort(times)].dropna()
    if numbers.empty or (role in ("date", "clock", "period") and len(table.keys[column]) > 3):
        return True
    is_count = (numbers % 1 == 0).all() and (
        numbers.min() > 0 or role in ("clock", "minute", "calendar")
    )
    return is_count and numbers.diff().fillna(0).isin([0, 1]).mean() >= 0.75


def are_variables(table: Table, columns: list[int], above: Table | None) -> bool:
    """Whether the columns of a table with no station column are one station's variables."""
    labels = [table.label(column) for column in columns]
    if table.options.variable:
        return True
    if table.options.stations.issuperset(labels):
        return False
    if "lon" in position_columns(table).values():
        return True
    site = None if above is None else above.find("site")
    is_placed = above is not None and bool(position_columns(above))
    is_of_one_station = (
        above is not None and site is not None and (is_placed or above.has_numbers(site))
    )
    if len(columns) == 1:
        is_named = names.role(labels[0]) == "value" or names.is_only_quantity(labels[0])
        return is_named or is_of_one_station or bool(above and names.quantity(labels[0]))
    quantities = [quantity for label in labels if (quantity := names.quantity(label))]
    return (
        is_of_one_station
        or is_placed
        or any(map(names.is_no_station, labels))
        or sum(map(names.is_statistic, labels)) > 1
        or len({dimension(table.unit(column)) for column in columns} - {None}) > 1
        or (len(set(quantities)) > 1 and 2 * len(quantities) >= len(columns))
    )


def check_stations(table: Table, columns: list[int]) -> None:
    """Refuse columns of a wide table that cannot each be a station."""
    labels = pd.Series([table.label(column) for column in columns], columns)
    for _, alike in labels[labels.duplicated(keep=False)].groupby(labels):
        table.only(list(alike.index))
    for column in columns if len(columns) > 1 and len(table.cells) > 2 else ():
        first, header = names.label(table.cells[column].iloc[0]), table.headers[column]
        if re.fullmatch(r"(?!9+$)\d{4,}", first) and table.text(column).nunique() == 1:
            raise ValueError(
                f"{table.name}: {header} is {first} in every row, so it holds no records. Remove "
                f"it or, if it is the station's label, pass columns={{{header!r}: 'station'}}."
            )


def value_column(
    table: Table,
    service: Service,
    columns: list[int],
    candidates: list[int],
    ledger: Ledger,
    varying: list[int] | None = None,
) -> int:
    """The chosen one of `columns`, or else the one of `candidates` that holds the records.

    In a long table, `varying` are the candidates that are no fact about a station.
    """
    variable = table.options.variable
    choices = listed((table.headers[column] for column in varying or candidates), 50)
    for name in [variable] if variable else service.default:
        for spelling in (str, names.key, lambda text: names.bare_key(names.split_unit(text)[0])):
            wanted = name, names.key(name)
            if matches := [c for c in columns if spelling(table.headers[c]) in wanted]:
                return table.only(matches)
    if variable:
        raise LacksVariable(
            f"{table.name} has no column {variable}. For variable=, it has {choices}."
        )
    if not candidates:
        raise ValueError(f"{table.name} has dates, but no column of values.")

    named = [column for column in candidates if table.role(column) == "value"]
    numeric = [column for column in varying or candidates if table.has_numbers(column)]
    if named and len({table.keys[column] for column in named}) == 1:
        value = table.only(named)
        others = [table.headers[column] for column in numeric if column not in named]
        # Beside a `value` with no column of labels, an unknown name may well be a station's.
        if service or varying is not None or all(map(names.quantity, others)):
            if others:
                ledger.remark(
                    table.name,
                    f"{table.headers[value]} was read, and not {listed(others)}. Choose with "
                    "variable=.",
                )
            return value
    for sole in (candidates, numeric):
        if len(sole) == 1:
            return table.only([c for c in candidates if table.headers[c] == table.headers[sole[0]]])
    otherwise = "" if service or varying else " If they are stations, list them in stations=."
    raise ValueError(
        f"{table.name} has several variables: {choices}. Choose one with variable=.{otherwise}"
    )
