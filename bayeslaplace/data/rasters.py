"""Grids on two dimensions: their cells as sites, and results put back on them."""

from collections.abc import Hashable
from typing import Any, TypeGuard

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from . import limits
from .positions import metres_per_unit, standard_positions, to_degrees
from .read import names
from .read.cf_places import find_axes, grid_mapping, is_mapping

MAPPING = "spatial_ref"  # where rioxarray looks for the coordinate system
_MASK = "mask"


def is_raster(source: object) -> TypeGuard[xr.DataArray | xr.Dataset]:
    """Whether this is an xarray object whose positions run over two dimensions."""
    if not isinstance(source, xr.DataArray | xr.Dataset):
        return False
    if "site" in source.dims or "site" in source.coords:
        return False
    return len({dim for axis in find_axes(_as_dataset(source)).values() for dim in axis.dims}) == 2


def _as_dataset(source: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(source, xr.Dataset):
        return source
    is_named = source.name is not None and source.name not in source.coords
    unnamed = _MASK if source.dtype.kind == "b" else "value"
    return source.to_dataset(name=source.name if is_named else unnamed)


class Raster:
    """A grid, of which the cells that are ``inside`` count as sites, row by row.

    A variable named ``mask`` says which those are. Without one, they are the cells at which no
    variable is missing.
    """

    def __init__(self, source: xr.DataArray | xr.Dataset) -> None:
        self.dataset = _as_dataset(source)
        self.axes = find_axes(self.dataset)
        east, north = self.axes.values()
        self.dims = tuple(dict.fromkeys([*north.dims, *east.dims]))
        self.sizes = {dim: self.dataset.sizes[dim] for dim in self.dims}
        self.crs = self._system()
        self.inside = self._inside()

    def _system(self) -> pyproj.CRS | None:
        """That of the grid's own axes, which need not be that of any lon and lat beside them."""
        variables = self.dataset.variables
        straight = find_axes(self.dataset.drop_vars(n for n in variables if variables[n].ndim > 1))
        mappings = list(filter(is_mapping, variables.values()))
        axes = straight or self.axes
        if "lon" in axes:
            system = pyproj.CRS.from_cf(mappings[0].attrs) if len(mappings) == 1 else None
            return system if system and system.is_geographic else pyproj.CRS(4326)
        if not mappings and ((system := self._attribute()) or "lon" in self.axes):
            return system
        return grid_mapping("The grid", self.dataset, axes["x"], None)

    def _attribute(self) -> pyproj.CRS | None:
        """``quantile`` drops the grid mapping, as it does any scalar coordinate, but not this."""
        for holder in self.dataset, *self.dataset.data_vars.values():
            if "crs" in holder.attrs:
                try:
                    return pyproj.CRS.from_user_input(holder.attrs["crs"])
                except pyproj.exceptions.CRSError as error:
                    raise ValueError(
                        "The grid's attribute crs is not a known coordinate system. Give one such "
                        "as 'EPSG:28992'."
                    ) from error
        return None

    def _inside(self) -> np.ndarray:
        variables = self.dataset.data_vars
        inside = xr.Variable(self.dims, np.ones(tuple(self.sizes.values()), bool))
        has_mask = _MASK in self.dataset.variables
        for name in [_MASK] if has_mask else variables:
            variable = self.dataset.variables[name]
            if set(self.dims) <= set(variable.dims):
                known = variable.notnull()
                if "_FillValue" in variable.attrs:  # rioxarray leaves no-data values in place
                    known = known & (variable != variable.attrs["_FillValue"])
                if has_mask:
                    known = known & (variable >= 0.5)
                inside = inside & known.any([d for d in known.dims if d not in self.dims])
        return inside.transpose(*self.dims).to_numpy()

    def _picked(self, variable: xr.Variable) -> xr.Variable:
        """A variable of the grid at the cells inside, on (..., site)."""
        others = {dim: size for dim, size in variable.sizes.items() if dim not in self.dims}
        values = variable.set_dims(others | self.sizes).to_numpy()[..., self.inside]
        if "_FillValue" in variable.attrs and values.dtype.kind in "fiu":
            values = np.where(values == variable.attrs["_FillValue"], np.nan, values)
        return xr.Variable([*others, "site"], values, variable.attrs)

    def sites(self) -> xr.Dataset:
        """The cells inside, with their positions and covariates."""
        if not self.inside.any():
            raise ValueError("Every cell of the grid is masked, or lacks a value.")
        limits.check_grid(int(self.inside.sum()))
        labels = [f"row {i}, column {j}" for i, j in zip(*self.inside.nonzero(), strict=True)]
        positions = pd.DataFrame(
            {axis: self._picked(on.variable).to_numpy() for axis, on in self.axes.items()},
            index=labels,
            dtype=float,
        )
        unit = self.axes["x"].attrs.get("units") if "x" in self.axes else None
        places = standard_positions(positions, "The grid", self.crs, unit)
        coords: dict[Hashable, Any] = {}
        for name, variable in self._covariates().items():
            values = self._picked(variable) if variable.ndim else variable
            # Station tables are read with such names, so a formula may use either.
            coords |= {names.key(str(name)): values, name: values}
        coords |= {name: ("site", column.to_numpy()) for name, column in places.items()}
        return xr.Dataset(coords={**coords, "site": labels})

    def degrees(self) -> dict[str, xr.Variable]:
        """`lon` and `lat` at every cell, unless the grid has them already."""
        if "lon" in self.axes or self.crs is None:
            return {}
        x, y = (axis.variable.set_dims(self.sizes).to_numpy() for axis in self.axes.values())
        lon, lat = to_degrees(x, y, self.crs, metres_per_unit(self.axes["x"].attrs.get("units")))
        return {"lon": xr.Variable(self.dims, lon), "lat": xr.Variable(self.dims, lat)}

    def _covariates(self) -> dict[Hashable, xr.Variable]:
        taken = {*self.dataset.dims, _MASK, *(axis.name for axis in self.axes.values())}
        covariates = {}
        for name, variable in self.dataset.variables.items():
            spare = [d for d, size in variable.sizes.items() if size == 1 and d not in self.dims]
            variable = variable.to_base_variable().squeeze(spare)
            if name not in taken and set(variable.dims) <= set(self.dims):
                covariates[name] = variable
        return {name: variable for name, variable in covariates.items() if not is_mapping(variable)}

    def flattened(self, values: xr.DataArray) -> xr.DataArray:
        """Values on this grid, on (..., site)."""
        off_grid = {
            name: coordinate.variable
            for name, coordinate in values.coords.items()
            if not set(coordinate.dims) & set(self.dims) and not is_mapping(coordinate)
        }
        sites = self.sites().drop_vars(str(values.name or "value"), errors="ignore")
        flat = xr.DataArray(self._picked(values.variable), name=values.name)
        return flat.assign_coords({**sites.coords, **off_grid})

    def restored(self, result: xr.DataArray) -> xr.DataArray:
        """A result for ``sites()`` on this grid, with NaN at the cells outside."""
        limits.check_result(result.size // result.sizes["site"], self.inside.size)
        coords: dict[Hashable, Any] = {
            name: self._spread(coordinate.variable) if coordinate.ndim > 1 else coordinate.variable
            for name, coordinate in result.coords.items()
            if coordinate.dims != ("site",)
        }
        on_grid = {n: v for n, v in self._covariates().items() if v.ndim and n != result.name}
        on_grid |= {axis.name: axis.variable for axis in self.axes.values()}
        on_grid |= {dim: self.dataset.variables[dim] for dim in self.dims if dim in self.dataset}
        gridded = xr.DataArray(self._spread(result.variable), on_grid | coords, name=result.name)
        return with_system(gridded.assign_attrs(result.attrs), self.crs)

    def _spread(self, variable: xr.Variable) -> xr.Variable:
        if "site" not in variable.dims:
            return variable
        variable = variable.transpose(..., "site")
        fill = False if variable.dtype.kind == "b" else np.nan
        values = np.full((*variable.shape[:-1], *self.inside.shape), fill)
        values[..., self.inside] = variable.to_numpy()
        return xr.Variable([*variable.dims[:-1], *self.dims], values, variable.attrs)


def with_system[T: (xr.DataArray, xr.Dataset)](grid: T, crs: pyproj.CRS | None) -> T:
    """The grid with its coordinate system, stated as CF, GDAL and rioxarray expect it."""
    if crs is None:
        return grid
    coords: dict[Hashable, Any] = {MAPPING: ((), 0, crs.to_cf())}
    stated = {attrs.get("axis", "").lower(): attrs for attrs in crs.cs_to_cf()}
    for axis in {"x", "y"} & set(grid.coords) & set(stated):
        variable = grid[axis].variable
        coords[axis] = variable.dims, variable.to_numpy(), stated[axis] | variable.attrs
    code = crs.to_authority(min_confidence=100)
    return grid.assign_coords(coords).assign_attrs(crs=":".join(code) if code else crs.to_wkt())
