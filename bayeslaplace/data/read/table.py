"""A table's cells under their header, with titles, units and padding set aside."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...messages import listed, warn
from . import names
from .options import Options

HEAD_ROWS = 500
BLANKS = ["", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "<na>", "missing", "m", "?"]
BLANKS += ["-", "--", "---", "–", "—", ".", "#na", "nd", "\\n"]
DATE_LIKE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}\b|(1[89]|2\d)\d\d[01]\d[0-3]\d")
_VITAL = ({"date"}, {"year", "day"}, {"lon", "lat"}, {"x", "y"})


@dataclass(eq=False)
class Table:
    """Columns are known by position, since headers may repeat. The index is the line number."""

    name: str
    headers: list[str]
    cells: pd.DataFrame
    options: Options
    units: dict[int, str] = field(default_factory=dict)
    preamble: str = ""  # the text above the header
    above: list[list[str]] = field(default_factory=list)  # the same, as rows of cells
    delimiter: str | None = None

    def __post_init__(self) -> None:
        renamed = {names.key(old): new for old, new in self.options.renamed.items()}
        headers = [re.sub(r"^Unnamed: \d+$", "", header.strip()) for header in self.headers]
        self.headers = [renamed.get(names.key(header), header) for header in headers]

    def find(self, role: str) -> int | None:
        """The column with the best name for this role."""
        keys = [names.bare_key(header) for header in self.headers]
        for name in names.NAMES[role]:
            found = [column for column, key in enumerate(keys) if key == name]
            found = [c for c in found if "decimal" in self.headers[c].lower()] or found
            if any(not self.cells[found[0]].equals(self.cells[other]) for other in found[1:]):
                raise ValueError(f"{self.name} has two different columns called {name}. Keep one.")
            if found:
                return found[0]
        return None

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

    def where(self, column: int, bad: Any) -> str:
        """The first cell marked `bad`, for a message."""
        row = int(np.argmax(np.asarray(bad)))
        cell, header = str(self.cells[column].iloc[row])[:60], self.headers[column] or column + 1
        return f"{self.name}, line {self.cells.index[row]}, column {header}: {cell!r}"


def find_header(rows: list[list[str]]) -> int | None:
    """Which of the first rows holds the column names."""
    filled = [{column for column, cell in enumerate(row) if cell.strip()} for row in rows]
    sizes = [len(filled[i]) for i, row in enumerate(rows) if filled[i] and not is_comment(row)]
    sizes = [size for size in sizes if size > 1]
    if not sizes:
        return None
    width = np.median(sizes[len(sizes) // 2 :])
    wide = {i for i, cells in enumerate(filled) if cells and len(cells) >= width - 1}
    dated = {i for i, row in enumerate(rows) if any(DATE_LIKE.match(c.strip()) for c in row)}

    def merit(i: int) -> tuple[int, ...]:
        roles = known_roles(rows[i]) if len(filled[i]) > 1 else set()
        vital = any(needed <= roles for needed in _VITAL)
        # A title may mention a date, and a station's number may look like one.
        plain = i not in dated
        timed = plain and i in wide and _heads_times(rows, i)
        evidence = timed, vital and i in wide, vital and plain, bool(roles) and plain and i in wide
        return *evidence, len(roles), len(filled[i]), not is_comment(rows[i])

    best = max(range(len(rows)), key=merit)
    if any(merit(best)[:4]):
        return best

    # No name is familiar, so take the fullest row above the dates.
    end = min((i for i in dated if i + 1 in dated), default=len(rows))
    above = [i for i in sorted(wide - dated) if i < end and not is_comment(rows[i])]
    return max(above, key=lambda i: len(filled[i] - {0}), default=None)


def _heads_times(rows: list[list[str]], header: int) -> bool:
    """Whether times stand under a name for them. That tells records from a table above them."""
    columns = [c for c, cell in enumerate(rows[header]) if names.role(cell) in ("date", "clock")]
    below = [row for row in rows[header + 1 : header + 4] if "".join(row).strip()]
    return len(rows[header]) > 1 and any(
        len(row) > c and re.match(r"\s*\d", row[c]) for row in below[:1] for c in columns
    )


def known_roles(row: list[str]) -> set[str]:
    return {role for cell in row if (role := names.role(cell))} - {"unit", "month", "period"}


def is_comment(row: list[str]) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "//"))


def tidy(
    name: str, header: list[str], cells: pd.DataFrame, options: Options, **known: Any
) -> Table:
    """The table made of text `cells`, without the rows that hold no data."""
    header = [cell.strip() for cell in header] + [""] * (cells.shape[1] - len(header))
    for column in range(len(header)):  # in place, one at a time, to spare a large table a copy
        cells[column] = cells[column].astype("str").str.strip() if column in cells else ""
    lead = next(column for column, text in enumerate(header) if text)
    filled = (cells != "").to_numpy().sum(axis=1, dtype="i4")
    drop = (filled == 0) | ((filled == 1) & cells[lead].str.startswith("#").to_numpy())
    if len(cells) and cells[lead].iloc[0] == "" and cells.iloc[0].isin(["", "-"]).all():
        drop[0] = True  # a row of units, with none to give
    if len(cells) and cells.iloc[0].str.fullmatch("[-=]{2,}|").all():
        drop[0] = True  # a rule under the names
    again = np.flatnonzero(cells[lead] == header[lead])  # files joined end to end
    drop[again] |= (cells.iloc[again] == header).all(axis=1).to_numpy()

    notes = []
    for row in range(len(cells) - 1, -1, -1):
        if not drop[row]:
            if filled[row] > 1 or not is_note(cells[lead].iloc[row]):
                break
            drop[row] = True
            notes.append(cells[lead].iloc[row])
    warn_of_notes(name, notes[::-1])
    if drop.any():
        cells = cells[~drop]

    units = _units_row(cells)
    header[lead] = header[lead].removeprefix("#")
    return Table(name, header, cells.iloc[1:] if units else cells, options, units, **known)


def is_note(text: str) -> bool:
    return bool(re.match(r"\W*[^\W\d]{2}.*[ :]", text))


def warn_of_notes(name: str, notes: list[str]) -> None:
    if notes:
        warn(f"{name}: text not read as data: {listed((repr(n[:60]) for n in notes), 3)}.")


def _units_row(cells: pd.DataFrame) -> dict[int, str]:
    """The first row, if it has words where the rows below have numbers, and no number itself."""
    if len(cells) < 2:
        return {}
    first = [cell.strip("[]() ") for cell in cells.iloc[0]]
    if any(
        re.match(r"[-+]?\d(?![.,]0*1\s*[^\W\d])", cell) or DATE_LIKE.search(cell) for cell in first
    ):
        return {}
    units = {
        column: cell
        for column, cell in enumerate(first)
        if cell == "m" or cell.lower() not in BLANKS
    }
    numeric = (cells[column].iloc[1:20].str.match(r"[-+]?\d").any() for column in units if column)
    return units if any(numeric) else {}
