"""Runs the repairs in order, and keeps their list."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...messages import warn
from ..screening.network import Network
from .discount import KEEP_AS_GIVEN, Discount
from .dry_days import blank_dry_days
from .fills import filled_runs, zeros_for_gaps
from .pile_ups import repeated_codes, usual_codes
from .stations import copied_stations, remembered_events, scant_stations
from .wild import wild_values

# Each repair sees the records as those before it left them.
_REPAIRS = (
    usual_codes,
    remembered_events,
    zeros_for_gaps,
    blank_dry_days,
    filled_runs,
    repeated_codes,
    wild_values,
    copied_stations,
    scant_stations,
)
_GROUP = "discounted"
_COLUMNS = ["kind", "site", "start", "end", "days", "message"]
_MOST_SHOWN = 3


class Repaired(NamedTuple):
    """The ``records`` to fit, and a row in ``discounted`` for each change to those given."""

    records: xr.DataArray
    discounted: pd.DataFrame


def repaired(records: xr.DataArray, repair: bool) -> Repaired:
    """``records`` are those of ``checked_records``, and stay as they are.

    Both ends of the values are searched, so that fits of high and low extremes share one result.
    """
    if not isinstance(repair, bool):
        raise TypeError(f"repair must be True or False; got {repair!r}.")
    network, rows = Network(records), []
    for find in _REPAIRS if repair else ():
        if discounts := list(find(network)):
            listing = [_row(network, discount) for discount in discounts]
            _announce([row["message"] for row in listing])
            rows += listing
            network = _applied(network, discounts)
    if rows:
        records = network.data.dropna("site", how="all").dropna("time", how="all")
    return Repaired(records, pd.DataFrame(rows, columns=_COLUMNS))


def keep_in(tree: xr.DataTree, discounted: pd.DataFrame) -> None:
    """Add the list to a fit's tree, with which it is saved."""
    if len(discounted):
        columns = {name: ("change", np.array(discounted[name].tolist())) for name in _COLUMNS}
        tree[_GROUP] = xr.DataTree(xr.Dataset(columns))


def discounted_in(tree: xr.DataTree) -> pd.DataFrame:
    """The reverse of ``keep_in``. A tree without that group had nothing discounted."""
    if _GROUP not in tree.children:
        return pd.DataFrame([], columns=_COLUMNS)
    return pd.DataFrame({name: tree[_GROUP][name].to_numpy().tolist() for name in _COLUMNS})


def _applied(network: Network, discounts: list[Discount]) -> Network:
    values = network.values.copy()
    for discount in discounts:
        values[discount.rows, discount.column] = discount.replacement
    return Network(network.data.copy(data=values))


def _row(network: Network, discount: Discount) -> dict:
    site = network.sites[discount.column]
    return {
        "kind": discount.kind,
        "site": site,
        "start": network.day(discount.rows[0]),
        "end": network.day(discount.rows[-1]),
        "days": len(discount.rows),
        "message": f"Station {site} {discount.reason}.",
    }


def _announce(messages: list[str]) -> None:
    rest = len(messages) - _MOST_SHOWN
    more = f" There are {rest} more such cases." if rest > 0 else ""
    warn(
        f"{' '.join(messages[:_MOST_SHOWN])}{more} fit.discounted lists every change, and "
        f"{KEEP_AS_GIVEN} makes none."
    )
