"""Within the smallest scale, places share their weather and their exposure."""

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

import bayeslaplace as bl
from bayeslaplace.maths.closeness import closeness, draw_patches
from bayeslaplace.maths.correlation import exponential
from bayeslaplace.maths.correlation_matrix import Correlation
from studies.simulator import UnequalStations

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

_RNG = np.random.default_rng(3)
GUSTS = UnequalStations.draw(_RNG.uniform(0, 250, (12, 2)), _RNG).records(_RNG, winters=20)


def fitted(**options):
    return bl.Model(GUSTS, **options).fit(seed=1, method="map", chains=1, draws=300)


@pytest.fixture(scope="module")
def smooth():
    return fitted()


@pytest.fixture(scope="module")
def rough():
    return fitted(smallest_scale_km=0)


def sites_at(x, y):
    labels = [f"p{number}" for number in range(np.size(x))]
    return xr.Dataset(
        coords={"site": labels, "x": ("site", np.ravel(x)), "y": ("site", np.ravel(y))}
    )


def test_patches_have_the_stated_correlation():
    rng = np.random.default_rng(0)
    places = rng.uniform(-4, 4, (8, 2))
    draws = [draw_patches(places, 3.0, rng) for _ in range(20_000)]
    expected = np.exp(-((cdist(places, places) / 3) ** 2))
    np.testing.assert_allclose(np.cov(np.transpose(draws)), expected, atol=0.04)


def test_a_place_tends_to_the_nearer_of_two_close_stations():
    stations = np.array([[0.0, 0], [0.5, 0], [100, 0]])
    shares = closeness(stations, np.array([[0.01, 0], [0.25, 0], [103, 0], [50, 0]]), 3.0).toarray()
    expected = [[1, 0, 0], [0.5, 0.5, 0], [0, 0, np.exp(-1)], [0, 0, 0]]
    np.testing.assert_allclose(shares.T, expected, atol=0.005)


def test_a_smoothed_correlation_is_valid_and_unchanged_far_away():
    correlation = Correlation(exponential, 50.0, 2.0, 30.0, nugget=0.3, smallest_km=3.0)
    places = np.random.default_rng(0).uniform(0, 8, (200, 2))
    assert np.linalg.eigvalsh(correlation.among(places))[0] > 0
    near, far = correlation.at_distance(np.array([0.01, 60]))
    assert near > 0.9999
    assert far == pytest.approx(0.7 * np.exp(-60 / 50), rel=0.005)


@pytest.mark.parametrize("options", [{"nugget": 0.01}, {"smallest_km": 3.0}])
def test_a_smooth_field_with_a_nugget_or_a_smallest_scale_survives_its_table(options):
    correlation = Correlation(lambda h: (1 + h) * np.exp(-h), 300.0, is_rough=False, **options)
    places = np.random.default_rng(0).uniform(0, 20, (600, 2))
    exact = correlation.at_distance(cdist(places, places))
    np.fill_diagonal(exact, 1)
    np.testing.assert_allclose(correlation.among(places), exact, atol=1e-6)
    assert np.linalg.eigvalsh(correlation.among(places))[0] > 0


def test_the_level_anywhere_in_a_small_square_does_not_count_its_points(smooth, rough):
    def rise(fit):
        grids = (sites_at(*np.mgrid[100 : 100.5 : n * 1j, 100 : 100.5 : n * 1j]) for n in (2, 12))
        few, many = (fit.areal_return_levels(50, g, mc_samples=200).mean() for g in grids)
        return float(many / few) - 1

    assert abs(rise(smooth)) < 0.02 < 0.04 < rise(rough)


def test_a_site_beside_a_station_has_its_levels_and_its_storms(smooth, rough):
    beside = sites_at(GUSTS["x"].values + 0.035, GUSTS["y"].values)
    day = GUSTS.isel(time=int(GUSTS.mean("site").argmax("time")))

    def misses(fit):
        own, new = (fit.return_levels(50, at).quantile(0.95, "sample") for at in (None, beside))
        storms = fit.simulate(beside, given=day, draws=20, seed=1)
        return abs(new.values / own.values - 1).max(), np.nanmean(abs(storms / day.values - 1))

    assert max(misses(smooth)) < 0.02 < 0.04 < misses(rough)[0]


def test_a_site_beside_a_station_is_as_sure_of_its_level(smooth):
    beside = sites_at(GUSTS["x"].values + 0.035, GUSTS["y"].values)
    own, new = (smooth.return_levels(50, at).std("sample").mean() for at in (None, beside))
    assert float(new / own) == pytest.approx(1, abs=0.04)


def test_a_field_passes_through_a_given_value_under_any_label(smooth, rough):
    day = GUSTS.isel(time=int(GUSTS.mean("site").argmax("time"))).dropna("site")
    on_top = sites_at(day["x"].values, day["y"].values)
    assert (smooth.simulate(on_top, given=day, draws=5, seed=1) == day.values).all()
    assert (rough.simulate(on_top, given=day, draws=5, seed=1).std("sample") > 0).all()


def test_the_scale_is_shown_and_saved_and_leaves_the_stations_alone(smooth, rough, tmp_path):
    smooth.save(tmp_path / "fit.nc")
    assert "smooth within 3 km" in repr(bl.load(tmp_path / "fit.nc"))
    levels = (fit.areal_return_levels(50, draws=5) for fit in (smooth, rough))
    xr.testing.assert_identical(*levels)


@pytest.mark.parametrize(("degrees", "count"), [(0.005, 100), (0.5, 55.66 * 55.29 / 2**2)])
def test_the_default_grid_has_points_2_km_apart_or_else_a_hundred(degrees, count):
    grid = bl.make_grid(shapely.box(0, 0, degrees, degrees))
    assert grid.sizes["site"] == pytest.approx(count, rel=0.22)


def test_the_report_says_whether_its_areal_levels_have_settled(smooth, tmp_path, few_draws):
    square = sites_at(*np.mgrid[100:104:3j, 100:104:3j])
    smooth.report(tmp_path / "report.html", over=square, periods=[50], backtest=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "9 points" in page
    assert "more would hardly raise them" in page
