"""The screening report: coverage, rounding and suspects."""

import textwrap
from dataclasses import asdict, dataclass, fields

import numpy as np
import pandas as pd
import xarray as xr

from ..rounding import detect_resolution
from .faults import missing_codes, stuck_sensors
from .floors import calm_days_as_gaps, threshold_under_floor
from .lone_days import lone_days
from .network import Network, Suspect
from .positions import metres_as_km, swapped_coordinates
from .spikes import spikes
from .units import unit_changes

_CHECKS = (
    missing_codes,
    swapped_coordinates,
    metres_as_km,
    calm_days_as_gaps,
    threshold_under_floor,
    unit_changes,
    lone_days,
    spikes,
    stuck_sensors,
)
_MOST_WARNINGS = 10


@dataclass(frozen=True, repr=False, eq=False)
class Screening:
    """What `screen` found.

    Attributes
    ----------
    stations : DataFrame
        One row per station: `first` and `last` day, number of `records`, `coverage` (its share
        of the network's days), rounding step (`resolution`, 0 if unrounded) and `maximum`.
    suspects : DataFrame
        One row per suspect: `kind`, `site`, `message`, `start`, `end`, `value` and `moves_fit`.
    extremes : str
        `"high"`, or `"low"` to look for spikes among the lowest values.
    """

    stations: pd.DataFrame
    suspects: pd.DataFrame

    def __repr__(self) -> str:
        table = self.stations.to_string(
            float_format="{:.4g}".format, formatters={"coverage": "{:.1%}".format}
        )
        notes = [
            textwrap.fill(message, 100, initial_indent="- ", subsequent_indent="  ")
            for message in self.suspects["message"]
        ]
        return "\n".join([table, "", "Suspects:" if notes else "No suspects.", *notes])


def screen(data: xr.DataArray, *, threshold: float = 0.975, extremes: str = "high") -> Screening:
    """Report each station's coverage and rounding, and anything that looks like a fault.

    The suspects are lone spikes, stuck sensors, missing-value codes, changes of unit, calm days
    read as gaps, a threshold under the floor of calm days, swapped latitude and longitude, and
    metres given as km. The data are never changed.

    Parameters
    ----------
    data : DataArray
        Records on (time, site).
    threshold : float
        The quantile level of the intended fit, which decides whether a suspect `moves_fit`.
    extremes : str
        `"high"`, or `"low"` to look for spikes among the lowest values.

    Examples
    --------
    >>> suspects = bl.screen(gusts).suspects
    """
    network = Network(data, threshold, extremes)
    suspects = pd.DataFrame(
        map(asdict, _suspects(network)), columns=[field.name for field in fields(Suspect)]
    )
    return Screening(_coverage(network), suspects)


def suspect_messages(data: xr.DataArray, threshold: float, extremes: str = "high") -> list[str]:
    """Sentences on the suspects that would move a fit at this quantile level."""
    messages = [
        found.message for found in _suspects(Network(data, threshold, extremes)) if found.moves_fit
    ]
    if (rest := len(messages) - _MOST_WARNINGS) > 0:
        messages[_MOST_WARNINGS:] = [f"Screening found {rest} more: bl.screen(data) lists them."]
    return messages


def _suspects(network: Network) -> list[Suspect]:
    return [suspect for check in _CHECKS for suspect in check(network)]


def _coverage(network: Network) -> pd.DataFrame:
    rows = [np.flatnonzero(column) for column in np.isfinite(network.values).T]
    return pd.DataFrame(
        {
            "first": [network.day(found[0]) if found.size else None for found in rows],
            "last": [network.day(found[-1]) if found.size else None for found in rows],
            "records": [found.size for found in rows],
            "coverage": np.isfinite(network.values).mean(axis=0),
            "resolution": detect_resolution(network.values),
            "maximum": [ordered[-1] if ordered.size else np.nan for ordered in network.ordered],
        },
        index=pd.Index(network.sites, name="site"),
    )
