"""Writing records and results as CF NetCDF, CSV, GeoTIFF or GeoPackage."""

import math
import os
import re
from pathlib import Path

import pandas as pd
import xarray as xr

from . import gis
from .atomic import atomic_path, check_output
from .cf import as_cf
from .points import is_geo_table
from .rasters import MAPPING, Raster, is_raster, with_system

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_ROWS_AT_ONCE = 1_000_000


def write_results(
    result: xr.DataArray | xr.Dataset | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write results, records or a grid to a file, whose ending sets the format.

    - `.nc` is CF NetCDF. As CF asks, `time` comes after `site`, numeric axes are in order, and
      symbols in names become `_`.
    - `.csv` or `.csv.gz` is a long table, with one row per value and no polygons. Text that a
      spreadsheet would take for a formula gets a leading `'`, which our readers take off.
    - `.tif` is a GeoTIFF, for results on a grid of rows and columns. Each band is named after
      its labels, such as `return_level_quantile_0.5_period_50`.
    - `.gpkg` is a GeoPackage of points or polygons, with columns named in the same way.

    The last two need the extra `geo`. The file appears whole or not at all, and replaces another
    only with `overwrite`.

    Examples
    --------
    >>> levels = fit.return_levels(50, at=grid, draws=200)
    >>> bl.write_results(levels.quantile([0.05, 0.5, 0.95], "sample"), "gust-50.tif")
    """
    check_result_path(path, overwrite=overwrite)
    if not isinstance(result, xr.DataArray | xr.Dataset | pd.DataFrame):
        raise ValueError(
            f"Cannot write a {type(result).__name__}. Give an xarray object or a DataFrame."
        )
    suffix, layer = Path(path).suffix.lower(), Path(path).stem
    with atomic_path(path, overwrite=overwrite) as draft:
        if suffix in (".csv", ".gz"):
            _write_csv(result, draft)
        elif suffix in gis.GEOPACKAGE and is_geo_table(result):
            draft.write_bytes(gis.table_as_geopackage(result, layer))
        elif suffix in gis.GEOPACKAGE:
            draft.write_bytes(gis.as_geopackage(_as_dataset(result), layer))
        elif suffix in gis.GEOTIFF:
            draft.write_bytes(gis.as_geotiff(_as_dataset(result)))
        else:
            _write_netcdf(_as_dataset(result), draft)


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Straight to disk: a file that the NetCDF library builds in memory cannot be added to."""
    try:
        as_cf(_georeferenced(dataset)).to_netcdf(path, engine="netcdf4")
    except (RuntimeError, PermissionError) as error:  # how the library reports a full disk
        if isinstance(error, RuntimeError) and "HDF error" not in str(error):
            raise
        raise OSError(f"{path.name} could not be written. Check that the disk has room.") from error


def check_result_path(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse a path that `write_results` would refuse."""
    check_output(path, overwrite=overwrite)
    if not str(path).lower().endswith((".nc", ".csv", ".csv.gz", *gis.GEOTIFF, *gis.GEOPACKAGE)):
        raise ValueError(
            f"{path} must end in .nc, .csv or .csv.gz, or in .tif or .gpkg for a GIS. That sets "
            "the format."
        )
    gis.require_writer(path)


def _georeferenced(dataset: xr.Dataset) -> xr.Dataset:
    """A grid that states its coordinate system gets CF's grid mapping back, if it has lost it."""
    holders = dataset, *dataset.data_vars.values()
    if not (any("crs" in h.attrs for h in holders) or MAPPING in dataset) or not is_raster(dataset):
        return dataset
    raster = Raster(dataset)
    dataset = with_system(dataset, raster.crs).reset_coords(MAPPING)
    link = {"grid_mapping": MAPPING}
    if raster.crs and "grid_mapping_name" not in dataset[MAPPING].attrs:
        # CF has no name for this projection, so it needs each cell's position. GDAL reads `crs`.
        dataset, link = dataset.assign_coords(raster.degrees()), {"crs": dataset.attrs["crs"]}
        dataset = dataset.set_coords(MAPPING)
    for name, variable in dataset.data_vars.items():
        if name != MAPPING:
            variable.attrs = {k: v for k, v in variable.attrs.items() if k != "grid_mapping"} | link
    return dataset


def _as_dataset(result: xr.DataArray | xr.Dataset | pd.DataFrame) -> xr.Dataset:
    if isinstance(result, pd.DataFrame):
        result = result.to_xarray()
    if isinstance(result, xr.DataArray):
        taken = result.name is None or result.name in result.coords
        result = result.to_dataset(name="value" if taken else result.name)
    # Neither format can hold a stacked index, such as ArviZ's (chain, draw).
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    return result.reset_index(stacked).drop_encoding().copy()


def _write_csv(result: xr.DataArray | xr.Dataset | pd.DataFrame, path: Path) -> None:
    if isinstance(result, pd.DataFrame):
        numbered = result.index.names == [None] and isinstance(result.index, pd.RangeIndex)
        _as_text(result.reset_index(drop=numbered)).to_csv(path, index=False)
        return
    dataset = _as_dataset(result).drop_vars(MAPPING, errors="ignore")
    if "region" in dataset.coords:
        dataset = dataset.drop_vars("geometry", errors="ignore")
    if not dataset.dims:
        dataset = dataset.expand_dims("row")
    units = {variable.attrs.get("units") for variable in dataset.data_vars.values()}
    dims = list(next(iter(dataset.data_vars.values())).dims) if dataset.data_vars else []
    dims += [dim for dim in dataset.dims if dim not in dims]
    dataset = dataset.assign_coords({dim: dataset[dim] for dim in dims})

    # A long table repeats every coordinate on every row, so it is built a part at a time.
    length = dataset.sizes[dims[0]]
    step = max(1, _ROWS_AT_ONCE // max(1, math.prod(dataset.sizes[dim] for dim in dims[1:])))
    for start in range(0, max(1, length), step):
        part = dataset.isel({dims[0]: slice(start, start + step)})
        table = part.to_dataframe(dims).reset_index()
        table = table[
            [*(name for name in table if name not in dataset.data_vars), *dataset.data_vars]
        ]
        if len(units) == 1 and None not in units:
            table["unit"] = next(iter(units))
        _as_text(table).to_csv(path, index=False, mode="a", header=start == 0)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The table with nothing that a spreadsheet would evaluate."""
    table = table.copy()
    for column, (_, cells) in enumerate(table.items()):
        if cells.dtype.kind not in "fiubMm":
            table.isetitem(column, cells.map({cell: _quoted(cell) for cell in cells.unique()}))
    return table.rename(columns=_quoted)


def _quoted(cell: object) -> object:
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell
