import numpy as np
import pytest
from scipy import stats

from bayeslaplace.maths import tail_theory
from bayeslaplace.maths.correlation import exponential, matern
from bayeslaplace.maths.correlation_matrix import Correlation
from bayeslaplace.maths.fields import GAUSSIAN, LAPLACE
from bayeslaplace.maths.quadrature import gauss_rule
from bayeslaplace.maths.simulation import draw_field
from bayeslaplace.maths.vecchia import vecchia_transform
from tests.helpers import brute_force_laplace, equicorrelated


def test_conditional_draws_match_rejection_sampling():
    rng, correlation = np.random.default_rng(0), Correlation(exponential, 100)
    places, known = np.array([[0.0, 0], [60, 0], [20, 30]]), np.array([2.0, 0.5])
    x = brute_force_laplace(correlation.among(places), 4_000_000, rng)
    kept = x[(np.abs(x[:, :2] - known) < 0.1).all(axis=1), 2]
    ours = draw_field(LAPLACE, correlation, places[2:], 20_000, rng, places[:2], known)[:, 0]
    assert len(kept) > 1500
    assert stats.ks_2samp(ours, kept).pvalue > 0.001


@pytest.mark.parametrize("smoothness", [0.2, 1.0])
def test_tabulated_correlation_is_the_direct_one(smoothness):
    places = np.random.default_rng(0).uniform(0, 300, (80, 2))
    correlation = Correlation(lambda h: matern(h, smoothness), 2000, 1.5, 60, 0.1)
    direct = np.vstack([correlation.between(place[None], places) for place in places])
    np.testing.assert_allclose(correlation.between(places, places), direct, atol=1e-7)


@pytest.mark.parametrize(
    "correlation",
    [
        Correlation(lambda h: matern(h, 0.2), 20_000, 1.5, 60),
        Correlation(exponential, 100),
        Correlation(lambda h: matern(h, 1.5), 40, is_rough=False),
        Correlation(exponential, 400, nugget=0.1),
    ],
)
def test_vecchia_has_nearly_the_exact_covariance(correlation):
    places = 5.0 * np.mgrid[:45, :45].reshape(2, -1).T
    root = vecchia_transform(correlation, places, np.eye(len(places)))
    ours, exact = root.T @ root, correlation.among(places)
    assert np.abs(ours - exact).max() < 0.03
    first, second = np.triu_indices(len(places), 1)
    variogram = (ours[first, first] + ours[second, second]) / 2 - ours[first, second]
    assert np.abs(variogram / (1 - exact[first, second]) - 1).mean() < 0.02


def test_gauss_rule_reproduces_steep_averages():
    values = np.random.default_rng(0).normal(0, 0.2, (2, 500))
    values[1] = np.sign(values[1])  # fewer distinct values than nodes
    nodes, weights = gauss_rule(values, np.full(500, 1 / 500), 10)
    np.testing.assert_allclose(
        (weights * np.exp(8 * nodes)).sum(1), np.exp(8 * values).mean(1), rtol=1e-6
    )


def test_tail_correlation_matches_reference_and_scipy():
    quantile = 1 - 0.5 * np.exp(-3)
    laplace = tail_theory.tail_correlation(LAPLACE, np.array(0.5), quantile)
    assert laplace == pytest.approx(7.109005e-03 / (1 - quantile), rel=1e-4)
    both = stats.multivariate_normal(cov=equicorrelated(2, 0.8), seed=0).cdf(
        [stats.norm.ppf(0.01)] * 2
    )
    assert tail_theory.tail_correlation(GAUSSIAN, np.array(0.8), 0.99) == pytest.approx(
        both / 0.01, rel=1e-3
    )


def test_joint_residual_coefficient_minds_its_proviso():
    assert tail_theory.joint_residual_coefficient(LAPLACE, equicorrelated(5, 0.5)) == pytest.approx(
        np.sqrt(3 / 5)
    )
    # The middle site exceeds whenever the outer two do, so it adds nothing.
    scale = np.array([[1, 0.8, 0.3], [0.8, 1, 0.8], [0.3, 0.8, 1]])
    assert np.linalg.solve(scale, np.ones(3)).min() < 0
    assert tail_theory.joint_residual_coefficient(LAPLACE, scale) == pytest.approx(np.sqrt(1.3 / 2))


@pytest.mark.parametrize("kind", ["max", "min", "sum"])
def test_decay_rates_are_the_slopes_far_in_the_tail(kind):
    from bayeslaplace import exceedance_probability

    scale = equicorrelated(3, 0.4)
    low, high = (float(exceedance_probability(scale, [u] * 3, kind)) for u in (150, 160))
    assert np.log(low / high) / 10 == pytest.approx(
        tail_theory.decay_rate(LAPLACE, scale, kind), rel=0.01
    )
