"""The series and the stations in a wide table, a long table, or the table of one station."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ...messages import listed
from . import names, preamble
from .clock import table_times
from .columns import are_variables, check_stations, is_bookkeeping, site_column, value_column
from .dates import HOUR, time_columns
from .ledger import Ledger
from .places import place_table, position_columns
from .series import Batch, LacksVariable, site_codes, split_by_site
from .services import Service, recognise
from .table import Table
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
    skipped = {*time_columns(table), *table.unnamed(), *values.companions.flags}
    columns = [
        column
        for column, key in enumerate(table.keys)
        if column not in skipped and not re.fullmatch(service.ignore, key)
    ]
    if (site := site_column(table, times, besides=time_columns(table))) is None:
        batch = _wide(table, times, columns, values)
    else:
        batch = _long(table, times, site, columns, values)
    batch.credit = service.credit if table.preamble else None
    return batch


def _wide(table: Table, times: np.ndarray, columns: list[int], values: Values) -> Batch:
    aside = [column for column in columns if is_bookkeeping(table, column, times)]
    measured = [c for c in columns if c not in aside and c not in values.companions.owners]
    above = preamble.described_stations(table)
    if values.element or values.service or are_variables(table, measured, above):
        return _one_station(table, times, columns, measured, values)
    if aside:
        headers = listed(table.headers[column] for column in aside)
        values.ledger.remark(table.name, f"not read as stations: {headers}.")
    if not measured:
        raise ValueError(f"{table.name} has dates, but no column of values.")
    check_stations(table, measured)
    labels = [table.label(column) for column in measured]
    series = values.read(dict(zip(measured, labels, strict=True)), times)
    if len(measured) > 1:
        above = preamble.column_positions(table, measured)
    if above is None or len(above.cells) != len(labels):
        return Batch(table.name, series)
    return Batch(table.name, series, _all_facts(above, labels))


def _one_station(
    table: Table, times: np.ndarray, columns: list[int], measured: list[int], values: Values
) -> Batch:
    """A table whose columns are variables."""
    positions = position_columns(table)
    candidates = [column for column in measured if column not in positions]
    value = value_column(table, values.service, columns, candidates, values.ledger)
    above = preamble.described_stations(table)
    file, _, sheet = table.name.partition(", sheet ")
    label = file_label = sheet or Path(file).name.split(".")[0]
    if file_label not in table.options.stations:
        label = _stated_label(table, values.service, above) or file_label
    series = values.read({value: label}, times)
    places = None
    if positions:
        places = _facts(table, times, np.zeros(len(times), "i4"), [label], list(positions))
    elif above is not None:
        places = _all_facts(above, [label] * len(above.cells))
    return Batch(table.name, series, places, nameless=label == file_label)


def _long(table: Table, times: np.ndarray, site: int, columns: list[int], values: Values) -> Batch:
    service, columns = values.service, [column for column in columns if column != site]
    codes, labels = site_codes(table, site)
    if service.reissues:
        if table.options.daily == "sum" and _share_hours(codes, times):
            raise ValueError(
                f"{table.name} has special reports, whose totals overlap those of the routine "
                "ones. To sum them, download only the routine reports."
            )
        # A microsecond apart, so that the day's maximum sees them all.
        times = times + pd.Series(times).groupby([codes, times]).cumcount().to_numpy()
    first = np.zeros(len(labels), int)
    first[codes[::-1]] = np.arange(len(codes))[::-1]
    described = [c for c in columns if table.role(c) not in ("unit", "variable", *names.TIME_ROLES)]
    positions = position_columns(table)
    candidates = [c for c in described if c not in positions and table.role(c) != "site"]
    # A service's other variables are no covariates, even in a file too short to show them vary.
    facts = [c for c in described if not service or names.is_about_place(table.headers[c])]
    fixed = [c for c in facts if len(described) > 1 and _is_fixed(table.cells[c], first[codes])]
    varying = [column for column in candidates if column not in fixed]
    value = value_column(table, service, columns, candidates, values.ledger, varying)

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
    named = [c for c, key in enumerate(table.keys) if re.search("name|namn|naam|nom", key)]
    return [*position_columns(table), *(column for column in named if table.role(column) == "site")]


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
        if len(labels := set(re.findall(pattern, table.preamble))) == 1:
            return names.label(labels.pop())
    if above is None or (site := above.find("site")) is None:
        return None
    return names.label(above.cells[site].iloc[-1])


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


def _share_hours(codes: np.ndarray, times: np.ndarray) -> bool:
    return pd.MultiIndex.from_arrays([codes, times // HOUR]).has_duplicates


def _is_fixed(cells: pd.Series, first: np.ndarray) -> bool:
    """Whether each row agrees with its station's first."""
    codes = pd.factorize(cells)[0]
    return bool((codes == codes[first]).all())
