"""GeoTIFF and GeoPackage files, through the extra ``geo``."""

import io
import itertools
import os
from collections.abc import Hashable
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from ..messages import listed, require_extra, warn
from .positions import metres_per_unit, position_names
from .rasters import Raster, is_raster
from .read.cf_places import find_axes

GEOTIFF, GEOPACKAGE = (".tif", ".tiff"), (".gpkg",)
_MOST_BANDS, _MOST_COLUMNS = 65_535, 1_900


def require_writer(path: str | os.PathLike[str]) -> None:
    if (suffix := Path(path).suffix.lower()) in GEOTIFF + GEOPACKAGE:
        require_extra("rioxarray" if suffix in GEOTIFF else "geopandas", "geo")


def open_map(path: str | os.PathLike[str]) -> xr.Dataset | pd.DataFrame:
    """A GeoTIFF as a grid whose bands are covariates, or a GeoPackage as a GeoDataFrame."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if Path(path).suffix.lower() in GEOPACKAGE:
        table = require_extra("geopandas", "geo").read_file(Path(path))
        return table.set_index("site") if "site" in table else table
    reader = require_extra("rioxarray", "geo").open_rasterio
    with reader(Path(path), mask_and_scale=True, band_as_variable=True) as bands:
        named = {name: band.attrs.get("long_name") or name for name, band in bands.items()}
        return bands.load().rename(named)


def _layers(dataset: xr.Dataset, places: list[Hashable], most: int) -> dict[str, xr.DataArray]:
    """One array on ``places`` for each variable and each combination of its other labels."""
    on_places = [n for n, v in dataset.variables.items() if set(places) <= set(v.dims)]
    chosen = [n for n in dataset.data_vars if n in on_places] or [
        n for n in on_places if n not in find_axes(dataset) and dataset[n].dtype.kind in "fiub"
    ]
    count = sum(dataset[name].size for name in chosen) // np.prod(
        [dataset.sizes[d] for d in places]
    )
    if count > most:
        raise ValueError(
            f"That makes {count:,} layers, and the format holds {most:,}. Summarise the draws "
            'first, as in .quantile([0.05, 0.5, 0.95], "sample"), or write .nc.'
        )
    layers = {}
    for name in chosen:
        array = dataset[name]
        others = [dim for dim in array.dims if dim not in places]
        for index in itertools.product(*(range(array.sizes[dim]) for dim in others)):
            labels = [
                f"{d}_{_text(array[d].values[i])}" for d, i in zip(others, index, strict=True)
            ]
            layer = array.isel(dict(zip(others, index, strict=True)))
            layers["_".join([str(name), *labels])] = layer.transpose(*places)
    if len(layers) < count:
        raise ValueError("Some labels repeat, so two layers would have one name. Drop the repeats.")
    return layers


def _text(label: object) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def _tags(dataset: xr.Dataset) -> dict[str, str]:
    """What the file says of itself: its attributes, and the labels that all its layers share."""
    tags = dict(dataset.attrs)
    for variable in dataset.data_vars.values():
        tags |= variable.attrs
    tags |= {name: _text(c.values[()]) for name, c in dataset.coords.items() if not c.ndim}
    skipped = {"crs", "grid_mapping", "spatial_ref", "long_name", "_FillValue"}
    skipped |= {"scale_factor", "add_offset"}
    return {str(key): str(value) for key, value in tags.items() if key not in skipped}


def as_geotiff(dataset: xr.Dataset) -> bytes:
    """One band per layer."""
    require_extra("rioxarray", "geo")
    if not is_raster(dataset):
        raise ValueError(
            "A GeoTIFF needs results on a grid of rows and columns. Predict at=bl.make_raster(...) "
            "or at a raster of your own, or write these points to .gpkg."
        )
    raster = Raster(dataset)
    if not (layers := _layers(dataset, list(raster.dims), _MOST_BANDS)):
        raise ValueError("The grid holds no variable to write.")
    axes = _even_axes(raster)
    values = np.stack([layer.to_numpy().astype("f4") for layer in layers.values()])
    bands = xr.DataArray(values, dims=("band", *raster.dims))
    bands = bands.transpose("band", axes["y"].dims[0], axes["x"].dims[0])
    coords = {"band": np.arange(len(layers)) + 1} | {n: a.to_numpy() for n, a in axes.items()}
    bands = xr.DataArray(bands.to_numpy(), coords, ("band", "y", "x"), attrs=_tags(dataset))
    bands = bands.sortby("x").sortby("y", ascending=False)
    bands.attrs["long_name"] = tuple(layers)
    if raster.crs is None:
        warn("The grid has no coordinate system, so a GIS cannot place the GeoTIFF on the Earth.")
    else:
        bands.rio.write_crs(raster.crs, inplace=True)
    with require_extra("rasterio", "geo").MemoryFile() as file:
        bands.rio.write_nodata(np.nan).rio.to_raster(file.name, driver="GTiff", compress="deflate")
        with file.open() as written:
            if len(written.files) > 1:  # GDAL puts what does not fit in a second file
                raise ValueError(
                    "A GeoTIFF cannot hold this grid's coordinate system. Write .nc instead."
                )
        return file.read()


def _even_axes(raster: Raster) -> dict[str, xr.DataArray]:
    """The cells' centres, in the unit of the coordinate system."""
    flat = raster.dataset.drop_vars(n for n, v in raster.dataset.variables.items() if v.ndim > 1)
    straight, axes = list(find_axes(flat).values()), {}
    if len(straight) != 2:
        raise ValueError("A GeoTIFF needs a grid with straight axes. Write .nc or .gpkg instead.")
    for name, axis in zip("xy", straight, strict=True):
        centres = axis.to_numpy().astype(float)
        even = np.linspace(centres[0], centres[-1], len(centres))
        if len(even) < 2 or np.abs(centres - even).max() > 0.01 * abs(even[1] - even[0]):
            raise ValueError(
                f"A GeoTIFF needs two or more evenly spaced values of {axis.name}. Write .nc or "
                ".gpkg instead."
            )
        metres = metres_per_unit(axis.attrs.get("units"))
        if metres and raster.crs and raster.crs.is_projected:
            even *= metres / raster.crs.axis_info[0].unit_conversion_factor
        axes[name] = xr.DataArray(even, dims=axis.dims)
    return axes


