"""Columns that qualify a value: its quality flag, and the number of days that it covers."""

import re

import numpy as np
import pandas as pd

from ...messages import listed
from . import names
from .ledger import Ledger
from .services import Service
from .table import Table

_WORD = "flags?|q_?flag|quality(?:_flags?|_code)?|qc(?:_flag)?|qual|attributes|source|status|q|cd"
_NAMED = re.compile(rf"(?:q|qn|qc|flag|quality)_(.+)|(.+?)_(?:{_WORD})")
_OF_PREVIOUS = re.compile(r"quality_of_.*|.+_(?:flags?|quality|qc)")
_OF_ALL = re.compile(r"qn(?:_\d+)?|qualitaets_niveau|ob_day_cnt")
_SPAN = re.compile(
    r"period_over_which_.*|days_of_accumulation.*|accumulated_number_of_days.*|ob_day_cnt"
    r"|(?:.+_)?(?:accum[a-z]*_(?:days|period)|days_accum[a-z]*)|n_?days|period_days"
)


class Companions:
    """Which columns qualify others, and whom each qualifies. An owner of None is every value."""

    def __init__(self, table: Table, service: Service) -> None:
        self.table, self.service = table, service
        self.keys = keys = table.keys
        place = {names.bare_key(table.written(column)): column for column in range(len(keys))}
        place |= {key: column for column, key in enumerate(keys)}
        # In a wide table, QC and QRR may be stations.
        of_variables = bool(service or table.options.variable) or table.find("site") is not None
        self.owners: dict[int, int | None] = {}
        previous = None
        for column, key in enumerate(keys):
            named = _NAMED.fullmatch(key)
            owner = place.get(named[1] or named[2]) if named else None
            if owner is None and of_variables and len(key) > 1 and key.startswith("q"):
                owner = place.get(key[1:])
            if re.fullmatch(service.ignore, key):
                continue
            if key == names.key(table.options.variable or ""):
                previous = column
            elif owner is not None and names.role(keys[owner]) in (None, "value"):
                self.owners[column] = owner
            elif names.role(key) == "flag" or _OF_ALL.fullmatch(key):
                if of_variables or len(key) > 2:
                    self.owners[column] = None
            elif _OF_PREVIOUS.fullmatch(key) or _SPAN.fullmatch(key):
                self.owners[column] = previous
            elif not key.startswith("number_of_days") and names.role(key) in (None, "value"):
                previous = column

    @property
    def flags(self) -> list[int]:
        return [column for column in self.owners if not _SPAN.fullmatch(self.keys[column])]

    def spoiled(self, column: int, values: np.ndarray, ledger: Ledger) -> np.ndarray:
        """Which values are not one day's sound measurement. Flags not understood are named."""
        spoiled = np.zeros(values.size, bool)
        for other, owner in self.owners.items():
            if owner not in (None, column) or other == column:
                continue
            header = self.table.headers[other]
            codes, distinct = pd.factorize(self.table.text(other))
            flags = pd.Series([names.label(flag) for flag in distinct], dtype="str")
            summed = f"{header!r} marks a total over several days"
            if _SPAN.fullmatch(self.keys[other]):
                rules = {summed: pd.to_numeric(flags, errors="coerce") > 1}
            else:
                bad = f"{header!r} marks it as wrong, doubtful or absent"
                rules = {
                    bad: flags.str.fullmatch(self.service.bad),
                    summed: flags.str.fullmatch(self.service.summed),
                }
                known = rules[bad] | rules[summed] | flags.str.fullmatch(self.service.good)
                in_use = np.isin(flags.index, codes[np.isfinite(values)])
                if seen := sorted(flags[in_use & ~known & (flags != "")]):
                    ledger.remark(
                        self.table.name,
                        f"column {header} was not applied to the values flagged {listed(seen)}. "
                        "If those are unsound, remove them yourself.",
                    )
            for reason, applies in rules.items():
                rows = applies.to_numpy(bool)[codes]
                ledger.remove(values[rows], reason)
                spoiled |= rows
        return spoiled
