import threading

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

from bayeslaplace.maths.bessel import LOG_BESSEL_K
from bayeslaplace.maths.fields import GAUSSIAN, LAPLACE, Gamma
from tests.helpers import random_scale


def bessel_with_slopes(order, x):
    orders = np.full(len(x), float(order))
    value, tape = LOG_BESSEL_K.forward(orders, x)
    return np.array([value, *LOG_BESSEL_K.backward(np.ones(len(x)), orders, x, tape)])


@pytest.mark.parametrize("order", [0, 0.2, -0.5, 2.5, 6, -16.5, 171, -499])
@pytest.mark.parametrize("x", [1e-12, 1e-3, 1, 30, 300])
def test_bessel_and_its_derivatives_match_mpmath(order, x):
    def exact(order, x):
        return mpmath.log(mpmath.besselk(order, x))

    found = bessel_with_slopes(order, np.array([x], float))
    with mpmath.workdps(40):
        h = mpmath.mpf("1e-10")
        by_order = (exact(order + h, x) - exact(order - h, x)) / (2 * h)
        by_x = (exact(order, x * (1 + h)) - exact(order, x * (1 - h))) / (2 * h * x)
        expected = [float(exact(order, x)), float(by_order), float(by_x)]
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize("order", [0.5, -16.5, 1e5])
def test_bessel_returns_at_the_huge_arguments_that_a_diverging_sampler_tries(order):
    xs, found = np.array([9e14, 2e15, 1e40, 1e100, 1e300]), []
    bessel_with_slopes(order, np.ones(1))
    thread = threading.Thread(target=lambda: found.append(bessel_with_slopes(order, xs)))
    thread.daemon = True
    thread.start()
    thread.join(60)
    assert found, "It hangs."
    # Hankel's expansion
    value = -xs + np.log(np.pi / 2 / xs) / 2 + (4 * order**2 - 1) / (8 * xs)
    np.testing.assert_allclose(found[0][0], value, rtol=1e-15)
    np.testing.assert_allclose(found[0][1], order / xs, rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(found[0][2], -1, rtol=1e-12)


@pytest.mark.parametrize(
    ("sites", "q", "expected"),
    [
        (1, 4, -2.6931471805599454),
        (2, 1, -2.7029414653161337),
        (3, 2.5, -4.570308442990558),
        (30, 60, -54.43072712493734),
    ],
)
def test_reference_densities(sites, q, expected):
    x = np.full((1, sites), np.sqrt(q / sites))
    assert LAPLACE.log_density(np.eye(sites), x)[0] == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("shape", "sites", "q"), [(1, 1000, 900), (1, 1000, 1e6), (7, 35, 50)])
def test_density_is_the_scale_mixture(shape, sites, q):
    v = np.exp(np.linspace(-8, 12, 40001))
    normal = -0.5 * (q / v + sites * np.log(2 * np.pi * v))
    logs = normal + stats.gamma.logpdf(v, shape, scale=2 / shape) + np.log(v * 20 / 40000)
    assert Gamma(shape).log_kernel(q, sites) == pytest.approx(np.logaddexp.reduce(logs), abs=1e-8)


def test_density_at_the_origin():
    assert LAPLACE.log_kernel(0.0, 1) == pytest.approx(np.log(0.5))
    assert LAPLACE.log_kernel(0.0, 2) == np.inf


def test_gaps_give_the_density_of_the_sites_present():
    rng = np.random.default_rng(0)
    scale, x = random_scale(7, rng), rng.normal(size=(20, 7))
    x[:, 1:][rng.random((20, 6)) < 0.4] = np.nan
    expected = [
        stats.multivariate_normal.logpdf(row[seen], cov=scale[np.ix_(seen, seen)])
        for row, seen in zip(x, ~np.isnan(x), strict=True)
    ]
    np.testing.assert_allclose(GAUSSIAN.log_density(scale, x), expected)


@pytest.mark.parametrize(
    ("sites", "expected"), [(1, 0.049787), (2, 0.120469), (5, 0.348509), (30, 0.852367)]
)
def test_reference_radius(sites, expected):
    half = sites / 2
    survival = 2 ** (1 - half) * 3**half * special.kv(half, 3) / special.gamma(half)
    assert survival == pytest.approx(expected, abs=1e-6)
    sphere = 2 * np.pi**half / special.gamma(half)
    mass, _ = integrate.quad(
        lambda r: sphere * r ** (sites - 1) * np.exp(LAPLACE.log_kernel(r**2, sites)), 3, 200
    )
    assert mass == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("sites", "q", "expected"), [(1, 9, 4), (30, 80, 2.763727805)])
def test_reference_latent_scale(sites, q, expected):
    # Y² times the density in D dimensions is the density in D − 2, up to 2π.
    exact = np.exp(LAPLACE.log_kernel(q, sites - 2) - LAPLACE.log_kernel(q, sites)) / (2 * np.pi)
    assert exact == pytest.approx(expected, abs=1e-9)
    squares = LAPLACE.draw_scale_given(np.full(200_000, q), sites, np.random.default_rng(1)) ** 2
    assert squares.mean() == pytest.approx(expected, abs=4 * stats.sem(squares))


@pytest.mark.parametrize(("sites", "q"), [(1, 1e-4), (2, 0.01), (35, 200), (120, 3000)])
def test_latent_scale_matches_scipy(sites, q):
    rng = np.random.default_rng(2)
    ours = LAPLACE.draw_scale_given(np.full(20_000, q), sites, rng) ** 2
    theirs = stats.geninvgauss.rvs(
        1 - sites / 2, q**0.5, scale=q**0.5, size=20_000, random_state=rng
    )
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001


@pytest.mark.parametrize("field", [LAPLACE, GAUSSIAN, Gamma(0.6), Gamma(4.0), Gamma(300.0)])
def test_level_inverts_survival(field):
    x = np.array([-6, -1, -0.01, 0.3, 2, 9, 18])
    np.testing.assert_allclose(field.level(field.log_survival(x)), x, rtol=2e-5, atol=1e-6)


@pytest.mark.parametrize("shape", [0.6, 1.0, 5.0, 100.0])
def test_gamma_margin_matches_quadrature(shape):
    for x in (0.2, 3.0, 12.0):
        v = np.exp(np.linspace(-25, 7, 20001))
        terms = stats.norm.sf(x / np.sqrt(v)) * stats.gamma.pdf(v, shape, scale=2 / shape) * v
        expected = np.log(terms.sum() * 32 / 20000)
        assert Gamma(shape).log_survival(x) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("order", "low", "high"), [(0.2, 1e-4, 0.05), (-16.5, 1, 60), (170, 9, 400)]
)
def test_many_arguments_at_once_give_the_same_as_one_by_one(order, low, high):
    x = np.geomspace(low, high, 500)
    together, apart = bessel_with_slopes(order, x), bessel_with_slopes(order, x[::10].copy())
    np.testing.assert_allclose(together[0, ::10], apart[0], rtol=1e-12, atol=1e-11)
    np.testing.assert_allclose(together[1:, ::10], apart[1:], rtol=1e-10)
