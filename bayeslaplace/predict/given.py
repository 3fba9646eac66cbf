"""Values that a user attaches to sites, such as a day's records or a level per site."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..data.records import site_coordinates, site_table
from ..inference.posterior import Posterior, evenly_spaced
from ..messages import listed, warn
from ..model.points import Sites
from ..model.spec import SAME_PLACE_KM, Spec

type Given = xr.DataArray | Mapping[str, float] | pd.Series | None


def site_values(name: str, given: Given) -> xr.DataArray:
    """Values by site as (sample, site), without the sites that have none."""
    if isinstance(given, Mapping | pd.Series):
        labels, values = [str(label) for label in given.keys()], list(dict(given).values())  # noqa: SIM118
        if any(np.ndim(value) for value in values):
            raise ValueError(f"{name} takes one number per site, or else a DataArray.")
        given = xr.DataArray(np.array(values, float), coords={"site": labels})
    if not isinstance(given, xr.DataArray) or "site" not in given.coords:
        raise TypeError(f"{name} must be a DataArray with a coordinate 'site', or a dict by label.")
    given = given.squeeze(
        [d for d in given.dims if d not in ("site", "sample") and given.sizes[d] == 1]
    )
    if extra := set(given.dims) - {"site", "sample"}:
        raise ValueError(
            f"{name} must hold one value per site, but it also runs over {listed(extra)}. "
            "Select one, as in .sel(time='2007-01-18')."
        )
    if "site" not in given.dims:
        on_site = site_coordinates(site_table(given))
        given = given.expand_dims("site").assign_coords(on_site)
    if np.isinf(given).any():
        raise ValueError(f"{name} holds infinite values. Use NaN for a site without one.")
    if "sample" not in given.dims:
        given = given.drop_vars("sample", errors="ignore").expand_dims("sample")
    given = given.transpose("sample", "site").dropna("site", how="all")
    if not given.size or given.isnull().any():
        raise ValueError(f"{name} has no value at any site, or lacks one in some samples.")
    return given


def is_paired(given: xr.DataArray) -> bool:
    """Whether each value was made from a posterior draw, as a return level is."""
    return "posterior_draw" in given.coords and given["posterior_draw"].ndim > 0


def paired_draws(
    posterior: Posterior, given: xr.DataArray, draws: int | None, offset: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior draws, and values for each, with their extremes turned upwards.

    A value made from a draw goes with that draw.
    """
    indices = posterior.spread_indices(draws, offset)
    rows = evenly_spaced(given.sizes["sample"], len(indices), offset)
    if is_paired(given):
        indices = given["posterior_draw"].to_numpy()[rows] % len(posterior)
    return indices, posterior.spec.options.direction * given.to_numpy()[rows].astype(float)


def twins(spec: Spec, targets: Sites, known: Sites) -> np.ndarray:
    """For each target, the known site that it is, or −1.

    With a nugget, two instruments at one place differ, and only their labels tell them apart.
    """
    tree = KDTree(known.places)
    distances, nearest = tree.query(targets.places, k=2)
    twin = nearest[:, 0]
    if spec.options.spatial.has_nugget:
        are_stations = (targets.station >= 0) & (known.station[twin] >= 0)
        has_choice = distances[:, 1] <= SAME_PLACE_KM
        by_label = are_stations | has_choice | (not spec.options.smallest_scale_km)
        twin = np.where(by_label, known.table.index.get_indexer(targets.table.index), twin)
    elif tree.query_pairs(SAME_PLACE_KM):
        raise ValueError("given has two values at one place: keep one, or fit a nugget.")
    is_there = np.hypot(*(known.places[twin] - targets.places).T) <= SAME_PLACE_KM
    return np.where(is_there, twin, -1)


def warn_of_strange_values(spec: Spec, values: np.ndarray, was_clipped: bool) -> None:
    """Of given ones, with their extremes turned upwards."""
    lowest = float(np.nanmin(spec.values))
    if (values < lowest - 0.25 * (spec.censoring.threshold - lowest)).any():
        warn(
            f"given holds {spec.options.direction * np.nanmin(values):g}, far "
            "beyond the calmest record, and it counts as a calm day. If it marks a gap, use NaN."
        )
    if was_clipped:
        warn(
            "Some given values lie beyond anything the fitted tail can produce, so the field "
            "around them is that of a lower value. Check their units."
        )
