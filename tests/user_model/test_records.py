"""``LaplaceField.records`` as a PyMC variable, against SciPy and the older blocks."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayeslaplace as bl
from studies.simulator import network
from tests.helpers import ISOTROPIC, places_of

QUICK = {"mode": "FAST_COMPILE"}
TREND = 0.004


@pytest.fixture(scope="module")
def gappy():
    return network(5, ISOTROPIC, sites=4, winters=6, rounded=True, missing=0.1)


def written(records, kernel=None, **options):
    with pm.Model() as model:
        data = bl.model_data(records)
        log_scale = 2.6 - 0.0015 * data["inland_km"] + TREND * (data["year"][:, None] - 2003)
        options = {
            "shape": pm.LogNormal("shape", np.log(2), 1e-3),
            "log_scale": log_scale,
        } | options
        options.setdefault("threshold", 0.975)
        bl.LaplaceField(kernel or bl.ExponentialKernel(400.0)).records("gust", data, **options)
    return model


def daily(model, **point):
    terms = model.compile_logp([model["gust"]], sum=False, **QUICK)
    return terms(model.initial_point() | {"shape_log__": np.log(2.0)} | point)[0]


def test_each_days_term_is_the_censored_tail_and_the_copula_of_the_ranks(gappy):
    values, above = gappy.to_numpy(), float(gappy.quantile(0.975))
    years = gappy["time.year"].to_numpy()[:, None]
    scale = np.exp(2.6 - 0.0015 * gappy["inland_km"].to_numpy() + TREND * (years - 2003))
    tail, cut = stats.weibull_min(2, scale=scale), np.floor(above) + 0.5
    chances = np.where(values > cut, tail.sf(values - 0.5) - tail.sf(values + 0.5), tail.cdf(cut))
    margins = np.where(np.isnan(values), 0, np.log(chances)).sum(axis=1)
    x = bl.to_laplace(gappy).to_numpy()
    with pm.Model() as blocks:
        field = bl.LaplaceField(bl.ExponentialKernel(400.0))
        field.marginal_likelihood("x", places_of(gappy), x, np.log(20), points=1024)
    (ranks,) = blocks.compile_logp(sum=False, **QUICK)({})
    ranks -= (x > np.log(20)).any(axis=1) * np.nansum(stats.laplace.logpdf(x), axis=1)
    np.testing.assert_allclose(daily(written(gappy)), margins + ranks, atol=1e-6)


@pytest.mark.parametrize("prior", [None, pm.Weibull.dist(2, 3.0)])
def test_the_latent_form_integrates_to_the_marginal_one(gappy, prior):
    """A Rayleigh prior of another scale is the same field, so the margins must follow it."""
    model, marginal = written(gappy, latent=True, storm_scale=prior), daily(written(gappy))
    events = np.isin(gappy["time"], np.array(model.coords["stormy_day"]))
    logp = model.compile_logp([model["gust"], model["gust_scale"]], sum=False, **QUICK)
    logs, point = np.linspace(-2.5, 3, 40), {"shape_log__": np.log(2.0)}
    each = [logp(point | {"gust_scale_log__": np.full(events.sum(), t)}) for t in logs]
    joint = np.array(
        [terms[events] + prior_terms - marginal[events] for terms, prior_terms in each]
    )
    np.testing.assert_allclose(integrate.trapezoid(np.exp(joint), logs, axis=0), 1, atol=0.01)
    np.testing.assert_allclose(each[0][0][~events], marginal[~events], atol=1e-4)


def test_replicates_have_the_tail_the_dependence_the_rounding_and_the_gaps(gappy):
    draws = pm.draw(written(gappy)["gust"], 40, random_seed=0, **QUICK)
    assert (np.isnan(draws) == gappy.isnull().to_numpy()).all()
    assert not np.nansum(draws % 1)
    years = gappy["time.year"].to_numpy()[:, None]
    scale = np.exp(2.6 - 0.0015 * gappy["inland_km"].to_numpy() + TREND * (years - 2003))
    expected = (stats.weibull_min.sf(26.5, 2, scale=scale) * gappy.notnull()).sum()
    assert (draws > 26).sum() / 40 == pytest.approx(float(expected), rel=0.15)
    both = draws[..., :2].reshape(-1, 2)
    tau = stats.kendalltau(*both[np.isfinite(both).all(axis=1)].T).statistic
    assert tau == pytest.approx(
        np.arcsin(ISOTROPIC.correlation(places_of(gappy))[0, 1]) * 2 / np.pi, abs=0.05
    )


def test_replicates_follow_set_data_to_other_sites_and_days(gappy):
    with written(gappy) as model:
        new = {"places": [[0.0, 0.0], [200.0, 0.0]], "inland_km": [0.0, 200.0]}
        pm.set_data(new, coords={"site": ["a", "b"]})
        pm.set_data({"year": np.full(40_000, 2053)}, coords={"time": np.arange(40_000)})
    values = pm.draw(model["gust"], random_seed=0)
    truth = np.exp(2.6 - 0.0015 * np.array([0, 200]) + 50 * TREND) * np.sqrt(np.log(200))
    np.testing.assert_allclose(np.quantile(values, 0.995, axis=0), truth, rtol=0.03)
    with pytest.raises(ValueError, match="no longer holds the records' own values"):
        bl.Model.from_pymc(model)


def test_other_values_are_not_scored_with_these_ranks(gappy):
    with pytest.raises(ValueError, match="ranks of its own records"):
        pm.logp(written(gappy)["gust"], gappy.to_numpy() + 1).eval(**QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_scale": np.zeros(7)}, r"log_scale has the shape \(7,\)"),
        ({"tail": bl.WeibullTail("1 + x")}, "only the family"),
        ({"tail": bl.ParetoTail()}, "shape, log_scale, rate"),
        ({"threshold": 25}, "quantile level"),
        ({"storm_scale": 1.0}, "one scalar prior"),
    ],
)
def test_bad_arguments_are_refused(gappy, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        written(gappy, **options)


def test_what_cannot_be_calibrated_is_refused_by_name(gappy):
    two = 0.5 * bl.ExponentialKernel(400.0) + 0.5 * bl.ExponentialKernel(20.0)
    with pytest.raises(ValueError, match="one correlation family"):
        bl.Model.from_pymc(written(gappy, two))
    with written(gappy, latent=True) as model:
        pm.Deterministic("strongest", model["gust_scale"].max())
    with pytest.raises(ValueError, match="strongest depends on"):
        bl.Model.from_pymc(model)
    with pytest.raises(ValueError, match="decides threshold"):
        bl.Model.from_pymc(written(gappy), threshold=0.9)
    with pytest.raises(ValueError, match="exactly one variable"):
        bl.Model.from_pymc(pm.Model())


@pytest.mark.parametrize(
    "kernel",
    [
        pm.gp.cov.Exponential(2, 100.0),
        pm.gp.cov.Matern12(2, 100.0),
        pm.gp.cov.Matern32(2, 100.0),
        pm.gp.cov.Matern52(2, 100.0),
        pm.gp.cov.ExpQuad(2, 100.0),
        bl.StableKernel(200.0, 1.3, ratio=2.0, bearing=30.0, nugget=0.1),
    ],
)
def test_a_kernel_becomes_the_family_with_its_matrix(gappy, kernel):
    spec = bl.Model.from_pymc(written(gappy, kernel), field="laplace")._spec
    (kind,) = spec.weather(spec.layout.field.recall({})).kinds
    theirs = kernel(places_of(gappy)).eval(**QUICK)
    np.testing.assert_allclose(kind.correlation.among(spec.places), theirs, atol=1e-6)


def test_a_fixed_prior_for_the_storm_scale_becomes_the_field(gappy):
    spec = bl.Model.from_pymc(written(gappy, storm_scale=pm.Weibull.dist(2, np.sqrt(2))))._spec
    field, x = spec.options.spatial.field.at({}), np.array([1.0, 4.0, 9.0])
    np.testing.assert_allclose(field.log_survival(x), stats.laplace.logsf(x), atol=1e-3)
    np.testing.assert_allclose(field.residual_coefficient(x), x**-0.5, atol=1e-3)
