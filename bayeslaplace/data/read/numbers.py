"""Cells as numbers: decimal marks, digit groups and words for "missing"."""

from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from .table import BLANKS, Table

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?[iI]nf"


def _grouped(mark: str) -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+"


class Numbers:
    """Reads the numeric columns of one table, which share one decimal mark."""

    def __init__(self, table: Table, columns: list[int]) -> None:
        self.table = table
        self.columns = [column for column in columns if table.cells[column].dtype.kind not in "fiu"]
        self.blanks: Counter[str] = Counter()

    def read(self, column: int) -> np.ndarray:
        """The column as floats, refusing any cell that is neither a number nor missing."""
        values, unread = self.attempt(column)
        if unread.any():
            cell = self.table.text(column)[unread].iloc[0]
            raise ValueError(
                f"{self.table.where(column, unread)} is not a number. Correct it or, if it marks "
                f"a missing value, pass missing=[{cell[:60]!r}]."
            )
        return values

    def attempt(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The column as floats, and which cells could not be read."""
        cells = self.table.cells[column]
        if cells.dtype.kind in "fiu":
            stored = cells.to_numpy(na_value=np.nan) if cells.hasnans else cells.to_numpy()
            return as_double(stored), np.zeros(len(cells), bool)
        text = cells.astype("str")
        if self.table.delimiter == ";" and not (self.table.options.decimal or self._has_commas):
            self._check_points(column, text)
        if self._has_commas or self.table.options.decimal or not text.str.fullmatch(_NUMBER).all():
            text = self._plain(column, text)
        number = text.str.fullmatch(_NUMBER).to_numpy()
        rest = cells[~number].astype("str").dropna()
        blank = rest.str.lower().isin(BLANKS + self.table.options.missing_words)
        self.blanks.update(rest[blank].value_counts().to_dict())
        values = np.full(len(cells), np.nan)
        values[number] = (text if number.all() else text[number]).astype("float64[pyarrow]")
        return values, cells.index.isin(rest.index[~blank])

    def _plain(self, column: int, text: pd.Series) -> pd.Series:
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
        texts = map(self.table.text, self.columns)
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
