import numpy as np
import pytest
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from bayeslaplace.maths.polyharmonic import Polyharmonic, at_every_point
from bayeslaplace.maths.pooled import draw_blocks, guide_at, log_density, whitened
from tests.helpers import central_difference, random_scale

RNG = np.random.default_rng(0)
DISTANCES = cdist(*[RNG.uniform(0, 100, (5, 2))] * 2)
FORMS = np.array([[0, 0], [0, 1], [3, 1]], float)
ERRORS, START, SLOPES = random_scale(13, RNG), RNG.normal(size=13), RNG.normal(size=(13, 2))


def root(spreads):
    blocks = []
    for (variance, range_km, local), (size, is_centred) in zip(spreads, FORMS, strict=True):
        smooth = np.zeros((3, 3)) if size else variance * np.exp(-DISTANCES / range_km)
        centring = np.eye(len(smooth)) - is_centred / len(smooth)
        blocks.append(centring @ np.linalg.cholesky(smooth + local * np.eye(len(smooth))))
    return linalg.block_diag(*blocks)


def covariance(spreads):
    return ERRORS + root(spreads) @ root(spreads).T


@pytest.mark.parametrize("second_range", [40, 70])
def test_the_pooled_density_and_its_gradient_are_those_of_the_whole_normal(second_range):
    spreads = np.array([[0.5, 40, 0.2], [2, second_range, 0.1], [0, 1, 0.7]])
    shift, fixed = np.array([0.3, -1]), (ERRORS, DISTANCES, FORMS)

    def expected(both):
        normal = stats.multivariate_normal(cov=covariance(both[:9].reshape(3, 3)))
        return normal.logpdf(START + SLOPES @ both[9:])

    height, *gradients = log_density(spreads, shift, START, SLOPES, *fixed)
    both = np.append(spreads, shift)
    assert height == pytest.approx(expected(both))
    np.testing.assert_allclose(np.append(*gradients), central_difference(expected, both), atol=1e-7)
    solved, log_det = whitened(spreads, SLOPES.T.copy(), *fixed)
    assert log_det == pytest.approx(np.linalg.slogdet(covariance(spreads))[1])
    products = SLOPES.T @ np.linalg.solve(covariance(spreads), SLOPES)
    np.testing.assert_allclose(solved @ solved.T, products)


def test_the_spline_passes_through_its_points_and_follows_a_smooth_function_between():
    rng = np.random.default_rng(1)
    points, mixture = rng.uniform(-1, 1, (200, 3)), rng.normal(0, 0.5, (3, 2))
    spline = Polyharmonic.through(points, np.sin(points @ mixture))
    for x, error in ((points[0], 1e-9), (np.array([0.2, -0.4, 0.1]), 1e-4)):
        found, slopes = spline.at(x)
        np.testing.assert_allclose(found, np.sin(x @ mixture), atol=error)
        np.testing.assert_allclose(slopes, mixture * np.cos(x @ mixture), atol=2e-3)


@pytest.mark.parametrize("steps", [40, 1])
def test_conjugate_gradients_krige_the_miss_or_give_way_to_a_factor(steps, monkeypatch):
    monkeypatch.setattr("bayeslaplace.maths.pooled._MOST_STEPS", steps)
    rng, typical = np.random.default_rng(2), np.array([[0.5, 40, 0.2], [2, 40, 0.1], [0, 1, 0.7]])
    spreads, fixed = typical * rng.lognormal(0, 0.5, (4, 3, 3)), (ERRORS, DISTANCES, FORMS)
    raw, misses = rng.normal(size=(2, 4, 13))
    found, effects = draw_blocks(spreads, raw, misses, *fixed, guide_at(typical, *fixed))
    for j, own in enumerate(map(root, spreads)):
        kriged = own.T @ np.linalg.solve(covariance(spreads[j]), misses[j] - own @ raw[j])
        np.testing.assert_allclose(found[j], raw[j] + kriged, atol=1e-3)
        np.testing.assert_allclose(effects[j], own @ found[j], atol=1e-12)


@pytest.mark.parametrize(("function", "is_saved"), [(np.exp, True), (np.abs, False)])
def test_a_function_is_interpolated_only_if_it_is_smooth(function, is_saved):
    points, asked = np.random.default_rng(3).normal(0, 0.2, (1000, 3)) * [1, 1, 0], []

    def exactly(rows):
        asked.extend(rows)
        return function(points[rows])

    np.testing.assert_allclose(at_every_point(exactly, points, 1e-3), function(points), atol=1e-3)
    assert (len(asked) < 200) == is_saved
