"""Maps, on the model's own plane: in true proportion, with degrees on the edges."""

import functools
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree

from ..data.geojson import read_shapes
from ..data.projection import Plane
from ..data.rasters import Raster, is_raster
from ..inference.posterior import Posterior
from ..model.spec import Spec
from ..predict.given import Given, site_values
from ..predict.sites import as_table, resolve
from . import canvas
from .canvas import Axes
from .graticule import label_degrees
from .smoothing import without_noise

_PIXELS = 600
_MOST_NAMES = 40
_TITLES = {
    "return_level": "Return level",
    "predictive_return_level": "Predictive return level",
    "return_period": "Return period",
    "exceedance_risk": "Risk of exceedance",
}


def station_map(spec: Spec, quantile: float, outline: Any, ax: Axes | None) -> Axes:
    if not 0 < quantile < 1:
        raise ValueError(f"quantile must lie between 0 and 1, such as 0.99; got {quantile!r}.")
    lines = outline_lines(spec, outline)
    values = spec.records.quantile(quantile, "time")
    ax = canvas.axes(ax)
    marks = _coloured_dots(ax, spec.places, values.to_numpy(), cmap="viridis")
    _frame(ax, spec.places, lines, marks, canvas.in_units("Level", spec.records))
    if len(spec.places) <= _MOST_NAMES:
        canvas.tags(ax, spec.stations.index, spec.places)
    return _finish(ax, spec, spec.plane, f"The {quantile:g} quantile of each station")


def value_map(
    posterior: Posterior,
    values: xr.DataArray,
    uncertainty: bool,
    given: Given,
    outline: Any,
    ax: Axes | None,
) -> Axes:
    spec = posterior.spec
    lines = outline_lines(posterior.spec, outline)
    values = _on_sites(values)
    places = _places(values, spec)
    spacing = _grid_spacing(places)
    shown = _statistic(values, uncertainty, places, spacing)
    title, quantity = _wording(values, uncertainty)
    known = np.empty(0)
    known_places = np.empty((0, 2))
    if given is not None:
        day = site_values("given", given)
        if uncertainty or day.sizes["sample"] > 1:
            raise ValueError("given= marks one value per site, on a map without uncertainty=True.")
        known = day.to_numpy()[0]
        known_places = _places(day, spec)
    coloured = np.append(shown, known)
    finite = coloured[np.isfinite(coloured)]
    if not finite.size:
        raise ValueError("There is nothing to map: no value is finite.")
    colours = {
        "cmap": "cividis" if uncertainty else "viridis",
        "vmin": finite.min(),
        "vmax": finite.max(),
    }
    ax = canvas.axes(ax)
    if spacing:
        marks = _cells(ax, places, shown, spacing, **colours)
    else:
        marks = _coloured_dots(ax, places, shown, **colours)
    # Below any coloured dots, which must not be hidden where they are the stations.
    canvas.dots(ax, *spec.places.T, color="white", markeredgecolor=canvas.INK, zorder=2)
    if len(known):
        _coloured_dots(ax, known_places, known, **colours)
    everywhere = np.vstack([places, spec.places, known_places])
    _frame(ax, everywhere, lines, marks, canvas.in_units(quantity, values))
    return _finish(ax, posterior, spec.plane, title)


def outline_lines(spec: Spec, outline: Any) -> list[np.ndarray]:
    """The outline's rings and lines on the plane. It also refuses records that have no plane."""
    plane = spec.plane
    if plane is None:
        raise ValueError("A map needs coordinates: give the station lon and lat, or x and y.")
    if outline is None:
        return []
    if plane.centre is not None:
        shapes = read_shapes(outline)
    elif isinstance(outline, shapely.Geometry):
        shapes = shapely.get_parts(outline)
    else:
        raise ValueError(
            "The stations have planar x and y, so an outline in degrees cannot be placed. "
            "Give a shapely geometry in the same km, or give the stations lon and lat."
        )
    lines = [*shapely.get_rings(shapes), *(s for s in shapes if isinstance(s, shapely.LineString))]
    if not lines:
        raise ValueError("The outline holds no polygon or line to draw.")
    return [plane.project(shapely.get_coordinates(line)) for line in lines]


def _on_sites(values: xr.DataArray) -> xr.DataArray:
    """On (site) or (sample, site)."""
    if isinstance(values, xr.DataArray) and is_raster(values):
        values = Raster(values).flattened(values)
    if not isinstance(values, xr.DataArray) or "site" not in values.dims:
        raise TypeError(
            "A map takes a DataArray on 'site' or on a grid, such as "
            "fit.return_levels(100, at=grid)."
        )
    values = values.squeeze([d for d, n in values.sizes.items() if n == 1 and d != "site"])
    if extra := [dim for dim in values.dims if dim not in ("sample", "site")]:
        raise ValueError(
            f"A map shows one {extra[0]} at a time. Choose it with .sel({extra[0]}=...)."
        )
    return values.transpose(..., "site")


def _places(values: xr.DataArray, spec: Spec) -> np.ndarray:
    """Sites with coordinates need no covariates to be drawn."""
    table = as_table(values, spec)
    plane = spec.plane
    if plane and table.reindex(columns=list(plane.columns)).notna().all(axis=None):
        return plane.places(table)
    return resolve(table, spec).places


