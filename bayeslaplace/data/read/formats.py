"""Opening whatever the user gives as tables and datasets."""

import io
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import scipy.io
import xarray as xr

from ...messages import listed, warn
from .. import limits
from ..points import is_geo_table, point_positions
from . import names
from .heading import HEAD_ROWS, find_heading
from .options import Options
from .sources import Source, open_sources
from .table import Table, build_table
from .text import read_text

type Readable = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray
type Opened = Table | xr.Dataset


def open_all(
    source: Readable | Iterable[Readable],
    options: Options,
    wanted: Callable[[Table], bool],
    what: str,
) -> Iterator[tuple[str, Opened]]:
    """Each table or dataset with its name. Sheets and archive members need not all be `wanted`."""
    single = isinstance(source, str | pd.Series | pd.DataFrame | xr.Dataset | xr.DataArray)
    single = single or isinstance(source, Mapping) or hasattr(source, "to_pandas")
    items = list(source) if not single and isinstance(source, Iterable) else [source]
    if not items:
        raise ValueError("The list of files is empty.")
    for item in items:
        if hasattr(item, "to_pandas") and not isinstance(item, xr.Dataset | xr.DataArray):
            item = item.to_pandas()  # Polars and Arrow
        if isinstance(item, pd.Series):
            item = item.to_frame()
        if isinstance(item, pd.DataFrame):
            yield "the DataFrame", _from_frame("the DataFrame", item, options)
        elif isinstance(item, xr.DataArray):
            yield "the DataArray", item.to_dataset(name=item.name or "value")
        elif isinstance(item, xr.Dataset):
            yield "the Dataset", item
        elif isinstance(item, str | os.PathLike):
            yield from _open_path(item, options, wanted, what)
        else:
            raise ValueError(
                f"Cannot read a {type(item).__name__}. Give a path, DataFrame or xarray object."
            )


def _open_path(
    path: str | os.PathLike[str], options: Options, wanted: Callable[[Table], bool], what: str
) -> Iterator[tuple[str, Opened]]:
    def no_table(name: object) -> ValueError:
        return ValueError(
            f"{name} holds no table of {what} under a row of column names. The formats are "
            "delimited text, Excel, Parquet and NetCDF. If a text file has no such row, name its "
            "columns in order, as in columns=['date', 'rain', 'gust']. If its letters are not "
            "Unicode or Western European, name their code page with encoding=."
        )

    has_table, passed_over = False, []
    for source in open_sources(path):
        for name, opened, optional in _open_source(source, options, wanted):
            if optional and (opened is None or (isinstance(opened, Table) and not wanted(opened))):
                passed_over.append(name)
            elif opened is None:
                raise no_table(name)
            else:
                has_table = True
                yield name, opened
    if not has_table:
        raise no_table(path)
    if passed_over:
        warn(f"Passed over, since no {what} were found there: {listed(passed_over)}.")


def _open_source(
    source: Source, options: Options, wanted: Callable[[Table], bool]
) -> Iterator[tuple[str, Opened | None, bool]]:
    name, content = source.name, source.content
    if source.kind == "netcdf" and isinstance(content, Path):
        with _open_netcdf(name, content) as dataset:
            yield name, dataset, False
    elif source.kind == "netcdf":
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "unpacked.nc").write_bytes(source.read())
            with _open_netcdf(name, path) as dataset:
                yield name, dataset, False
    elif source.kind == "parquet":
        yield name, _from_frame(name, _read_parquet(name, source.read()), options), source.bundled
    elif source.kind == "excel":
        sheets = _read_sheets(name, source.read(), options.sheet)
        for title, sheet in sheets.items():
            full_name = f"{name}, sheet {title}" if len(sheets) > 1 else name
            yield (
                full_name,
                _from_sheet(full_name, sheet, options),
                source.bundled or len(sheets) > 1,
            )
    else:
        table = read_text(name, source.read(), options, wanted if source.bundled else None)
        yield name, table, source.bundled


def _from_frame(name: str, frame: pd.DataFrame, options: Options) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise ValueError(f"{name} has several levels of column names. Select one variable first.")
    if is_geo_table(frame):
        table = pd.DataFrame(frame).select_dtypes(exclude="geometry")
        has_positions = {"lon", "lat"} <= {names.role(str(header)) for header in table}
        frame = table if has_positions else table.assign(**point_positions(frame))
    index = frame.index
    if any(index.names) or not pd.api.types.is_integer_dtype(index):
        frame = frame.reset_index(names=[n or "" for n in index.names], allow_duplicates=True)
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    for column in cells:
        if cells[column].dtype.kind not in "fiuM":
            cells[column] = cells[column].astype("str").str.strip()
    return Table(name, [str(header) for header in frame.columns], cells.dropna(how="all"), options)


def _from_sheet(name: str, sheet: pd.DataFrame, options: Options) -> Table | None:
    cells = sheet.map(lambda cell: "" if pd.isna(cell) else str(cell))
    heading = find_heading(cells.iloc[:HEAD_ROWS].to_numpy().tolist(), options.names)
    if heading is None:
        return None
    cells.index += 1
    preamble = "\n".join(" ".join(row) for row in heading.preamble)
    return build_table(name, heading, cells.iloc[heading.size :], options, preamble)


def _read_sheets(name: str, content: bytes, title: str | None) -> dict[str, pd.DataFrame]:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # on styles
            sheets = pd.read_excel(
                io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False
            )
    except Exception as error:  # the engines raise many kinds, and document none
        raise ValueError(
            f"{name} cannot be read as a workbook ({error}). Save it again."
        ) from error
    sheets = {tab: sheet for tab, sheet in sheets.items() if not sheet.empty}
    if title is not None and title not in sheets:
        raise ValueError(f"{name} has no sheet called {title}. It has {listed(sheets)}.")
    return sheets if title is None else {title: sheets[title]}


def _read_parquet(name: str, content: bytes) -> pd.DataFrame:
    try:
        file = pa.parquet.ParquetFile(pa.py_buffer(content))
        size = file.metadata.num_rows * file.metadata.num_columns
        limits.check_size(name, size, limits.MAX_TABLE_CELLS, "cells")
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{name} is a damaged Parquet file ({error}). Copy it again.") from error


def _open_netcdf(name: str, path: Path) -> xr.Dataset:
    _check_length(name, path)
    try:
        return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} is damaged, cut short or not CF NetCDF: {error}") from error


def _check_length(name: str, path: Path) -> None:
    """The NetCDF library reads the lost end of a classic file as zeros; SciPy's reader objects."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        file.seek(0)
        try:
            scipy.io.netcdf_file(file, mmap=True).close()
        except (ValueError, IndexError, TypeError) as error:
            raise ValueError(f"{name} is cut short. Copy or download it again.") from error
