import numpy as np

from bayeslaplace.plots import smoothing


def test_the_smoother_keeps_a_line_straight_to_its_ends():
    distances = np.random.default_rng(1).uniform(0, 300, 100)
    values = np.where(np.arange(100) % 7, 1 - distances / 400, np.nan)
    smooth = smoothing.along_distance(distances, values, np.array([0.0, 300.0]))
    np.testing.assert_allclose(smooth, [1, 0.25], atol=1e-6)


def test_bearings_wrap_at_north():
    smooth = smoothing.around_compass(np.array([179.0, 60]), np.array([1.0, 0]), np.array([1.0]))
    assert smooth > 0.99