def _statistic(
    values: xr.DataArray, uncertainty: bool, places: np.ndarray, spacing: float | None
) -> np.ndarray:
    draws = values.to_numpy()
    if not uncertainty:
        return canvas.quantiles(draws)[1] if "sample" in values.dims else draws
    if "sample" not in values.dims:
        raise ValueError("uncertainty=True needs several draws, on the dimension 'sample'.")

    def width(rows: np.ndarray) -> np.ndarray:
        low, _, high = canvas.quantiles(rows)
        with np.errstate(invalid="ignore"):
            return high - low

    if not spacing:
        return width(draws)
    return without_noise(places, spacing, width(draws), (width(draws[::2]), width(draws[1::2])))


def _wording(values: xr.DataArray, uncertainty: bool) -> tuple[str, str]:
    """The title, and the name of the colour bar."""
    name = str(values.name or "value")
    is_summary = "sample" in values.dims
    scalars = {key: c.values[()] for key, c in values.coords.items() if not c.ndim}
    title = _TITLES.get(name, name)
    if name == "simulated":
        title = "One simulated day" if "sample" in scalars else "Simulated days"
        if "given" in values.attrs:
            title = "One possible field" if "sample" in scalars else "Fields"
            title = "Median field" if is_summary and not uncertainty else title
            title += f" given {values.attrs['given']}"
        if "day" in scalars:
            title += f", day {str(scalars['day'])[:10]}"
    elif "period" in scalars:
        title = f"{float(scalars['period']):,.10g}-year {title.lower()}"
    elif "level" in scalars:
        title = f"{title} of {float(scalars['level']):g}"
    elif "time" in scalars:
        title = f"{title} on {str(scalars['time'])[:10]}"
    if per := scalars.get("per"):
        title += f", per {per}"
    if climate := scalars.get("climate"):
        title += f", for {climate}"
    if "quantile" in scalars:
        title += f", {float(scalars['quantile']):g} quantile"
    if uncertainty:
        return f"{title}: uncertainty", "Width of the 90% interval"
    return title, "Median" if is_summary else "Value"


def _grid_spacing(places: np.ndarray) -> float | None:
    """The longer side of a cell, if the places form a lattice. Scattered ones stay dots."""
    if len(places) < 9:
        return None
    distances = KDTree(places).query(places, 5)[0]
    low, high = np.quantile(distances[:, 1], [0.1, 0.9])
    return float(np.quantile(distances[:, 4], 0.1)) if high < 1.3 * low else None


@functools.lru_cache(maxsize=2)  # a report draws many maps of one grid
def _pixels(points: bytes, spacing: float) -> tuple[np.ndarray, tuple[float, float, float, float]]:
    """Each pixel's nearest point, or −1 where there is none, and the pixels' extent."""
    places = np.frombuffer(points).reshape(-1, 2)
    low, high = places.min(axis=0) - spacing, places.max(axis=0) + spacing
    step = (high - low).max() / _PIXELS
    east, north = (np.arange(a + step / 2, b, step) for a, b in zip(low, high, strict=True))
    pixels = np.stack(np.meshgrid(east, north), axis=-1)
    tree = KDTree(places)
    distances, nearest = tree.query(pixels, 3, distance_upper_bound=spacing)
    in_square = np.isfinite(tree.query(pixels, p=np.inf, distance_upper_bound=0.52 * spacing)[0])
    # The corners of cells that the projection has turned lie among three near points.
    is_covered = in_square | (distances[..., 2] < 0.8 * spacing)
    extent = (low[0], low[0] + step * len(east), low[1], low[1] + step * len(north))
    return np.where(is_covered, nearest[..., 0], -1), extent


def _cells(ax: Axes, places: np.ndarray, values: np.ndarray, spacing: float, **colours: Any) -> Any:
    """Each pixel takes its nearest point's value, so that nothing is smoothed or invented."""
    nearest, extent = _pixels(np.asarray(places, float).tobytes(), spacing)
    image = np.append(values, np.nan)[nearest]
    return ax.imshow(image, origin="lower", extent=extent, interpolation="none", **colours)


def _coloured_dots(ax: Axes, places: np.ndarray, values: np.ndarray, **colours: Any) -> Any:
    size = np.clip(6000 / len(places), 6, 48)
    return ax.scatter(
        places[:, 0], places[:, 1], size, values, edgecolors=canvas.INK, lw=0.6, zorder=3, **colours
    )


def _frame(ax: Axes, places: np.ndarray, lines: list[np.ndarray], marks: Any, label: str) -> None:
    """Show the outline near the places only: a country's may include far islands."""
    reach = max(np.ptp(places, axis=0).max(), 10.0)
    low, high = places.min(axis=0), places.max(axis=0)
    for line in lines:
        ax.plot(*line.T, color=canvas.INK, linewidth=0.6, zorder=1.5)
    points = np.vstack([places, *lines])
    near = points[((points > low - reach / 4) & (points < high + reach / 4)).all(axis=1)]
    # A transect still gets a map of some height.
    half = np.maximum(np.ptp(near, axis=0) / 2, reach / 4) + 0.07 * reach
    centre = (near.min(axis=0) + near.max(axis=0)) / 2
    xlim, ylim = zip(centre - half, centre + half, strict=True)
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    bar = ax.figure.colorbar(marks, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    bar.set_label(label, **canvas.AS_TYPED)


def _finish(ax: Axes, subject: Spec | Posterior, plane: Plane | None, title: str) -> Axes:
    if plane is None or plane.centre is None:
        return canvas.finish(ax, subject, title, "x (km)", "y (km)")
    label_degrees(ax, plane)
    return canvas.finish(ax, subject, title, "Longitude", "Latitude")
