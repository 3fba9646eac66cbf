"""One column of a table as measurements: its unit, its gaps and calms, and its flags."""

import re
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from ..units import common_unit, is_unit, split_scale
from . import names, preamble
from .calm import UNSTATED, with_calms
from .flags import Companions
from .ledger import Ledger, spelled
from .numbers import Numbers
from .record_units import unstated_unit
from .series import Series
from .services import Service, look_up
from .table import Table

_UNDER = r"^(?:<=?|≤)\s*([-+]?[\d.,]*\d)\s*(.*)$"


class Values:
    """Reads a table's records. `element` is their variable, if a column says which it is."""

    def __init__(self, table: Table, service: Service, ledger: Ledger, element: str | None) -> None:
        self.table, self.service, self.ledger, self.element = table, service, ledger, element
        self.companions = Companions(table, service)

    def read(self, labels: dict[int, str], times: np.ndarray) -> list[Series]:
        """A series for each labelled column, in the unit as written, which may be a tenth."""
        self.columns = list(labels)
        self.numbers = Numbers(self.table, self.columns)
        return [self._series(column, label, times) for column, label in labels.items()]

    def _series(self, column: int, site: str, times: np.ndarray) -> Series:
        table, variable = self.table, self.element or self.table.written(column)
        values, unread = self.numbers.attempt(column)
        values = self._with_peaks(column, values)
        rows = np.flatnonzero(np.isnan(values))
        marks = table.cells[column].iloc[rows].astype("str").fillna("").set_axis(rows)

        for mark, value in self.service.marks.items():
            marked = rows[(marks == mark).to_numpy()]
            values[marked], unread[marked] = value, False
        if re.search(r"-1 (voor|for) <", preamble.legend(table, variable)):
            values[values == -1] = 0
        bounds = self._bounds(column, variable, values, marks)
        if (unread := unread & np.isnan(bounds) & ~self._is_listed(values, marks)).any():
            raise self.numbers.not_a_number(column, unread, of_records=True)

        unit = self._unit(column, variable, values)
        coded = values == look_up(self.service.codes, variable)
        measured = np.where(coded | ~np.isnan(bounds), np.nan, values) / split_scale(unit)[0]
        spoiled = self.companions.spoiled(column, measured, self.ledger)
        bounds[spoiled] = np.nan

        calm, gaps = ~np.isnan(bounds), np.isnan(values) & np.isnan(bounds)
        spellings = marks.to_numpy(object)
        self.ledger.calms.update(_count(spellings[calm[rows]]))
        self.ledger.calms.update(f"{code:g}" for code in values[calm & ~np.isnan(values)])
        self.ledger.gaps.update(f"{code:g}" for code in values[coded & ~calm])
        if table.cells[column].dtype.kind not in "fiu":
            self.ledger.gaps.update(_count(spellings[gaps[rows]]))
        values, calms = with_calms(np.where(spoiled | coded, np.nan, values), bounds)
        return Series(site, times, values, unit, calms)

    def _with_peaks(self, column: int, values: np.ndarray) -> np.ndarray:
        """The higher of a gust and the peak wind, which each miss some of the strongest gusts."""
        table = self.table
        pair = next((pair for pair in self.service.peaks if table.keys[column] in pair), None)
        if pair is None:
            return values
        (name,) = set(pair) - {table.keys[column]}
        if name not in table.keys:
            self.ledger.remark(table.name, f"without the column {name}, some gusts are missed.")
            return values
        other = table.keys.index(name)
        self.ledger.remark(table.name, f"each gust is the higher of {' and '.join(pair)}.")
        return np.fmax(values, Numbers(table, [other]).read(other))

    def _is_listed(self, values: np.ndarray, marks: pd.Series) -> np.ndarray:
        return _holds(self.table.options.calm_marks, values, marks)

    def _bounds(
        self, column: int, variable: str, values: np.ndarray, marks: pd.Series
    ) -> np.ndarray:
        """The floor of each calm record, and NaN for the others."""
        options, bounds = self.table.options, np.full(values.size, np.nan)
        calm, rule = self._is_listed(values, marks), self.service.calm
        if rule and re.fullmatch(rule.variables, names.bare_key(variable)):
            usual = _holds([mark for mark in rule.marks if not options.is_gap(mark)], values, marks)
            witnessed = self._witnessed(rule.witnesses, values[~usual & ~calm])
            if rule.witnesses and witnessed is None and usual.any() and not calm.any():
                mark = rule.marks[0].upper()
                raise ValueError(
                    f"{self.table.name}: without the mean wind, {mark} in {variable} may be a calm "
                    f"or a gap. Pass calm=[{mark!r}] or missing=[{mark!r}]."
                )
            calm = (calm | usual) & (self._is_open if witnessed is None else witnessed)
        bounds[calm] = UNSTATED
        if set(marks.unique()) <= {""}:
            return bounds

        parts = marks[marks.str.startswith(("<", "≤"))].str.extract(_UNDER).dropna()
        parts = parts[np.array([not unit or is_unit(unit) for unit in parts[1]], bool)]
        under = marks[parts.index]
        if (as_gaps := under.str.lower().isin(options.missing_words)).any():
            self.ledger.remark(
                self.table.name,
                f"{under[as_gaps].iloc[0]!r} is a calm day, but missing= makes it a gap, so storms "
                "will look too frequent. Take it out of missing=.",
            )
        if len(floors := parts[0][~as_gaps]):
            plain = self.numbers.plain(column, floors)
            bounds[floors.index.to_numpy(int)] = pd.to_numeric(plain, errors="coerce")
        return bounds

    def _witnessed(self, witnesses: tuple[str, ...], gusts: np.ndarray) -> np.ndarray | None:
        """Where the mean wind was measured, and was not itself as strong as the higher gusts."""
        keys = self.table.keys
        column = next((c for c, key in enumerate(keys) if key in witnesses), None)
        if column is None:
            return None
        wind = Numbers(self.table, [column]).attempt(column)[0]
        gusts = gusts[np.isfinite(gusts)]
        strong = np.quantile(gusts, 0.9) if gusts.size else np.inf
        return (wind <= strong) & (wind != look_up(self.service.codes, keys[column]))

    @cached_property
    def _is_open(self) -> np.ndarray:
        """False for rows in which all the variables that are usually there are blank."""
        table = self.table
        filled = [
            (table.text(column) != "").to_numpy()
            for column, header in enumerate(table.headers)
            if names.quantity(header) and column not in (*self.companions.owners, *self.columns)
        ]
        usual = [rows for rows in filled if rows.mean() > 0.5]
        return np.any(usual, axis=0) if len(usual) > 1 else np.ones(len(table.cells), bool)

    @cached_property
    def _units_in_rows(self) -> str | None:
        if (column := self.table.find("unit")) is None or column in self.columns:
            return None
        stated = [unit for unit in self.table.text(column).unique() if unit]
        return common_unit(dict.fromkeys(stated, self.table.name))

    def _unit(self, column: int, variable: str, values: np.ndarray) -> str | None:
        table = self.table
        if self._units_in_rows:
            return self._units_in_rows
        in_header = names.split_unit(table.headers[column])[1]
        mentions = table.unit(column), in_header, self.numbers.units.get(column)
        if written := [unit for unit in mentions if unit]:
            return common_unit(dict.fromkeys(written, f"{variable} in {table.name}"))
        return unstated_unit(table, self.service, variable, values, self.ledger)


def _holds(wanted: list[str], values: np.ndarray, marks: pd.Series) -> np.ndarray:
    """Which records are one of the `wanted` numbers or words. `marks` are those not numbers."""
    if not wanted:
        return np.zeros(values.size, bool)
    holds = np.isin(values, pd.to_numeric(pd.Series(wanted, dtype="str"), errors="coerce").dropna())
    holds[marks.index[marks.str.lower().isin(wanted)].to_numpy(int)] = True
    return holds


def _count(marks: np.ndarray) -> dict[str, int]:
    return {spelled(mark): n for mark, n in Counter(marks).most_common()}
