"""The places that a prediction is for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..data.features import as_sites
from ..data.limits import check_grid
from ..data.projection import GEOGRAPHIC, PLANAR
from ..data.records import site_table
from ..messages import listed, warn
from ..model.points import Sites
from ..model.spec import SAME_PLACE_KM, Spec

type Where = xr.DataArray | xr.Dataset | pd.DataFrame | Sequence[str] | str | None

_PLACE_NAMES = {*GEOGRAPHIC, *PLANAR, "longitude", "latitude", "easting", "northing"}
_SUSPICIOUSLY_NEAR_KM = 1.0


def as_table(where: Where, spec: Spec) -> pd.DataFrame:
    if where is None:
        return spec.stations
    if (sites := as_sites(where)) is not where:
        where = sites
        if spec.plane and spec.plane.columns[0] not in sites.coords:
            raise ValueError(
                "The sites and the stations must both have a coordinate system, or both be in "
                "planar km. Give the sites theirs, with .rio.write_crs() or .set_crs(), or read "
                "the stations with crs=."
            )
    if isinstance(where, xr.DataArray | xr.Dataset):
        # A covariate that is one number holds at every site.
        shared = {n: c.values[()] for n, c in where.coords.items() if not c.ndim}
        covariates = {str(n): value for n, value in shared.items() if n in spec.stations}
        return site_table(where).assign(**covariates)
    if isinstance(where, pd.DataFrame | dict):
        raise TypeError(
            "Sites must be an xarray object, a GeoDataFrame or a list of stations: use "
            "bl.read_sites."
        )
    return site_table(xr.Dataset(coords={"site": np.atleast_1d(np.asarray(where, object))}))


def resolve(table: pd.DataFrame, spec: Spec, others: Sites | None = None) -> Sites:
    """Sites from a table. What it leaves out comes from a known site of the same label.

    A label alone does not make a site a station: its coordinates, if given, must agree too.
    """
    if not len(table):
        raise ValueError("No sites were given: the selection is empty.")
    check_grid(len(table))
    plane = spec.plane
    if others is not None:
        _refuse_namesakes(table, spec, others)
        table = _filled(table, others.table, others.places, spec)[0]
    table, station = _filled(table, spec.stations, spec.places, spec)
    if plane is None and (station < 0).any():
        raise ValueError("The fitted station has no coordinates, so it predicts only for itself.")
    if plane and (is_bare := (station < 0) & ~_is_located(table, spec)).any():
        raise ValueError(
            f"These sites are not among the fit's stations, and have no coordinates: "
            f"{listed(table.index[is_bare])}. Check their labels, and whether fit.warnings tells "
            f"of stations left out. A new site needs {' and '.join(plane.columns)}."
        )
    places = plane.places(table) if plane else np.zeros((len(table), 2))
    width = np.ptp(spec.places, axis=0).max()
    is_far = KDTree(spec.places).query(places)[0] > max(width, SAME_PLACE_KM)
    if is_far.any():
        warn(
            f"These sites lie further from every station than the network is wide: "
            f"{listed(table.index[is_far])}. Check their coordinates."
        )
    sites = Sites(table, places, station, spec.terms.designs(table))
    spec.terms.check_stations(sites)
    return sites


def _is_located(table: pd.DataFrame, spec: Spec) -> np.ndarray:
    columns = spec.plane.columns if spec.plane else GEOGRAPHIC
    return table.reindex(columns=list(columns)).notna().all(axis=1).to_numpy()


def _refuse_namesakes(table: pd.DataFrame, spec: Spec, others: Sites) -> None:
    bare = table.index[~_is_located(table, spec)].intersection(spec.stations.index)
    if len(unclear := bare.intersection(others.table.index[others.station < 0])):
        raise ValueError(
            f"{listed(unclear)} names both a station and another point of at=. Give the values "
            "as a DataArray with their coordinates, or give the points other labels."
        )


def _filled(
    table: pd.DataFrame, known: pd.DataFrame, places: np.ndarray, spec: Spec
) -> tuple[pd.DataFrame, np.ndarray]:
    match = known.index.get_indexer(table.index)
    located = _is_located(table, spec)
    if spec.plane and (rows := np.flatnonzero(located & (match >= 0))).size:
        apart = np.hypot(*(spec.plane.places(table.iloc[rows]) - places[match[rows]]).T)
        match[rows[apart > SAME_PLACE_KM]] = -1
        if (is_near := (apart > SAME_PLACE_KM) & (apart < _SUSPICIOUSLY_NEAR_KM)).any():
            warn(
                f"These sites have a known label but slightly other coordinates, and count as new "
                f"sites: {listed(table.index[rows[is_near]])}. For the stations, give only labels."
            )
    # Coordinates that the fit cannot use may still show that a namesake lies elsewhere.
    for name in _PLACE_NAMES & set(table) if spec.plane else ():
        theirs = known[name].to_numpy()[match] if name in known else np.nan
        match[~located & table[name].notna().to_numpy() & (table[name].to_numpy() != theirs)] = -1
    if (match < 0).all() or table is known:
        return table, match
    source = known.iloc[match[match >= 0]]
    columns = [*table, *(name for name in known if name not in table)]
    return table.combine_first(source).loc[table.index, columns], match
