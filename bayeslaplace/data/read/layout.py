"""Wide and long tables of records: which columns are stations, and which are variables."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...messages import listed
from ..units import dimension
from . import names, preamble
from .clock import table_times
from .dates import time_columns
from .ledger import Ledger
from .places import place_table, position_columns
from .series import Batch, LacksVariable, site_codes, split_by_site
from .services import Service, recognise
from .table import BLANKS, Table
from .values import Values


def read_records(table: Table, ledger: Ledger) -> Batch:
    """The series in a table: long if it has a station column, otherwise wide."""
    if table.cells.empty:
        raise ValueError(f"{table.name} has column names but no rows.")
    table, service = recognise(table)
    table, element = _one_variable(table)
    times = table_times(table, ledger)
    table.check_named(besides=time_columns(table))
    values = Values(table, service, ledger, element)
    companions = values.companions
    skipped = {*time_columns(table), *table.unnamed(), *companions.flags}
    columns = [
        column
        for column, key in enumerate(companions.keys)
        if column not in skipped and not re.fullmatch(service.ignore, key)
    ]
    site = table.find("site")
    if site is None or _is_other_id(table, site, times):
        batch = _wide(table, times, columns, values)
    else:
        batch = _long(table, times, site, columns, values)
    batch.credit = service.credit if table.preamble else None
    return batch


def _wide(table: Table, times: np.ndarray, columns: list[int], values: Values) -> Batch:
    aside = [column for column in columns if _is_bookkeeping(table, column)]
    spans = [column for column in columns if column in values.companions.owners]
    found = [column for column in columns if column not in aside + spans]
    above = preamble.described_stations(table)
    if values.element or values.service or _are_variables(table, found, above):
        return _one_station(table, times, columns, values)
    if aside:
        values.ledger.remark(
            table.name, f"not read as stations: {listed(table.headers[c] for c in aside)}."
        )
    if not found:
        raise ValueError(f"{table.name} has dates, but no column of values.")
    labels = [_column_label(table, column) for column in found]
    series = values.read(dict(zip(found, labels, strict=True)), times)
    if len(found) > 1:
        above = preamble.column_positions(table, found)
    if above is None or len(above.cells) != len(labels):
        return Batch(table.name, series)
    return Batch(table.name, series, _all_facts(above, labels))


def _one_station(table: Table, times: np.ndarray, columns: list[int], values: Values) -> Batch:
    """A table whose columns are variables."""
    positions = position_columns(table)
    candidates = [c for c in columns if c not in positions and not _is_bookkeeping(table, c)]
    value = _value_column(table, values.service, columns, candidates)
    above = preamble.described_stations(table)
    file, _, sheet = table.name.partition(", sheet ")
    label = own = sheet or Path(file).name.split(".")[0]
    if own not in table.options.stations:
        label = _stated_label(table, values.service, above) or own
    series = values.read({value: label}, times)
    places = None
    if positions:
        places = _facts(table, times, np.zeros(len(times), "i4"), [label], list(positions))
    elif above is not None:
        places = _all_facts(above, [label] * len(above.cells))
    return Batch(table.name, series, places, nameless=label == own)


def _long(table: Table, times: np.ndarray, site: int, columns: list[int], values: Values) -> Batch:
    service, columns = values.service, [column for column in columns if column != site]
    codes, labels = site_codes(table, site)
    if service.reissues:  # a microsecond apart, so that the day's maximum sees them all
        times = times + pd.Series(times).groupby([codes, times]).cumcount().to_numpy()
    first = np.zeros(len(labels), int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    about_rows = ("unit", "variable", *names.TIME_ROLES)
    described = [c for c in columns if names.role(table.headers[c]) not in about_rows]
    positions = position_columns(table)
    candidates = [
        c for c in described if c not in positions and names.role(table.headers[c]) != "site"
    ]
    # A service's other variables are no covariates, even in a file too short to show them vary.
    facts = [c for c in described if not service or names.is_about_place(table.headers[c])]
    fixed = [c for c in facts if len(described) > 1 and _is_fixed(table.cells[c], first[codes])]
    varying = [column for column in candidates if column not in fixed]
    value = _value_column(table, service, columns, candidates, varying)

    places, above = None, preamble.described_stations(table)
    if facts := sorted({*fixed, *_identifying(table)} - {value, site}):
        places = _facts(table, times, codes, labels, facts)
    if above is not None and not positions and position_columns(above):
        places = _with_heading(places, above, labels)
    (whole,) = values.read({value: ""}, times)
    batch = Batch(table.name, split_by_site(labels, codes, whole), places, ordered=False)
    batch.varying = {names.key(table.headers[column]) for column in varying}
    return batch


def _identifying(table: Table) -> list[int]:
    """The columns of positions and names, which are kept even if they change over the years."""
    roles = {column: names.role(header) for column, header in enumerate(table.headers)}
    named = [c for c in roles if re.search("name|namn|naam|nom_", names.key(table.headers[c]))]
    return [*position_columns(table), *(column for column in named if roles[column] == "site")]


def _facts(
    table: Table, times: np.ndarray, codes: np.ndarray, labels: list[str], columns: list[int]
) -> pd.DataFrame:
    """A row for each position and name that each station has had, the latest last."""
    states = codes.astype("i8")
    for column in set(_identifying(table)) & set(columns):
        states = pd.factorize(states * len(codes) + pd.factorize(table.cells[column])[0])[0]
    rows = pd.Series(times).groupby(states).idxmax().to_numpy()
    rows = rows[np.argsort(times[rows], kind="stable")]
    latest = dataclasses.replace(table, cells=table.cells.iloc[rows])
    return place_table(latest, [labels[code] for code in codes[rows]], columns)


def _all_facts(above: Table, labels: list[str], besides: int | None = None) -> pd.DataFrame:
    return place_table(above, labels, [c for c in range(len(above.headers)) if c != besides])


def _with_heading(
    places: pd.DataFrame | None, above: Table, labels: list[str]
) -> pd.DataFrame | None:
    """`places`, and the positions listed above a long table."""
    site = above.find("site")
    if len(labels) == 1 and (site is None or above.cells[site].nunique() == 1):
        listed_above = _all_facts(above, labels * len(above.cells), site)
    elif site is not None:
        listed_above = _all_facts(above, [names.label(cell) for cell in above.text(site)], site)
    else:
        return places
    return listed_above if places is None else pd.concat([places, listed_above])


def _stated_label(table: Table, service: Service, above: Table | None) -> str | None:
    for pattern in service.label:
        if len(found := set(re.findall(pattern, table.preamble))) == 1:
            return names.label(found.pop())
    if above is None or (site := above.find("site")) is None:
        return None
    return names.label(above.cells[site].iloc[-1])


def _column_label(table: Table, column: int) -> str:
    return names.label(names.split_unit(table.headers[column])[0])


def _are_variables(table: Table, columns: list[int], above: Table | None) -> bool:
    """Whether the columns of a table with no station column are one station's variables."""
    labels = [_column_label(table, column) for column in columns]
    if table.options.variable or any(names.role(label) == "value" for label in labels):
        return True
    if table.options.stations.issuperset(labels):
        return False
    if "lon" in position_columns(table).values():
        return True
    if above is not None and above.find("site") is not None and position_columns(above):
        return True
    quantities = [found for label in labels if (found := names.quantity(label))]
    if len(columns) == 1:
        return bool(quantities) and (above is not None or names.is_only_quantity(labels[0]))
    kinds = {dimension(table.unit(column)) for column in columns} - {None}
    return len(kinds) > 1 or (len(set(quantities)) > 1 and 2 * len(quantities) >= len(columns))


