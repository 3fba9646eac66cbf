"""One row of facts per station, from files and periods that do not quite agree."""

import numpy as np
import pandas as pd

from ...messages import listed, warn
from ..positions import EARTH_RADIUS_KM, position_names, unit_vectors
from . import names

_FARTHEST_MOVE_KM = 25  # beyond this, two stations share a label


def latest_places(places: pd.DataFrame) -> pd.DataFrame:
    """`places` are in order of time. A station keeps its last position, height and name."""
    if places.index.is_unique:
        return places
    groups = places.groupby(level=0, sort=False)
    latest, differs = groups.last(), groups.nunique() > 1
    pair = position_names(places)
    if pair and (moved := differs[pair].any(axis=1)).any():
        away = _km(places[pair]) - _km(latest[pair].loc[places.index])
        distances = pd.Series(np.linalg.norm(away, axis=1), places.index)
        if (far := distances > _FARTHEST_MOVE_KM).any():
            raise ValueError(
                f"Station {listed(distances.index[far].unique())} has more than one "
                f"{' and '.join(pair)}, up to {distances.max():,.0f} km apart. Give each position "
                "its own label, or give each station one position with stations=."
            )
        warn(
            f"Station {listed(differs.index[moved])} has had several positions, up to "
            f"{distances.max():.2g} km from its last, which was taken."
        )
    changing = [name for name in places if name not in pair and differs[name].any()]
    if updated := [name for name in changing if names.is_about_place(name)]:
        sites = differs.index[differs[updated].any(axis=1)]
        warn(
            f"Station {listed(sites)} has had more than one {listed(updated)}. The last was taken."
        )
    if dropped := [name for name in changing if name not in updated]:
        warn(f"Not kept as a covariate, since it differs between files: {listed(dropped)}.")
    return latest.drop(columns=dropped)


def _km(positions: pd.DataFrame) -> np.ndarray:
    values = positions.to_numpy(float)
    return unit_vectors(values) * EARTH_RADIUS_KM if "lon" in positions else values
