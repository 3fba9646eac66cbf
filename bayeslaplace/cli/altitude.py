"""Altitude as a covariate: when ``analyse`` takes it, and how a map gets it from ``--terrain``."""

from typing import TYPE_CHECKING, Any

from ..messages import listed, warn

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_FEWEST_STATIONS = 4  # one more than the coefficients, beside the distance to the sea
_TOLERANCE_M = 50


def default_altitude(records: "xr.DataArray", grid: Any) -> str | None:
    """The stations' column of altitudes, if every site that is to be predicted has one too."""
    from ..data.terrain import altitudes_of

    altitudes = altitudes_of(_table(records))
    if altitudes is None or altitudes.count() < _FEWEST_STATIONS or altitudes.nunique() < 2:
        return None
    if altitudes.hasnans:
        warn(
            f"The fit does not use altitude, which is unknown at "
            f"{listed(altitudes.index[altitudes.isna()])}. Fill in {altitudes.name} there."
        )
        return None
    if grid is not None and altitudes.name not in _table(grid):
        warn(
            "The map ignores altitude, so it holds only for ground as high as most stations "
            "nearby. Give a terrain model with --terrain FILE.tif."
        )
        return None
    return str(altitudes.name)


def with_terrain(grid: Any, path: str, records: "xr.DataArray | None" = None) -> Any:
    """The grid with altitudes, named as the stations' are. Cells without one are left out."""
    import numpy as np

    from ..data.rasters import Raster, is_raster
    from ..data.terrain import terrain_at

    altitudes = None if records is None else _checked_altitudes(_table(records), path)
    name = "alt_m" if altitudes is None else str(altitudes.name)
    lowest = 0 if altitudes is None else min(altitudes.min(), 0)
    # A coarse model puts the sea floor under cells on the coast.
    heights = np.maximum(terrain_at(_table(grid), path), lowest)
    is_known = np.isfinite(heights)
    if is_known.mean() < 0.5:
        raise ValueError(
            f"{path} has heights for only {is_known.sum():,} of the map's {len(heights):,} cells. "
            "Give --terrain a model that covers the map."
        )
    if not is_known.all():
        warn(
            f"{(~is_known).sum():,} of the map's cells are blank: the terrain has no height there."
        )
    if not is_raster(grid):
        return _sites(grid).assign_coords({name: ("site", heights)}).isel(site=is_known)
    raster = Raster(grid)
    cells = np.full(raster.inside.shape, np.nan)
    cells[raster.inside] = heights
    layers = {name: (raster.dims, cells), "mask": (raster.dims, np.isfinite(cells))}
    return raster.dataset.assign(layers)


def _checked_altitudes(stations: "pd.DataFrame", path: str) -> "pd.Series":
    """The terrain must agree with the stations, which it does not if one of them is in feet."""
    from ..data.terrain import altitudes_of, terrain_at

    altitudes = altitudes_of(stations)
    if altitudes is None or altitudes.hasnans:
        raise ValueError("--terrain needs every station's altitude, in a column such as alt_m.")
    misfit = (terrain_at(stations, path) - altitudes).abs().median()
    if misfit > max(_TOLERANCE_M, altitudes.abs().median() / 2):
        raise ValueError(
            f"At a typical station, {path} differs from {altitudes.name} by {misfit:,.0f}. Give "
            "both in metres, or use a finer terrain model."
        )
    return altitudes


def _sites(places: Any) -> Any:
    from ..data.features import as_sites

    return as_sites(places)


def _table(places: Any) -> "pd.DataFrame":
    from ..data.records import site_table

    return site_table(_sites(places))
