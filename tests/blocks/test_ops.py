import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from bayeslaplace.blocks.ops import TENSOR
from bayeslaplace.maths.censored import ExceedanceSet
from bayeslaplace.maths.fields import GAUSSIAN, Gamma
from bayeslaplace.maths.namespace import NUMPY
from bayeslaplace.maths.smooth_probability import sobol_normals
from bayeslaplace.maths.tails import Pareto, Weibull
from bayeslaplace.maths.truncated_chain import UNBOUNDED
from tests.helpers import central_difference, random_scale

RNG = np.random.default_rng(0)
BASE, TILT = random_scale(4, RNG) + 0.5, random_scale(4, RNG)
GAPPY = np.where(RNG.random((9, 4)) < [0, 0.3, 0.3, 0.5], np.nan, RNG.normal(size=(9, 4)))
PATTERNS = np.array([[1.0, 1, 1, 1], [1, 0, 1, 0], [0, 1, 1, 1]])
LOWER = np.array([[-UNBOUNDED, 1, 2, -UNBOUNDED], [0.5, -UNBOUNDED, 4, -1]])
UPPER = np.array([[1, 1.5, 2, UNBOUNDED], [0.5, -2, 5, 0]])


def scale(p):
    return BASE + p[0] * TILT


def probability(kind, site=None, field=None):
    def function(p, xp):
        rest = xp.asarray(PATTERNS), xp.asarray([5.0, 2, 1]), sobol_normals(256, 4), xp
        thresholds = p[1] * np.array([1, 2, 1.5, 2]) + p[2]
        region = ExceedanceSet(kind, site)
        return region.probability(field or Gamma(p[2] + 1), scale(p), thresholds, *rest)

    return function


def density(p, xp):
    x = xp.where(np.isnan(GAPPY), np.nan, p[1] * np.nan_to_num(GAPPY))
    return Gamma(p[2] + 1).log_density(scale(p), x, xp)


def box(p, xp):
    return xp.box_weight(scale(p), p[1] * LOWER, p[1] * UPPER, p[2] * BASE[:2])


def tail(make):
    value, step = np.array([0.0, 2, 3, 3, 3.7]), np.array([0, 1, 1, 0, 0])
    return lambda p, xp: make(p).log_likelihood(xp.asarray(value), 2.5, xp.asarray(step), xp)


FUNCTIONS = {
    "density": density,
    "max": probability("max"),
    "gaussian max": probability("max", field=GAUSSIAN),
    "min": probability("min"),
    "sum": probability("sum"),
    "site": probability("site", 1),
    "box": box,
    "weibull": tail(lambda p: Weibull(p[1], p[2])),
    "pareto": tail(lambda p: Pareto(p[0] - 0.4, p[1], p[2], 2.0)),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradients_match_finite_differences(name):
    p, point = pt.dvector(), np.array([0.3, 0.9, 0.7])
    weights = np.arange(1.0, len(FUNCTIONS[name](point, NUMPY)) + 1)
    total = FUNCTIONS[name](p, TENSOR) @ weights
    value, gradient = pytensor.function([p], [total, pt.grad(total, p)], mode="FAST_COMPILE")(point)

    def numeric(point):
        return FUNCTIONS[name](point, NUMPY) @ weights

    assert value == pytest.approx(numeric(point), rel=1e-12)
    np.testing.assert_allclose(gradient, central_difference(numeric, point), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", ["density", "max", "box"])
def test_compiled_graphs_agree_with_interpreted_ones(name):
    p, point = pt.dvector(), np.array([0.3, 0.9, 0.7])
    total = FUNCTIONS[name](p, TENSOR).sum()
    compiled, interpreted = (
        np.hstack(pytensor.function([p], [total, pt.grad(total, p)], mode=mode)(point))
        for mode in ("NUMBA", "FAST_COMPILE")
    )
    np.testing.assert_allclose(compiled, interpreted, rtol=1e-9)


def test_compiled_graphs_take_strided_arrays():
    order, x = pt.dvectors("order", "x")
    function = pytensor.function([order, x], TENSOR.log_bessel_k(order, x), mode="NUMBA")
    values = np.linspace(0.2, 6, 12)
    strided = values[::2], values[::-2]
    np.testing.assert_allclose(function(*strided), np.log(special.kv(*strided)), rtol=1e-9)


def test_mean_box_weight_is_the_probability_of_the_box():
    lower, upper = np.array([-UNBOUNDED, 1, -1, -UNBOUNDED]), np.array([1, 2.5, 0, UNBOUNDED])
    free = sobol_normals(4096, 4)
    weights = NUMPY.box_weight(BASE, np.tile(lower, (4096, 1)), np.tile(upper, (4096, 1)), free)
    expected = stats.multivariate_normal(cov=BASE, seed=0, abseps=1e-7).cdf(
        upper, lower_limit=lower
    )
    assert np.exp(weights).mean() == pytest.approx(expected, rel=0.002)