def _value_column(
    table: Table,
    service: Service,
    columns: list[int],
    candidates: list[int],
    varying: list[int] | None = None,
) -> int:
    """The chosen one of `columns`, or else the one of `candidates` that holds the records."""
    choices = listed((table.headers[column] for column in varying or candidates), 50)
    variable = table.options.variable
    for name in [variable] if variable else service.default:
        for spell in (str, names.key, lambda text: names.bare_key(names.split_unit(text)[0])):
            for column in columns:
                if spell(table.headers[column]) in (name, names.key(name)):
                    return column
    if variable:
        raise LacksVariable(
            f"{table.name} has no column {variable}. For variable=, it has {choices}."
        )
    named = [column for column in candidates if names.role(table.headers[column]) == "value"]
    numeric = [column for column in varying or candidates if _has_numbers(table, column)]
    for found in (named, candidates, numeric):
        if len(found) == 1:
            return found[0]
    if not candidates:
        raise ValueError(f"{table.name} has dates, but no column of values.")
    raise ValueError(f"{table.name} has several variables: {choices}. Choose one with variable=.")


def _one_variable(table: Table) -> tuple[Table, str | None]:
    """The rows of the chosen variable and its name, where a column says which each row holds."""
    column, variable = table.find("variable"), table.options.variable
    if column is None:
        return table, None
    text = table.text(column)
    if variable is None and text.nunique() == 1:
        return table, text.iloc[0]
    chosen = text.str.lower() == (variable or "").lower()
    if variable is None or not chosen.any():
        kind = ValueError if variable is None else LacksVariable
        raise kind(f"{table.name} holds {listed(text.unique(), 50)}. Choose one with variable=.")
    options = dataclasses.replace(table.options, variable=None)
    return dataclasses.replace(table, cells=table.cells[chosen], options=options), variable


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
