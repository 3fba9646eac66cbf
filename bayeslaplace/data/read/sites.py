"""Reading places: stations, or the points of a grid."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from ...messages import listed
from .. import limits
from ..positions import Crs, position_names
from .cf_places import find_axes
from .formats import Readable, open_all
from .netcdf import fixed_fields, unmasked
from .options import Options
from .places import merge_places, place_table, position_columns, read_places
from .table import Table


def read_sites(
    source: Readable,
    *,
    crs: Crs | None = None,
    mask: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | Sequence[str] | None = None,
) -> xr.Dataset:
    """Read places, such as the points of a prediction grid.

    Parameters
    ----------
    source : path, DataFrame or xarray object
        A table with a row per place, or a NetCDF grid. It needs `lon` and `lat`, or `x` and `y`.
    crs, mask, decimal, encoding, sheet, columns
        As in `read_stations`.

    Returns
    -------
    Dataset
        On dim `site`, with positions and every other column as coordinates. Their names are in
        lower case, with `_` between words. Places without labels are numbered from 0.

    Examples
    --------
    >>> import pandas as pd
    >>> sites = bl.read_sites(pd.DataFrame({"site": ["pier"], "lon": [-20.1], "lat": [50.2]}))
    >>> levels = fit.return_levels(50, at=sites, draws=100)
    """
    options = Options(
        crs=crs, mask=mask, decimal=decimal, encoding=encoding, sheet=sheet, columns=columns
    )
    places = open_places(source, options, labelled=False)
    check_positions(places)
    return xr.Dataset(coords=as_coordinates(places))


def open_places(source: Readable, options: Options, *, labelled: bool) -> pd.DataFrame:
    """Every place in `source`, indexed by label."""
    tables = []
    for name, opened in open_all(source, options, _has_places, "places"):
        if isinstance(opened, Table):
            limits.check_grid(len(opened.cells))
            if not labelled and not position_columns(opened):
                raise no_positions(name, opened.headers)
            places = read_places(opened, labelled=labelled)
        else:
            if not find_axes(opened):
                raise no_positions(name, list(opened.variables))
            places = fixed_fields(name, opened, options)
        tables.append(places[unmasked(name, places, options.mask)])
    return merge_places(tables)


def open_vertices(source: Readable, options: Options) -> pd.DataFrame:
    """The positions in a table, in order and with any repeats, as the vertices of a line."""
    (name, table), *others = open_all(source, options, _has_places, "places")
    if others or not isinstance(table, Table):
        raise ValueError(f"{name}: a line must be one table of points, or GeoJSON.")
    if not (columns := list(position_columns(table))):
        raise no_positions(name, table.headers)
    places = place_table(table, [f"line {line}" for line in table.cells.index], columns)
    check_positions(places)
    return places[position_names(places)]


def _has_places(table: Table) -> bool:
    return bool(position_columns(table))


def no_positions(name: str, columns: Iterable[object]) -> ValueError:
    return ValueError(
        f"There are no coordinates in {name}, only {listed(columns)}. It needs lon and lat, or x "
        "and y. Rename a column with columns={'its name': 'lon'}."
    )


def check_positions(places: pd.DataFrame) -> None:
    """Refuse places whose position is blank."""
    pair = position_names(places)
    if (blank := places[pair].isna().any(axis=1)).any():
        raise ValueError(
            f"No coordinates for {listed(places.index[blank])}. Fill in {' and '.join(pair)}."
        )


def as_coordinates(places: pd.DataFrame) -> dict[str, Any]:
    """The table as xarray coordinates on `site`."""
    coordinates: dict[str, Any] = {"site": places.index.to_numpy(str)}
    for name, column in places.items():
        values = column.to_numpy() if column.dtype.kind == "f" else column.fillna("").to_numpy(str)
        # A column cannot share its name with a dimension of the records or the results.
        taken = name in ("site", "time", "sample", "period", "level")
        coordinates[f"{name}_" if taken else str(name)] = ("site", values)
    return coordinates
