import numpy as np
import pytest

import bayeslaplace as bl
from bayeslaplace.data.rounding import detect_resolution

KNOT = 1852 / 3600
ROUNDINGS = {
    "none": (lambda x: x, 0),
    "whole": (np.rint, 1),
    "halves": (lambda x: np.rint(2 * x) / 2, 0.5),
    "tenths": (lambda x: x.round(1), 0.1),
    "tenths in single precision": (lambda x: x.round(1).astype("f4"), 0.1),
    "knots as m/s": (lambda x: np.rint(x / KNOT) * KNOT, KNOT),
    "knots as m/s to one decimal": (lambda x: (np.rint(x / KNOT) * KNOT).round(1), KNOT),
    "km/h as m/s to one decimal": (lambda x: (np.rint(x * 3.6) / 3.6).round(1), 1 / 3.6),
    "m/s as whole knots": (lambda x: np.rint(np.rint(x) / KNOT), 1 / KNOT),
    "Fahrenheit as Celsius": (lambda x: ((np.rint(3 * x) - 32) / 1.8).round(1), 5 / 9),
    "an unknown unit": (lambda x: np.rint(x / 0.37) * 0.37, 0.37),
    "mostly zeros": (lambda x: np.maximum(x - 12, 0).round(1), 0.1),
    "mostly zeros, unrounded": (lambda x: np.maximum(x - 12, 0), 0),
    "a few filled in": (lambda x: np.where(x % 0.01 < 0.0003, x, np.rint(x)), 1),
}


@pytest.mark.parametrize("days", [200, 3000])
@pytest.mark.parametrize(("rounding", "step"), ROUNDINGS.values(), ids=ROUNDINGS)
def test_steps(rounding, step, days):
    gusts = 12 * np.random.default_rng(0).weibull(2, (days, 10))
    gusts[::17] = np.nan
    np.testing.assert_allclose(detect_resolution(rounding(gusts)), step, rtol=1e-6)


def test_each_station_has_its_own_step():
    x = 12 * np.random.default_rng(0).weibull(2, 500)
    stations = np.column_stack([x, np.rint(x), x.round(1), x * np.nan, x * 0])
    assert detect_resolution(stations).tolist() == [0, 1, 0.1, 0, 0]


def test_knmi_gusts_are_whole_numbers(shared_data):
    assert set(detect_resolution(bl.read_stations(shared_data / "knmi-winter/gusts.csv"))) == {1}
