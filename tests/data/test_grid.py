import json

import numpy as np
import pyproj
import pytest
import shapely

import bayeslaplace as bl

GEOD = pyproj.Geod(ellps="WGS84")


def area_km2(shape):
    return (
        abs(GEOD.geometry_area_perimeter(shapely.orient_polygons(shape.segmentize(0.05)))[0]) / 1e6
    )


@pytest.mark.parametrize("south", [-1, 52, 78])
def test_spacing_and_area_are_true_at_any_latitude(south):
    outline = shapely.box(4, south, 8, south + 2) - shapely.box(5, south + 0.5, 6, south + 1)
    grid = bl.make_grid(outline, 2)
    lon, lat = grid.lon.values, grid.lat.values
    assert shapely.intersects_xy(outline.buffer(1e-6), lon, lat).all()
    assert 4 * lon.size == pytest.approx(area_km2(outline), rel=0.02)
    assert np.median(GEOD.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])[2]) == pytest.approx(
        2000, rel=1e-3
    )


@pytest.mark.parametrize(
    "outline",
    [
        shapely.box(179, -18, 181, -16),
        shapely.Polygon([(179, -18), (-179, -18), (-179, -16), (179, -16)]),
        shapely.MultiPolygon([shapely.box(179, -18, 180, -16), shapely.box(-180, -18, -179, -16)]),
    ],
)
def test_the_date_line(outline):
    grid, elsewhere = bl.make_grid(outline, 10), bl.make_grid(shapely.box(-1, -18, 1, -16), 10)
    np.testing.assert_allclose(grid.lon % 360 - 180, elsewhere.lon, atol=1e-5)


def test_a_projected_feature_collection(tmp_path):
    square = shapely.box(104_000, 412_000, 206_000, 514_000).__geo_interface__
    features = [{"type": "Feature", "geometry": geometry} for geometry in (square, None)]
    path = tmp_path / "outline.json"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8-sig")
    with pytest.raises(ValueError, match="crs="):
        bl.make_grid(path, 10)
    assert bl.make_grid(path, 10, crs=28992).sizes["site"] == 121


@pytest.mark.parametrize(
    ("outline", "spacing", "message"),
    [
        (shapely.box(4, 52, 8, 54), 0, "positive"),
        (shapely.box(4, 52, 8, 54), 1e-4, "wider spacing"),
        (shapely.box(4, 52, 8, 54), 0.2, "wider spacing"),
        (shapely.box(4, 52, 8, 54) - shapely.box(5, 52.5, 7, 53.5), 900, "finer spacing"),
        (shapely.LineString([(4, 52), (5, 53)]), 10, "no polygon"),
        ({"type": "Topology"}, 10, "not valid GeoJSON"),
    ],
)
def test_refusals(outline, spacing, message):
    with pytest.raises(ValueError, match=message):
        bl.make_grid(outline, spacing)


def test_the_netherlands(shared_data):
    path = shared_data / "knmi-winter/netherlands.geojson"
    expected = area_km2(shapely.from_geojson(path.read_text())) / 100
    assert bl.make_grid(path, 10).sizes["site"] == pytest.approx(expected, rel=0.03)
