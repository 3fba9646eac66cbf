"""The unit of the records: where it is stated, and turning tenths into whole units."""

import re

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..units import common_unit, hints_at_scale, plain_unit, split_scale
from . import names, preamble
from .ledger import Ledger
from .series import Batch
from .services import Service, look_up
from .table import Table

_WIND = re.compile("(?i)^f|wind|gust")
_HOTTEST = 140  # no air temperature reaches this in °C or °F


def unstated_unit(
    table: Table, service: Service, variable: str, values: np.ndarray, ledger: Ledger
) -> str | None:
    """The unit of a column that does not carry one: from the preamble, or the service's habit."""
    values = values[np.isfinite(values) & (values != look_up(service.codes, variable))]
    is_whole = not (values % 1).any()
    if unit := preamble.stated_unit(table, variable):
        if split_scale(unit)[0] != 1 and not is_whole:
            raise ValueError(
                f"{table.name}: the text above the table gives {variable} in {unit}, but the "
                "values have decimals, as if already converted. Correct or remove that line."
            )
        return unit
    if usual := look_up(service.units, variable):
        return _usual_unit(table, service, variable, usual, values, ledger)
    entry = preamble.legend(table, variable)
    lacks_legend = not entry and (service.legend or names.key(variable) == "fxx")
    above = "\n".join(" ".join(row) for row in table.above)
    may_be_tenths = lacks_legend or hints_at_scale(f"{variable} {entry or above}")
    if may_be_tenths and is_whole and values.any() and not table.options.units:
        raise _open_scale(table, variable, "m/s" if _WIND.search(variable) else "mm")
    return None


def _usual_unit(
    table: Table, service: Service, variable: str, usual: str, values: np.ndarray, ledger: Ledger
) -> str | None:
    """The service's unit, unless the user or the numbers show that the file was converted."""
    divisor, whole = split_scale(usual)
    if table.options.units and plain_unit(table.options.units) != whole:
        return None
    if service.converts and not _is_in_tenths(table, service, whole, values):
        if table.options.units or not values.any():
            return None
        if whole == "degC" and not (values % 1).any():
            raise _open_scale(table, variable, "degC", "degF")
        ledger.remark(table.name, f"{variable} is in metric or US units. Say which with units=.")
        return None
    if divisor != 1:
        ledger.remark(
            table.name, f"{variable} is published in {usual}, and was converted to {whole}."
        )
    return usual


def _is_in_tenths(table: Table, service: Service, unit: str | None, values: np.ndarray) -> bool:
    """GHCN's archive holds whole tenths. Once converted, wind and rain have decimals."""
    if (values % 1).any():
        return False
    if unit == "degC" and (np.abs(values) > _HOTTEST).any():
        return True
    telling = [
        pd.to_numeric(table.text(column), errors="coerce")
        for column, header in enumerate(table.headers)
        if look_up(service.units, header) in ("0.1 m/s", "0.1 mm")
    ]
    amounts = np.concatenate([[], *telling])
    amounts = amounts[amounts > 0]
    return bool(amounts.size) and not (amounts % 1).any()


def _open_scale(table: Table, variable: str, unit: str, other: str | None = None) -> ValueError:
    return ValueError(
        f"{table.name}: {variable} may be in tenths, and the file does not settle it. Give its "
        f"unit, such as units='0.1 {unit}' or units='{other or unit}'."
    )


def apply_units(batches: list[Batch], units: str | None) -> str | None:
    """Give every series the records' one unit, which may be a tenth. Return it as a whole unit."""
    stated = {one.unit: f"{one.site} in {b.name}" for b in batches for one in b.series if one.unit}
    silent = listed(b.name for b in batches if not any(one.unit for one in b.series))
    lacking = [one for batch in batches for one in batch.series if not one.unit]
    scaled = [unit for unit in stated if split_scale(unit)[0] != 1]
    if units is not None:
        if split_scale(units)[0] != 1 and len(scaled) < len(stated):
            common_unit({units: "as you gave it"} | stated)
        stated = {units: "as you gave it"} | stated
    elif scaled and lacking:
        raise ValueError(
            f"{stated[scaled[0]]} is in {scaled[0]}, but {listed(one.site for one in lacking)} "
            f"states no unit. Give it, as in units='{scaled[0]}'."
        )
    elif stated and silent:
        warn(f"No unit is stated in {silent}. It was taken as {next(iter(stated))}, like the rest.")
    for one in lacking:
        one.unit = units
    return common_unit({_whole(unit): place for unit, place in stated.items()})


def _whole(unit: str) -> str:
    divisor, whole = split_scale(unit)
    return unit if divisor == 1 else plain_unit(whole or "")


def to_whole_units(batches: list[Batch]) -> None:
    """Turn tenths into units. Codes for gaps are written in tenths, so they must go first."""
    for one in (one for batch in batches for one in batch.series):
        if (divisor := split_scale(one.unit)[0]) != 1:
            one.values = one.values / divisor
            one.bounds = None if one.bounds is None else one.bounds / divisor
