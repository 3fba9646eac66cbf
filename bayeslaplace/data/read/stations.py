"""Reading station records."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from ...messages import listed, warn
from ...messages.waiting import step
from .. import limits
from ..floors import FLOOR
from ..positions import Crs, position_names
from .batches import Records, read_batches
from .cf_time import EPOCH
from .codes import blank_codes
from .daily import daily_series
from .dates import DAY
from .formats import Readable
from .ledger import Ledger
from .matching import match_stations, possible_labels, warn_of_lookalikes
from .moves import latest_places
from .names import is_about_place, natural_order
from .options import Options
from .record_units import apply_units, to_whole_units
from .series import Batch, Series
from .sites import as_coordinates, check_positions, no_positions, open_places


@step("Reading the records")
def read_stations(
    source: Records,
    stations: Readable | None = None,
    *,
    variable: str | None = None,
    units: str | None = None,
    missing: Sequence[float | str] | None = None,
    daily: Literal["max", "sum", "min", "mean"] | None = None,
    daily_max: bool = False,
    min_coverage: float | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | Sequence[str] | None = None,
    crs: Crs | None = None,
    mask: str | None = None,
    calm: Sequence[float | str | None] | None = None,
    timezone: str | None = None,
    stamps: Literal["start", "end"] | None = None,
) -> xr.DataArray:
    """Read daily records from tables, NetCDF or the files that weather services publish.

    Most files need none of the keywords. Where a file is ambiguous, the error names the one that
    settles it. Whatever is merged, blanked or left out is reported in a warning.

    Parameters
    ----------
    source : path, DataFrame or xarray object, or a list or dict of them
        A wide table (a date and a column per station), a long one (date, station, value), CF
        NetCDF, or a weather service's file. A path may be compressed, an archive, a folder or a
        pattern. A dict has one station under each key, which becomes its label.
    stations : path or DataFrame, optional
        A row per station, with its position and covariates. It overrides those in `source`.
    variable : str, optional
        The column or variable to read, if there are several. For KNMI's files, the gust.
    units : str, optional
        The records' unit, where the file states none. Tenths, such as ``"0.1 mm"``, are
        converted to whole units.
    missing : list, optional
        Every number that marks a missing value, and any unusual words that do. By default the
        usual codes, such as -9999, are recognised when they stand apart from the data.
    daily : {"max", "sum", "min", "mean"}, optional
        How to reduce sub-daily records to one value a day. Otherwise they are refused.
    daily_max : bool
        Short for ``daily="max"``.
    min_coverage : float, optional
        A day with less than this share of its records is missing: 0.8, or 1 for a sum.
    dayfirst : bool, optional
        Whether 01/02/2003 is in February. Needed only if no date in the file shows it.
    date_format : str, optional
        A `strptime` layout for unusual dates.
    decimal : {".", ","}, optional
        The decimal mark. Needed only if the file leaves 1,234 open.
    encoding : str, optional
        The code page of text that is not Unicode or Windows-1252.
    sheet : str, optional
        The one sheet to read from a workbook. By default, all that hold records.
    columns : dict or list, optional
        New names for columns, such as ``{"Meetpunt": "station"}``. For a text file with no header,
        the names of all its columns in order.
    crs : optional
        The coordinate system of `x` and `y`, such as ``"EPSG:28992"``. They become `lon` and
        `lat`. Without it they are planar km.
    mask : str, optional
        A NetCDF variable, such as a land-sea mask. Cells where it is under 0.5 are left out.
    calm : list, optional
        Marks that mean "too calm to report" rather than "not measured", such as ``""`` (a blank),
        ``"M"`` or ``999.9``. A mark such as ``<31`` needs no listing. Calm days are stored as 0,
        so that they count as under the threshold.
    timezone : str, optional
        The zone whose days are wanted, such as ``"Europe/London"``. Times that name no zone are
        taken as UTC. By default, days are those of the clock in which the times are written.
    stamps : {"start", "end"}, optional
        With "end", each time closes its interval, so a record at midnight belongs to the day
        before. By default, only ERA5's maxima and totals, and a column named like
        ``ob_end_time``, are read so.

    Returns
    -------
    DataArray
        Floats on (time, site), NaN where missing. `site` holds string labels; positions and
        covariates are coordinates on it. If there are calm days, so is `calm_floor`: the level
        that they did not pass.

    Examples
    --------
    >>> gusts = read_stations("gusts.csv", stations="stations.csv")  # doctest: +SKIP
    >>> gusts = read_stations("gsod", variable="GUST", calm=[999.9])  # doctest: +SKIP
    """
    if daily_max and daily not in (None, "max"):
        raise ValueError(f"daily_max=True contradicts daily={daily!r}. Leave it out.")
    options = Options(
        variable=variable,
        missing=None if missing is None else _as_list(missing),
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        columns=columns,
        crs=crs,
        mask=mask,
        units=units,
        calm=[] if calm is None else _as_list(calm),
        timezone=timezone,
        stamps=stamps,
        daily="max" if daily_max else daily,
        min_coverage=min_coverage,
    )
    table = None
    if stations is not None:
        for_table = dataclasses.replace(options, sheet=None, mask=None, columns=options.renamed)
        table = open_places(stations, for_table, labelled=True)
        options = dataclasses.replace(options, stations=possible_labels(table))

    ledger = Ledger()
    batches = read_batches(source, options, ledger)
    calendar = _calendar(batches)
    unit = apply_units(batches, units)
    blank_codes(batches, options, ledger)
    to_whole_units(batches)
    try:
        show = functools.partial(_shown, calendar=calendar)
        series, floors = daily_series(batches, options, unit or "", show, ledger)
    finally:
        ledger.report()  # what was set aside may explain an error
    series = _with_values(series)
    places = _places([one.site for one in series], batches, table)
    series = [series[row] for row in places.pop("#").to_numpy()]
    if not np.isnan(calm_floors := [floors[one.site] for one in series]).all():
        places[FLOOR] = calm_floors

    days = np.unique(np.concatenate([one.times for one in series]))
    limits.check_records(days.size, len(series))
    values = np.full((days.size, len(series)), np.nan)
    for column, one in enumerate(series):
        values[np.searchsorted(days, one.times), column] = one.values
    coordinates = {"time": _dates(days * DAY, calendar), **as_coordinates(places)}
    credit = next((batch.credit for batch in batches if batch.credit), None)
    attrs = {key: text for key, text in (("units", unit), ("source", credit)) if text}
    return xr.DataArray(values, coordinates, ("time", "site"), attrs=attrs)


def _as_list[T](marks: Sequence[T]) -> list:
    return [marks] if isinstance(marks, str | int | float) else list(marks)


def _shown(time: int, calendar: str | None) -> str:
    moment = str(_dates(np.array([time]), calendar)[0])
    return moment[:16].replace("T", " ").removesuffix(" 00:00")


def _calendar(batches: list[Batch]) -> str | None:
    calendars = {batch.calendar for batch in batches}
    if len(calendars) > 1:
        names = listed(sorted(calendar or "standard" for calendar in calendars))
        raise ValueError(f"The files use different calendars: {names}. Read them separately.")
    return calendars.pop()


def _dates(times: np.ndarray, calendar: str | None) -> np.ndarray:
    return times.astype("M8[us]") if calendar is None else cftime.num2date(times, EPOCH, calendar)


def _with_values(series: list[Series]) -> list[Series]:
    empty = {one.site: None for one in series if np.isnan(one.values).all()}
    if len(empty) == len(series):
        raise ValueError(f"There are no values at any station ({listed(empty)}).")
    if empty:
        warn(f"Station {listed(empty, 20)} was left out, because it has no values at all.")
    return [one for one in series if one.site not in empty]


def _last_time(batch: Batch) -> int:
    return max((one.times.max() for one in batch.series if one.times.size), default=0)


def _places(labels: list[str], batches: list[Batch], table: pd.DataFrame | None) -> pd.DataFrame:
    """What is known of each station, in the final order. Column `#` is its place in `labels`."""
    replaced = [] if table is None else list(table)
    replaced += ["lon", "lat", "x", "y"] if table is not None and position_names(table) else []
    # A column that is constant in one file by chance is still no fact about the station.
    replaced += {name for batch in batches for name in batch.varying if not is_about_place(name)}
    inside = [
        batch.places.drop(columns=replaced, errors="ignore")
        for batch in sorted(batches, key=_last_time)
        if batch.places is not None
    ]
    places = latest_places(pd.concat(inside)) if inside else pd.DataFrame()
    places = places.reindex(labels)
    if table is None:
        warn_of_lookalikes(labels)
    rank: list[Any] = [natural_order(label) for label in labels]
    if table is not None:
        rows, spellings = match_stations(labels, table)
        rank = list(table.index.get_indexer(rows.index))
        places = pd.concat([rows.set_axis(spellings), places.set_axis(spellings)], axis=1)
        if not position_names(places):
            raise no_positions("the table of stations", list(table))
    if position_names(places):
        check_positions(places)
    places["#"] = range(len(labels))
    if all(batch.ordered for batch in batches):
        return places
    return places.iloc[sorted(range(len(labels)), key=rank.__getitem__)]
