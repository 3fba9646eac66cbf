"""Writing records and results as CF NetCDF or CSV."""

import math
import os
import re
from pathlib import Path

import pandas as pd
import xarray as xr

from .atomic import atomic_path, check_output
from .cf import as_cf

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_ROWS_AT_ONCE = 1_000_000


def write_results(
    result: xr.DataArray | xr.Dataset | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write results, records or a grid to CF NetCDF (`.nc`) or CSV (`.csv`, `.csv.gz`).

    In NetCDF, as CF asks, `time` comes after `site`, numeric axes are in order, and symbols in
    names become `_`. The CSV is a long table, with one row per value. Text that a spreadsheet
    would take for a formula gets a leading `'`, which `read_stations` and `read_sites` take off.
    The file appears whole or not at all, and replaces another only with `overwrite`.
    """
    check_result_path(path, overwrite=overwrite)
    if not isinstance(result, xr.DataArray | xr.Dataset | pd.DataFrame):
        raise ValueError(
            f"Cannot write a {type(result).__name__}. Give an xarray object or a DataFrame."
        )
    with atomic_path(path, overwrite=overwrite) as draft:
        if Path(path).suffix.lower() == ".nc":
            labelled = result.to_xarray() if isinstance(result, pd.DataFrame) else result
            as_cf(_as_dataset(labelled)).to_netcdf(draft, engine="netcdf4")
        else:
            _write_csv(result, draft)


def check_result_path(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse a path that `write_results` would refuse."""
    check_output(path, overwrite=overwrite)
    if not str(path).lower().endswith((".nc", ".csv", ".csv.gz")):
        raise ValueError(f"{path} must end in .nc, .csv or .csv.gz, which sets the format.")


def _as_dataset(result: xr.DataArray | xr.Dataset) -> xr.Dataset:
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
    dataset = _as_dataset(result)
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
