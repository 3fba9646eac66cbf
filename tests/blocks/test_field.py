import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import bayeslaplace as bl
from tests.helpers import brute_force_laplace, central_difference

PYTHON = {"mode": "FAST_COMPILE"}
PLACES = np.random.default_rng(3).uniform(0, 100, (6, 2))
SCALE = np.exp(-cdist(PLACES, PLACES) / 120)
DAYS = brute_force_laplace(SCALE, 60, np.random.default_rng(4))
SAMPLING = {"chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


@pytest.mark.parametrize("kernel", [bl.MaternKernel, bl.StableKernel])
def test_censored_likelihood_has_true_gradients(kernel):
    gappy = np.where(np.random.default_rng(1).random(DAYS.shape) < 0.2, np.nan, DAYS)
    with pm.Model() as model:
        p = pm.Flat("p", shape=4)
        field = bl.LaplaceField(kernel(100 * p[0], p[1], ratio=p[2], bearing=100 * p[3]))
        field.marginal_likelihood("x", PLACES, gappy, threshold=1.5)
    logp, point = model.compile_logp(**PYTHON), np.array([1.1, 0.4, 1.5, 0.6])
    np.testing.assert_allclose(
        model.compile_dlogp(**PYTHON)({"p": point}),
        central_difference(lambda p: logp({"p": p}), point),
        rtol=1e-5,
    )


def test_calm_days_give_the_probability_of_calm_and_others_their_density():
    with pm.Model() as model:
        field = bl.LaplaceField(pm.gp.cov.Matern12(2, ls=120), jitter=0)
        field.marginal_likelihood("x", PLACES, DAYS, threshold=2)
    (daily,) = model.compile_logp(sum=False, **PYTHON)({})
    stormy = DAYS.max(axis=1) > 2
    calm = 1 - float(bl.exceedance_probability(SCALE, 2, rtol=0.002))
    np.testing.assert_allclose(np.exp(daily[~stormy]), calm, atol=0.002)
    density = pm.logp(bl.MvLaplace.dist(field.cov_func(PLACES)), DAYS[stormy]).eval(**PYTHON)
    np.testing.assert_allclose(daily[stormy], density)


def test_explicit_and_marginal_fields_give_one_posterior():
    draws = []
    for explicit in (True, False):
        with pm.Model():
            kernel = bl.MaternKernel(pm.LogNormal("range", 5, 1), pm.LogNormal("nu", -0.7, 0.5))
            if explicit:
                bl.LaplaceField(kernel).prior("x", PLACES, observed=DAYS)
            else:
                bl.LaplaceField(kernel).marginal_likelihood("x", PLACES, DAYS)
            posterior = pm.sample(1000, tune=500, nuts_sampler="nutpie", **SAMPLING).posterior
        draws.append(np.log(posterior.to_dataset()[["range", "nu"]]))
    for statistic, method in (("mean", "mean"), ("std", "sd")):
        first, second = (getattr(d, statistic)().to_dataarray() for d in draws)
        errors = [az.mcse(d, method=method).to_dataarray() for d in draws]
        assert (abs(first - second) < 3.5 * np.hypot(*errors)).all()


@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_censored_field_samples_and_predicts(sampler):
    days = brute_force_laplace(SCALE, 600, np.random.default_rng(5))
    with pm.Model(coords={"day": range(600), "site": range(6)}):
        field = bl.LaplaceField(bl.ExponentialKernel(pm.LogNormal("range", 4, 2)))
        field.marginal_likelihood("x", PLACES, days, 2.0, dims=("day", "site"))
        idata = pm.sample(200, tune=200, nuts_sampler=sampler, **SAMPLING)
        field.conditional("new", PLACES[:2] + 1e-4)
        predicted = pm.sample_posterior_predictive(
            idata.sel(draw=[0, 1]), var_names=["x", "new"], random_seed=1, progressbar=False
        ).posterior_predictive
        prior = pm.sample_prior_predictive(3, var_names=["x"], random_seed=1).prior_predictive
    assert abs(idata.posterior["range"].mean() - 120) < 3 * idata.posterior["range"].std() < 50
    assert predicted["x"].shape == (2, 2, 600, 6)
    assert prior["x"].shape == (1, 3, 600, 6)
    np.testing.assert_allclose(predicted["new"][0, 0], days[:, :2], atol=0.05)


def test_prior_and_its_conditional_are_one_laplace_field():
    with pm.Model():
        field = bl.LaplaceField(bl.ExponentialKernel(120))
        old, new = field.prior("f", PLACES[:4], days=30_000), field.conditional("g", PLACES[4:])
    both = np.hstack(pm.draw([old, new], random_seed=1, **PYTHON))
    assert stats.kstest(both.sum(axis=1) / np.sqrt(SCALE.sum()), "laplace").pvalue > 0.001
    np.testing.assert_allclose(np.cov(both.T), 2 * SCALE, atol=0.1)


def test_conditional_draws_follow_the_conditional_density():
    known = np.array([4.0, np.nan, 1.0])
    field, grid = bl.LaplaceField(bl.ExponentialKernel(120)), np.linspace(-15, 20, 1401)
    with pm.Model():
        given = {"X": PLACES[:3], "y": np.tile(known, (1401, 1))}
        new = field.conditional("new", PLACES[3:4], given=given)
    cdf = np.exp(pm.logp(new, grid[:, None]).eval(**PYTHON)).cumsum() * 0.025
    draws = pm.draw(new, 5, random_seed=2, **PYTHON).ravel()
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    assert stats.kstest(draws, lambda x: np.interp(x, grid + 0.0125, cdf)).pvalue > 0.001
