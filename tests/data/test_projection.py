import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data.projection import Plane, already_fitted

pytestmark = pytest.mark.filterwarnings("error::bayeslaplace.BayesLaplaceWarning")


def table(*points):
    return pd.DataFrame(points, [f"s{i}" for i in range(len(points))], ["lon", "lat"], float)


def ring(degrees):
    """Round the north pole, where a parallel's length on the plane is known exactly."""
    return table(*((lon, 90 - degrees) for lon in range(0, 360, 5)))


def test_a_small_network_passes_in_silence_anywhere():
    for points in ([(3.4, 51.4), (7.2, 53.2), (5.8, 50.9)], [(179, -17), (-179, -18)], [(0, 0)]):
        places = Plane.around(table(*points)).places(table(*points))
        assert np.abs(places).max() < 200


def test_stretched_distances_are_warned_of_with_their_size():
    with pytest.warns(bl.BayesLaplaceWarning, match="too long") as caught:
        Plane.around(ring(50), bearings=False)
    stated = float(re.search(r"([\d.]+)%", str(caught[0].message))[1])
    assert stated == pytest.approx(100 * (np.radians(50) / np.sin(np.radians(50)) - 1), abs=0.3)


def test_a_turned_north_is_warned_of_where_bearings_matter():
    across = table((-10, 55), (10, 55), (30, 55))
    # Meridians converge by the difference in longitude times the sine of the latitude.
    with pytest.warns(bl.BayesLaplaceWarning, match="north is turned by up to 16°"):
        Plane.around(across)
    assert Plane.around(across, bearings=False).centre[0] == pytest.approx(10)


def test_a_gross_distortion_is_refused_unless_already_fitted():
    with pytest.raises(ValueError, match="fit each region"):
        Plane.around(ring(80))
    with already_fitted(), pytest.warns(bl.BayesLaplaceWarning, match="too long"):
        Plane.around(ring(80), bearings=False)


def test_sites_far_beyond_the_stations_are_warned_of():
    plane = Plane.around(table((0, 0), (1, 0)))
    with pytest.warns(bl.BayesLaplaceWarning, match=r"s1 lies 3,340 km.*4\.7% too long"):
        plane.places(table((2, 0), (30.5, 0)))


def test_a_saved_fit_of_a_network_that_is_too_wide_opens(tmp_path):
    fixture = Path(__file__).parents[1] / "inference" / "saved" / "format-1-default.nc"
    tree = xr.load_datatree(fixture, engine="h5netcdf")
    world = {"lon": ("site", [0.0, 70, 140, 210, 280]), "lat": ("site", [10.0] * 5)}
    tree["observed_data"] = tree["observed_data"].to_dataset().assign_coords(world)
    tree.to_netcdf(tmp_path / "wide.nc", engine="h5netcdf")
    with pytest.warns(bl.BayesLaplaceWarning, match="flat map"):
        fit = bl.load(tmp_path / "wide.nc")
    with pytest.raises(ValueError, match="fit each region"):
        bl.Model.paper(fit.data)
