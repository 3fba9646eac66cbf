"""Station data in the forms that the building blocks take."""

import numpy as np
import xarray as xr

from ..data.projection import Plane
from ..data.records import checked_records, local_times, site_table
from ..maths.fields import LAPLACE
from .ranks import Ranks


def to_laplace(data: xr.DataArray) -> xr.DataArray:
    """The records on the standard Laplace scale, by each station's rank/(n + 1).

    Ties share their average rank, gaps stay NaN, and the days keep their order.
    """
    records = checked_records(data)
    levels = LAPLACE.quantile(Ranks(records.to_numpy()).probabilities())
    return records.copy(data=levels).drop_attrs(deep=False).reindex(time=local_times(data))


def project(
    sites: xr.DataArray | xr.Dataset, around: xr.DataArray | xr.Dataset | None = None
) -> np.ndarray:
    """(east, north) in km, one row per site, for a kernel.

    The plane is centred on the sites, or on ``around``: give the stations there to put a grid on
    their plane.
    """
    return Plane.around(site_table(sites if around is None else around)).places(site_table(sites))