def as_geopackage(dataset: xr.Dataset, layer: str) -> bytes:
    """One feature per site, cell or region, and one column per layer."""
    geopandas = require_extra("geopandas", "geo")
    if is_raster(dataset):
        raster = Raster(dataset)
        cells = {name: raster.flattened(array) for name, array in dataset.data_vars.items()}
        dataset = xr.Dataset(cells, raster.sites().drop_vars(cells, errors="ignore").coords)
    place = "region" if {"region", "geometry"} <= set(dataset.coords) else "site"
    if place in dataset.coords and place not in dataset.dims:
        scalars = [name for name in ("geometry", *find_axes(dataset)) if name in dataset.coords]
        dataset = dataset.expand_dims(place)
        dataset = dataset.assign_coords(
            {n: (place, [dataset[n].values[()]], dataset[n].attrs) for n in scalars}
        )
    pair = position_names(dataset.coords)
    if place not in dataset.dims or (place == "site" and not pair):
        raise ValueError(
            "A GeoPackage needs results at sites with coordinates, on a grid, or by polygon. "
            f"These have only {listed(dataset.coords) or 'values'}: write .csv or .nc."
        )
    columns = {n: c.to_numpy() for n, c in dataset.coords.items() if c.dims == (place,)}
    columns |= {n: a.to_numpy() for n, a in _layers(dataset, [place], _MOST_COLUMNS).items()}
    if place == "region":
        shapes, crs = columns.pop("geometry"), dataset["geometry"].attrs.get("crs")
    else:
        shapes = shapely.points(*(columns[axis] for axis in pair))
        crs = "EPSG:4326" if pair == ["lon", "lat"] else None
    table = geopandas.GeoDataFrame(_without_case_twins(columns), geometry=shapes, crs=crs)
    return table_as_geopackage(table, layer, _tags(dataset))


def _without_case_twins(columns: dict[Hashable, np.ndarray]) -> pd.DataFrame:
    """A GeoPackage ignores case, and a covariate such as Alt_m also goes by alt_m."""
    table = pd.DataFrame(columns)
    kept: dict[str, Hashable] = {}
    for name in sorted(table, key=lambda name: str(name).islower()):
        first = kept.setdefault(str(name).lower(), name)
        if not table[first].equals(table[name]):
            raise ValueError(f"A GeoPackage cannot tell {first} from {name}. Rename one.")
    return table[[name for name in table if name in kept.values()]]


def table_as_geopackage(
    table: pd.DataFrame, layer: str, tags: dict[str, str] | None = None
) -> bytes:
    file = io.BytesIO()
    table.to_file(file, driver="GPKG", layer=layer, metadata=tags or None)
    return file.getvalue()
