"""Cells as numbers: decimal marks, digit groups and words for "missing"."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..units import is_unit, plain_unit
from .heading import BLANKS
from .table import Table

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?[iI]nf"
_WITH_UNIT = r"([-+−]?[\d.,]*\d) ?([A-Za-z°%].*)"


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


class Numbers:
    """Reads the numeric columns of one table, which share one decimal mark."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.table = table
        self.columns = [column for column in columns if table.cells[column].dtype.kind not in "fiu"]
        self.units: dict[int, str] = {}  # of the columns whose cells were found to carry one

    def read(self, column: int) -> np.ndarray:
        """The column as floats, refusing any cell that is neither a number nor missing."""
        values, unread = self.attempt(column)
        if unread.any():
            raise self.not_a_number(column, unread)
        return values

    def not_a_number(self, column: int, unread: np.ndarray, of_records: bool = False) -> ValueError:
        cell = self.table.text(column)[unread].iloc[0][:60]
        if cell.startswith((">", "≥")):
            cure = "It stands for a high value, which must not become a gap. Give a best estimate."
        else:
            cure = f"Correct it or, if it marks a missing value, pass missing=[{cell!r}]."
            cure += f" If it marks a calm or dry day, pass calm=[{cell!r}]." * of_records
        return ValueError(f"{self.table.where(column, unread)} is not a number. {cure}")

    def attempt(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The column as floats, and which cells could not be read."""
        cells = self.table.cells[column]
        if cells.dtype.kind in "fiu":
            stored = cells.to_numpy(na_value=np.nan) if cells.hasnans else cells.to_numpy()
            return as_double(stored), np.zeros(len(cells), bool)
        text = self._text(column)
        if self.table.delimiter == ";" and not (self.table.options.decimal or self._has_commas):
            self._check_points(column, text)
        if self._has_commas or self.table.options.decimal or not text.str.fullmatch(_NUMBER).all():
            text = self.plain(column, text)
        number = text.str.fullmatch(_NUMBER).to_numpy()
        rest = cells[~number].astype("str").fillna("")
        unread = ~number
        unread[~number] = ~rest.str.lower().isin(BLANKS + self.table.options.missing_words)
        values = np.full(len(cells), np.nan)
        values[number] = (text if number.all() else text[number]).astype("float64[pyarrow]")
        return values, unread

    def _text(self, column: int) -> pd.Series:
        """The cells without the unit that they may carry, if it is the same for all."""
        text = self.table.text(column)
        if not (carries := text.str.fullmatch(_WITH_UNIT)).any():
            return text
        parts = text[carries].str.extract(_WITH_UNIT)
        # A lone capital is more likely a flag.
        units = [unit for unit in parts[1].unique() if is_unit(unit) and unit != "M"]
        if len({plain_unit(unit) for unit in units}) > 1:
            raise ValueError(
                f"{self.table.name}, column {self.table.headers[column]} has values in different "
                f"units: {', '.join(units)}. Convert them to one."
            )
        if units:
            self.units[column] = units[0]
            text = text.copy()
            text[carries] = parts[0].where(parts[1].isin(units), text[carries]).to_numpy()
        return text

    def plain(self, column: int, text: pd.Series) -> pd.Series:
        """The text with a decimal point and no digit groups."""
        text = text.str.replace("−", "-").str.replace(
            "(\\d)[ \u00a0\u202f'’](\\d{3})", r"\1\2", regex=True
        )
        mark = self.table.options.decimal or self._mark
        if mark is None:
            doubtful = text.str.fullmatch(_grouped(",")) | (
                text.str.fullmatch(_grouped(".")) & self._shows(",")
            )
            if doubtful.any():
                raise self._open_mark(column, doubtful)
            return text.str.replace(",", ".")
        other = "." if mark == "," else ","
        grouped = text.str.fullmatch(rf"{_grouped(other)}(?:[{mark}]\d*)?")
        if grouped.any():
            text = text.mask(grouped, text.str.replace(other, ""))
        return text.str.replace(",", ".") if mark == "," else text

    def _check_points(self, column: int, text: pd.Series) -> None:
        """Where semicolons are the habit, 1.234 among whole hundreds may well be a thousand."""
        grouped = text.str.fullmatch(_grouped("."))
        if grouped.any() and text.str.fullmatch(r"\d{3}").any() and not self._shows("."):
            raise self._open_mark(column, grouped)

    def _open_mark(self, column: int, cells: pd.Series) -> ValueError:
        return ValueError(
            f"{self.table.where(column, cells)} could have a decimal mark or a thousands "
            "separator. Pass decimal=',' or decimal='.'."
        )

    @cached_property
    def _has_commas(self) -> bool:
        return any(self.table.text(c).str.contains(",", regex=False).any() for c in self.columns)

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, or None if the table shows both or leaves it open."""
        if not self._has_commas:
            return "."
        comma, point = self._shows(","), self._shows(".")
        if comma != point:
            return "," if comma else "."
        return "," if not comma and self.table.delimiter == ";" else None

    def _shows(self, mark: str) -> bool:
        """Whether some cell makes sense only with this decimal mark."""
        pattern = rf"[-+]?(?:\d*|{_grouped('.' if mark == ',' else ',')})[{mark}]\d+(?:[eE].*)?"
        texts = map(self._text, self.columns)
        return any(
            (t.str.fullmatch(pattern) & ~t.str.fullmatch(_grouped(mark))).any() for t in texts
        )


def as_double(values: np.ndarray) -> np.ndarray:
    """Floats in which 12.3, stored in four bytes, is 12.3 again and not 12.30000019."""
    double = values.astype(float)
    if values.dtype != np.float32:
        return double
    with np.errstate(all="ignore"):
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(double))))
        short = np.rint(double * scale) / scale
        return np.where(short.astype(np.float32) == values, short, double)
