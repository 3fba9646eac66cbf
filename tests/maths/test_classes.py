import numpy as np
import pytest
from scipy import stats

from bayeslaplace.maths import classes
from bayeslaplace.maths.fields import GAUSSIAN, LAPLACE, Gamma
from bayeslaplace.maths.regimes import Regimes
from bayeslaplace.maths.scale_mixture import ScaleMixture
from bayeslaplace.maths.smooth_probability import sobol_normals
from bayeslaplace.maths.tails import GeneralisedWeibull
from tests.helpers import equicorrelated

CHANCES = np.array([0.025, 0.01, 0.004, 0.001])


def student(degrees):
    return ScaleMixture(lambda y, xp: -(degrees + 1) * xp.log(y) - degrees / 2 / y**2, np.ones_like)


SCALES = {
    "gaussian": (GAUSSIAN, lambda rng, n: np.ones(n)),
    "laplace": (LAPLACE, lambda rng, n: rng.rayleigh(size=n)),
    "gamma": (Gamma(4.0), lambda rng, n: np.sqrt(rng.gamma(4, 0.5, n))),
    "regimes": (
        Regimes(4.0, 0.3),
        lambda rng, n: np.sqrt(rng.gamma(4, 0.5, n)) * rng.choice([1, 1 / 3], n, p=[0.3, 0.7]),
    ),
    "student": (student(4), lambda rng, n: 2 / np.sqrt(rng.chisquare(4, n))),
}


@pytest.mark.parametrize("name", SCALES)
@pytest.mark.parametrize("r", [-0.2, 0.0, 0.6, 0.97])
def test_the_cells_of_a_pair_match_brute_force(name, r):
    (field, scales), rng, size = SCALES[name], np.random.default_rng(0), 2_000_000
    x = scales(rng, size)[:, None] * rng.multivariate_normal([0, 0], [[1, r], [r, 1]], size)
    levels = field.level(np.log(CHANCES))
    counts = np.bincount(np.searchsorted(levels, x) @ [5, 1], minlength=25).reshape(5, 5)
    ours = size * classes.pair_chances(classes.cell_table(field, levels), np.array([r]))[0]
    seen = counts[*classes.CELLS.T]
    assert (np.abs(ours - seen) < 4 * np.sqrt(seen + 1)).all()


def test_a_pair_and_the_highest_match_the_reference():
    table = classes.cell_table(LAPLACE, np.array([3.0, 4, 5, 6]))
    cells, (a, b) = classes.pair_chances(table, np.array([0.5]))[0], classes.CELLS.T
    assert (cells * (1 + (a != b)))[a > 0].sum() == pytest.approx(7.109005e-03, rel=1e-4)
    points, levels = sobol_normals(4096, 30), np.log(20) + np.arange(4.0)
    for r, expected in {0.8: 9.948603e-02, 0.2: 2.644800e-01}.items():
        given = equicorrelated(30, r), 0 * points, points, np.array([1])
        assert classes.hit_chances(LAPLACE, levels, *given)[0, 0] == pytest.approx(
            expected, rel=0.005
        )


@pytest.mark.parametrize("name", SCALES)
def test_the_numbers_hit_among_the_present_sites_match_brute_force(name):
    (field, scales), rng, size = SCALES[name], np.random.default_rng(1), 1_000_000
    places = rng.uniform(0, 2, 6)
    matrix, levels = np.exp(-np.abs(places[:, None] - places)), field.level(np.log(CHANCES))
    absent = np.where(rng.random((4096, 6)) < [0, 0.2, 0.5, 0.5, 0.9, 0], np.inf, 0)
    x = scales(rng, size)[:, None] * rng.multivariate_normal(np.zeros(6), matrix, size)
    hit = ((x - rng.choice(absent, size))[..., None] > levels).sum(axis=1)
    at_least = np.array([1, 2, 4])
    seen = (hit >= at_least[:, None, None]).sum(axis=1)
    ours = classes.hit_chances(field, levels, matrix, absent, sobol_normals(4096, 6), at_least)
    assert (np.abs(size * ours - seen) < 0.03 * seen + 4 * np.sqrt(seen)).all()
    np.testing.assert_allclose(size * ours[0], seen[0], rtol=0.06)


@pytest.mark.parametrize("shape", [0.63, 4.0, 500.0])
@pytest.mark.parametrize("share", [0.02, 0.97])
def test_the_margin_of_two_regimes_matches_quadrature(shape, share):
    field, x = Regimes(shape, share), np.array([0.01, 0.3, 1.5, 4, 8])
    squares = stats.gamma(shape, scale=2 / shape)
    ends = {"lb": squares.ppf(1e-12), "ub": squares.isf(1e-30)}

    def tail(x):
        return squares.expect(lambda v: stats.norm.sf(x / np.sqrt(v)), epsabs=0, **ends)

    logs = np.log([share * tail(each) + (1 - share) * tail(3 * each) for each in x])
    np.testing.assert_allclose(field.log_survival(x), logs, atol=1e-4)
    np.testing.assert_allclose(field.level(logs), x, rtol=2e-3)


@pytest.mark.parametrize("sites", [1, 3])
def test_the_scale_of_two_regimes_given_a_day_matches_weighted_draws(sites):
    (field, scales), rng, q = SCALES["regimes"], np.random.default_rng(2), 1.5
    prior = scales(rng, 1_000_000)
    weights = prior**-sites * np.exp(-q / prior**2 / 2)
    drawn = field.draw_scale_given(np.full(100_000, q), sites, rng)
    for cut in 0.4, 0.7, 1.5:
        expected = np.average(prior < cut, weights=weights)
        assert np.mean(drawn < cut) == pytest.approx(expected, abs=0.006)
    density = weights.mean() / (2 * np.pi) ** (sites / 2)
    assert np.exp(field.log_kernel(np.array([q]), sites)) == pytest.approx(density, rel=0.005)


@pytest.mark.parametrize("degrees", [3, 8, 60])
def test_a_scale_mixture_is_students_t(degrees):
    field, x = student(degrees), np.array([0.01, 0.7, 3, 12])
    np.testing.assert_allclose(field.log_survival(x), stats.t.logsf(x, degrees), rtol=1e-4)
    np.testing.assert_allclose(field.log_margin_density(x), stats.t.logpdf(x, degrees), atol=1e-3)
    expected = stats.multivariate_t.logpdf(x, shape=equicorrelated(4, 0.5), df=degrees)
    assert field.log_density(equicorrelated(4, 0.5), x[None])[0] == pytest.approx(
        expected, abs=1e-4
    )
    scales = field.draw_scale_given(np.full(50_000, 9.0), 4, np.random.default_rng(0))
    assert np.mean(scales**-2) == pytest.approx((degrees + 4) / (degrees + 9), rel=0.01)


@pytest.mark.parametrize("theta", [0.3, 1.0, 1.8])
def test_the_generalised_weibull_tail_is_a_weibull_with_a_location(theta):
    y, z = -np.log(0.025), np.array([-4.0, 1, 20])
    tail = GeneralisedWeibull(theta, np.log(2), np.log(0.025 / 0.975), -5.0)
    law = stats.weibull_min(1 / theta, -5 - 2 * y / theta, 2 * y ** (1 - theta) / theta)
    np.testing.assert_allclose(tail.log_survival(z), law.logsf(z))
    np.testing.assert_allclose(tail.log_density(z), law.logpdf(z))
