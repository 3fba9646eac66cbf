"""Between a user's maps and the predictions, which know only lists of sites."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import shapely
import xarray as xr

from ..data.features import read_regions
from ..data.positions import wrap_longitude
from ..data.rasters import Raster, is_raster
from ..data.records import site_coordinates
from ..messages import listed
from ..model.spec import Spec
from ..predict.sites import Where, as_table, resolve


def on_the_grid[**P](predict: Callable[P, xr.DataArray]) -> Callable[P, xr.DataArray]:
    """Where ``at`` is a grid of rows and columns, the result goes back on it."""
    signature = inspect.signature(predict)

    @functools.wraps(predict)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> xr.DataArray:
        at, result = signature.bind(*args, **kwargs).arguments.get("at"), predict(*args, **kwargs)
        return Raster(at).restored(result) if is_raster(at) else result

    return wrapper


def by_region(
    spec: Spec, over: Where, by: Any, areal: Callable[[Where], xr.DataArray]
) -> xr.DataArray:
    """An areal result for the sites in each polygon, on the further dimension ``region``."""
    if by is None:
        return areal(over)
    if spec.plane is None:
        raise ValueError("The fitted station has no coordinates, so it lies in no polygon.")
    is_planar, table = spec.plane.centre is None, resolve(as_table(over, spec), spec).table
    regions = read_regions(by, is_planar)
    x, y = table[list(spec.plane.columns)].to_numpy(float).T
    inside = shapely.intersects_xy(
        regions.to_numpy()[:, None], x if is_planar else wrap_longitude(x), y
    )
    if (is_empty := ~inside.any(axis=1)).any():
        raise ValueError(
            f"No point of over= lies in {listed(regions.index[is_empty])}. Use a finer grid that "
            "covers them, or leave those polygons out."
        )
    results = [areal(xr.Dataset(coords=site_coordinates(table[rows]))) for rows in inside]
    varying = [n for n, c in results[0].coords.items() if n in ("mc_error", "from_bulk") and c.ndim]
    joined = xr.concat(results, "region", coords=varying, compat="override", join="exact")
    system = {} if is_planar else {"crs": "EPSG:4326"}
    return joined.transpose(..., "region").assign_coords(
        region=regions.index.to_numpy(str),
        points=("region", inside.sum(axis=1)),
        geometry=("region", regions.to_numpy(), system),
    )
