"""A table's cells under their header, with titles, units and padding set aside."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...messages import listed, warn
from . import names
from .heading import BLANKS, Heading, Row, has_unit, is_comment, is_format
from .options import Options


@dataclass(eq=False)
class Table:
    """Columns are known by position, since headers may repeat. The index is the line number."""

    name: str
    headers: list[str]
    cells: pd.DataFrame
    options: Options
    units: dict[int, str] = field(default_factory=dict)
    preamble: str = ""  # the text above the header
    above: list[Row] = field(default_factory=list)  # the cells above the records, names apart
    delimiter: str | None = None

    def __post_init__(self) -> None:
        renamed = {names.key(old): new for old, new in self.options.renamed.items()}
        headers = [re.sub(r"^Unnamed: \d+$", "", header.strip()) for header in self.headers]
        self.headers = [renamed.get(names.key(header), header) for header in headers]

    @cached_property
    def keys(self) -> list[str]:
        """The names by which columns are recognised. A listed station's is blank."""
        keys = [names.bare_key(header) for header in self.headers]
        if "MM" in self.headers:  # that is the month, so `mm` is not
            keys = ["minute" if h == "mm" else k for h, k in zip(self.headers, keys, strict=True)]
        stations = [c for c in range(len(keys)) if self.label(c) in self.options.stations]
        # A lone match among many columns is chance: ID may be both Idaho and the labels.
        if len(stations) > 1 or len(keys) == 2:
            return ["" if column in stations else key for column, key in enumerate(keys)]
        return keys

    def role(self, column: int) -> str | None:
        return names.role(self.keys[column])

    def label(self, column: int) -> str:
        """The station that a column of a wide table is named after."""
        return names.label(names.split_unit(self.headers[column])[0])

    def find(self, role: str) -> int | None:
        """The column with the best name for this role."""
        for name in names.NAMES[role]:
            columns = [column for column, key in enumerate(self.keys) if key == name]
            decimal = [column for column in columns if "decimal" in self.headers[column].lower()]
            if columns:
                return self.only(decimal or columns)
        return None

    def only(self, columns: list[int]) -> int:
        """The first of columns that share a name, provided that they also share their values."""
        first, *others = columns
        if any(not self.cells[first].equals(self.cells[other]) for other in others):
            raise ValueError(
                f"{self.name} has two different columns called {self.label(first)} (columns "
                f"{listed(column + 1 for column in columns)}). Rename one, or remove it."
            )
        return first

    def written(self, column: int) -> str:
        """The header before `columns=` renamed it, which is how a legend or a flag knows it."""
        header = self.headers[column]
        return next((old for old, new in self.options.renamed.items() if new == header), header)

    def unit(self, column: int) -> str | None:
        return (
            self.units.get(column)
            or names.split_unit(self.headers[column])[1]
            or names.split_unit(self.written(column))[1]
        )

    def text(self, column: int) -> pd.Series:
        text = self.cells[column].astype("str")
        return text.fillna("") if text.hasnans else text

    def is_empty(self, column: int) -> bool:
        return bool((self.cells[column].isna() | (self.cells[column] == "")).all())

    def has_numbers(self, column: int) -> bool:
        is_numeric = self.cells[column].dtype.kind in "fiu"
        return is_numeric or bool(self.text(column).str.match(r"[-+−.<>≤]?\d").any())

    def numbers_rows(self, column: int) -> bool:
        """Whether the column holds whole numbers, each once."""
        return self.text(column).str.isdigit().all() and self.cells[column].is_unique

    def unnamed(self) -> list[int]:
        return [column for column, header in enumerate(self.headers) if not header]

    def check_named(self, besides: list[int]) -> None:
        """Refuse values under no header, the sign that a row has been split in the wrong places."""
        for column in self.unnamed():
            if column in besides or self.is_empty(column):
                continue
            if column > 0 or not self.numbers_rows(column):
                raise ValueError(
                    f"{self.name} has values but no name in column {column + 1}. Name it, or check "
                    "that decimal commas are not splitting the numbers."
                )

    def where(self, column: int, bad: np.ndarray | pd.Series) -> str:
        """The first cell marked `bad`, for a message."""
        row = int(np.argmax(np.asarray(bad)))
        cell, header = str(self.cells[column].iloc[row])[:60], self.headers[column] or column + 1
        return f"{self.name}, line {self.cells.index[row]}, column {header}: {cell!r}"


def build_table(
    name: str,
    heading: Heading,
    cells: pd.DataFrame,
    options: Options,
    preamble: str,
    delimiter: str | None = None,
) -> Table:
    """The table of the text `cells` under `heading`, without the rows that hold no records."""
    headers = heading.names + [""] * (cells.shape[1] - len(heading.names))
    for column in range(len(headers)):  # in place, one at a time, to spare a large table a copy
        cells[column] = cells[column].astype("str").str.strip() if column in cells else ""
    lead = next(column for column, header in enumerate(headers) if header)
    filled = (cells != "").to_numpy().sum(axis=1, dtype="i4")
    drop = (filled == 0) | ((filled == 1) & cells[lead].str.startswith("#").to_numpy())
    for row in filter(any, [headers, *heading.descriptions]):  # files joined end to end
        padded = (row + [""] * len(headers))[: len(headers)]
        again = np.flatnonzero(cells[lead] == padded[lead])
        drop[again] |= (cells.iloc[again] == padded).all(axis=1).to_numpy()

    end = len(cells)
    while end and (drop[end - 1] or (filled[end - 1] == 1 and is_note(cells[lead].iloc[end - 1]))):
        end -= 1
    warn_of_notes(name, cells[lead].iloc[end:][~drop[end:]].tolist())
    drop[end:] = True

    headers[lead] = headers[lead].removeprefix("#")
    units = _stated_units(name, heading, delimiter)
    above = heading.preamble + heading.descriptions
    cells = cells[~drop] if drop.any() else cells
    return Table(name, headers, cells, options, units, preamble, above, delimiter)


def _stated_units(name: str, heading: Heading, delimiter: str | None) -> dict[int, str]:
    """By column, from the row of units under the names. Rows that nothing reads are reported."""
    rows = [row for row in heading.descriptions if not is_format(row)]
    # Between spaces, a row with fewer cells than names does not show whose they are.
    placed = [row for row in rows if delimiter != " " or len(row) == len(heading.names)]
    units = max(filter(_is_units, placed), key=lambda row: sum(map(has_unit, row)), default=[])
    unread = [row for row in rows if row is not units and not is_comment(row)]
    warn_of_notes(name, [" ".join(row) for row in unread if not names.role(row[0])])
    cells = {column: cell.strip("[]() ") for column, cell in enumerate(units)}
    return {c: cell for c, cell in cells.items() if cell == "m" or cell.lower() not in BLANKS}


def _is_units(row: Row) -> bool:
    """Whether a row holds a known unit, or else words that are neither numbers nor proper names."""
    words = [cell for cell in row[1:] if cell and not is_comment(row)]
    is_plain = not any(re.match(r"[-+]?\d|[A-Z][a-z]{2}|\w+ [A-Z][a-z]", word) for word in words)
    return any(map(has_unit, row)) or names.role(row[0]) == "unit" or (bool(words) and is_plain)


def is_note(text: str) -> bool:
    return bool(re.match(r"\W*[^\W\d]{2}.*[ :]", text))


def warn_of_notes(name: str, notes: list[str]) -> None:
    if notes:
        warn(f"{name}: text not read as data: {listed((repr(n[:60]) for n in notes), 3)}.")
