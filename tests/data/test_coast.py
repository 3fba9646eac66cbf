import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import bayeslaplace as bl


def sites(**axes):
    return bl.read_sites(pd.DataFrame(axes))


@pytest.mark.parametrize("west", [3, 178, 358])
def test_against_a_search_along_the_geodesic(west):
    geod, ends = pyproj.Geod(ellps="WGS84"), [(west, 60), ((west + 4) % 360, 62)]
    line = np.array(geod.npts(*ends[0], *ends[1], 20_000, initial_idx=0, terminus_idx=0))
    points = sites(lon=(west + np.array([-3, 1, 2, 3.5])) % 360, lat=[58, 62, 61, 55])
    expected = [
        geod.inv(*np.broadcast_to(point, line.shape).T, *line.T)[2].min() / 1000
        for point in zip(points.lon.values, points.lat.values, strict=True)
    ]
    for coast in (shapely.LineString(ends), pd.DataFrame(ends, columns=["lon", "lat"])):
        np.testing.assert_allclose(bl.distance_to_coast(points, coast), expected, atol=0.02)


def test_the_cut_at_the_date_line_is_not_a_coast():
    island = shapely.MultiPolygon([shapely.box(179, -1, 180, 1), shapely.box(-180, -1, -179, 1)])
    assert bl.distance_to_coast(sites(lon=[180], lat=[0]), island).item() == pytest.approx(
        110.6, abs=0.1
    )


def test_planar_sites():
    coast = pd.DataFrame({"x": [0, 0], "y": [0, 10]})
    assert bl.distance_to_coast(sites(x=[2, 3], y=[5, 14]), coast).values.tolist() == [2, 5]
    with pytest.raises(ValueError, match="is in x and y"):
        bl.distance_to_coast(sites(lon=[2], lat=[5]), coast)
    with pytest.raises(ValueError, match="at least two points"):
        bl.distance_to_coast(sites(x=[2], y=[5]), coast.iloc[:1])


@pytest.mark.parametrize("table", ["stations.csv", "grid.csv"])
def test_the_dutch_covariate(table, shared_data):
    places = bl.read_sites(shared_data / "knmi-winter" / table)
    ours = bl.distance_to_coast(places, shared_data / "knmi-winter/coastline.csv")
    np.testing.assert_allclose(places.assign_coords(ours=ours).ours, places.dist_sea_km, atol=0.1)
