"""A model of one's own, fitted to simulated records whose truth is known."""

import pickle

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.data.records import site_table
from bayeslaplace.inference.posterior import Posterior
from bayeslaplace.predict.sites import resolve
from studies.simulator import as_sites, network
from tests.helpers import AS_IN_THE_PAPER, ISOTROPIC, assert_recovers, model_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
TREND, PLACES = 0.006, np.array([[40.0, 120.0], [200.0, 60.0]])
NEW, RUN = as_sites(PLACES, "g"), {"seed": 1, "chains": 2, "draws": 400, "progressbar": False}


@pytest.fixture(scope="module")
def rising():
    records = network(6, ISOTROPIC, sites=7, missing=0.05)
    return records * np.exp(TREND * (records["time.year"] - 2010))


def hierarchical(records, centre=2010):
    with pm.Model() as model:
        data = bl.model_data(records)
        exposure = pm.HalfNormal("exposure_sd", 0.05) * pm.Normal("exposure", dims="site")
        inland = pm.Normal("per_km", 0, 0.005) * data["inland_km"]
        trend = pm.Normal("trend", 0, 0.01) * (data["year"] - centre)
        log_scale = pm.Normal("level", 2.5, 0.5) + inland + exposure + trend[:, None]
        field = bl.LaplaceField(bl.ExponentialKernel(pm.LogNormal("range_km", 6, 1)))
        shape = pm.LogNormal("shape", 0.7, 0.3)
        field.records("gust", data, shape=shape, log_scale=log_scale, threshold=0.975)
    return model


@pytest.fixture(scope="module")
def own(rising):
    return hierarchical(rising)


@pytest.fixture(scope="module")
def own_fit(own):
    return bl.Model.from_pymc(own, **AS_IN_THE_PAPER).fit(**RUN, method="map", target_accept=0.95)


def test_it_recovers_the_truth_under_the_users_names(own_fit):
    truth = {"shape": 2.0, "level": 2.6, "per_km": -0.0015, "trend": TREND, "range_km": 400}
    assert_recovers(own_fit, truth)
    assert not [name for name in own_fit.summary().index if "::" in name]
    assert own_fit.idata.posterior["storm_scale"].notnull().all()


def test_levels_are_those_of_the_users_expressions(own_fit, rising):
    draws = own_fit.idata.posterior.to_dataset().stack(sample=["chain", "draw"])
    rarity = np.log(100 * own_fit.records_per_year) ** (1 / draws["shape"])

    def by_hand(sites, year):
        shared = draws["level"] + draws["per_km"] * sites["inland_km"]
        return (np.exp(shared + draws["trend"] * (year - 2010)) * rarity).transpose("sample", ...)

    exposure = np.exp(draws["exposure_sd"] * draws["exposure"]).transpose("sample", ...)
    for year in (2005, 2040):
        found = own_fit.return_levels(100, when={"year": year}, per="day")[:, 0]
        np.testing.assert_allclose(found, by_hand(rising, year) * exposure, rtol=1e-6)
    new = own_fit.return_levels(100, NEW, when={"year": 2040}, per="day")[:, 0].to_numpy()
    fresh = np.log(new / by_hand(NEW, 2040).to_numpy()) / draws["exposure_sd"].to_numpy()[:, None]
    np.testing.assert_allclose([fresh.mean(), fresh.std()], [0, 1], atol=0.1)
    truth = ISOTROPIC.site_level(PLACES, 100) * np.exp(30 * TREND)
    assert (np.abs(new.mean(axis=0) - truth) < 3 * new.std(axis=0)).all()


def test_it_predicts_checks_and_compares_like_any_fit(own_fit, rising, fit):
    site = own_fit.return_levels(50, draws=10, per="day").max("site")
    areal = own_fit.areal_return_levels(50, draws=10, per="day")
    assert ((site - 3 * areal["mc_error"] < areal) & (areal < 1.2 * site)).all()
    # One new site is far the windier. Each call draws its exposure afresh.
    site = own_fit.return_levels(50, NEW, draws=40, per="day").max("site").mean()
    areal = own_fit.areal_return_levels(50, NEW, draws=40, mc_samples=200, per="day").mean()
    assert float(areal) == pytest.approx(float(site), rel=0.02)
    day = rising.isel(time=int(rising.mean("site").argmax("time")))
    assert own_fit.simulate(NEW, day, draws=10, seed=0).median() > rising.quantile(0.9)
    assert own_fit.check(draws=100)["passed"].all()
    plain = model_of(rising, bl.WeibullTail()).fit(**RUN, method="map")
    table = bl.compare({"own": own_fit, "plain": plain}, part="margins")
    assert table["verdict"].to_dict() == {"own": "best", "plain": "worse"}


def test_the_backtest_refits_it_and_hides_its_stations(own_fit):
    table = own_fit.backtest()
    assert "hidden stations, inside 90%" in table.index
    assert table["passed"].dropna().mean() > 0.8


def test_saved_it_serves_the_stations_and_with_its_model_new_sites(own_fit, rising, tmp_path):
    own_fit.save(path := tmp_path / "own.nc")
    alone, when = bl.load(path), {"year": 2005}
    xr.testing.assert_allclose(
        alone.return_levels(50, when=when), own_fit.return_levels(50, when=when)
    )
    for beyond in ({"at": NEW}, {"when": {"year": 2050}}):
        with pytest.raises(ValueError, match=r"bl.load\(path, model=your_model\)"):
            alone.return_levels(50, **beyond)
    levels = own_fit.return_levels(50, NEW)
    for again in bl.load(path, model=hierarchical(rising)), pickle.loads(pickle.dumps(own_fit)):
        xr.testing.assert_allclose(again.return_levels(50, NEW), levels)
    with pytest.raises(ValueError, match="another tail at the stations"):
        bl.load(path, model=hierarchical(rising, centre=2000))


def test_predictions_follow_edits_of_the_users_variables(own_fit):
    edited = pickle.loads(pickle.dumps(own_fit))
    edited.idata["posterior"]["level"] += np.log(2)
    np.testing.assert_allclose(edited.return_levels(100), 2 * own_fit.return_levels(100), rtol=1e-6)


def test_pymc_draws_replicates_from_the_fit(own, own_fit):
    few = own_fit.idata.isel(draw=slice(2), missing_dims="ignore")
    options = {"random_seed": 0, "progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    drawn = pm.sample_posterior_predictive(few, own, **options).posterior_predictive["gust"]
    seen = own_fit.idata.observed_data["gust"]
    assert float(drawn.quantile(0.99)) == pytest.approx(float(seen.quantile(0.99)), rel=0.05)


def expressions_of(records, log_scale):
    with pm.Model() as model:
        data = bl.model_data(records)
        field = bl.LaplaceField(bl.ExponentialKernel(400.0))
        field.records("gust", data, shape=2.0, log_scale=log_scale(data), threshold=0.975)
    built = bl.Model.from_pymc(model, **AS_IN_THE_PAPER)
    prior = built.sample_prior(draws=300, seed=0)["prior"].to_dataset().drop_vars("return_level")
    tree = xr.DataTree.from_dict({"posterior": prior})
    return bl.Fit(Posterior(built._spec, tree, "map", ()))


def test_a_latent_process_is_kriged_and_its_trend_may_differ_by_site(rising):
    def log_scale(data):
        gp = pm.gp.Latent(cov_func=0.1**2 * pm.gp.cov.Matern32(2, 100.0))
        surface = gp.prior("surface", data["places"])
        return 2.5 + surface * (1 + 0.05 * (data["year"][:, None] - 2010))

    prior = expressions_of(rising[:1500], log_scale)
    beside = as_sites(np.array([[float(rising["x"][0]) + 0.5, float(rising["y"][0])]]), "g")
    for when in (None, {"year": 2030}):
        at_station = np.log(prior.return_levels(100, when=when, per="day")[:, 0, 0])
        near = np.log(prior.return_levels(100, beside, when=when, per="day")[:, 0, 0])
        assert np.abs(near - at_station).max() < 0.1 * at_station.std()


@pytest.mark.parametrize("name", ["exposure", "level"])
def test_a_potential_is_never_ignored(rising, name):
    with hierarchical(rising[:1500]) as own:
        pm.Potential("narrow", -(own[name] ** 2).sum() / 100)
    model = bl.Model.from_pymc(own, **AS_IN_THE_PAPER)
    with pytest.raises(ValueError, match="holds potentials: narrow"):
        model.sample_prior()
    expressions = model._spec.terms.expressions
    draws, rng = expressions.prior_draws(2, np.random.default_rng(0)), np.random.default_rng(1)
    new, days = resolve(site_table(NEW), model._spec), [model._spec.terms.days.take([0])]
    if name == "exposure":
        with pytest.raises(ValueError, match="'narrow' is part of the prior of exposure"):
            expressions.linked(draws, new, days, rng)
    else:
        assert np.isfinite(expressions.linked(draws, new, days, rng)["scale"]).all()


def test_an_expression_that_other_sites_would_move_is_refused_there(rising):
    def log_scale(data):
        return 2.5 + pm.Normal("slope", 0, 0.002) * (data["x"] - data["x"].mean())

    with pytest.raises(ValueError, match=r"as x - x.mean\(\) would"):
        expressions_of(rising[:1500], log_scale).return_levels(100, NEW)


def test_the_papers_model_as_a_user_model_has_the_posterior_of_model(records, fit):
    import paper

    with pm.Model() as own:
        paper.add_model(records, "inland_km", bl.Exponential())
    ours, theirs = bl.Model.from_pymc(own, **AS_IN_THE_PAPER).fit(**RUN | {"draws": 1000}), fit
    for each in (lambda f: f.idata.posterior["range_km"], lambda f: f.return_levels(100)[:, 0, 0]):
        a, b = each(ours), each(theirs)
        assert float(a.mean()) == pytest.approx(float(b.mean()), abs=0.2 * float(b.std()))
        assert float(a.std()) == pytest.approx(float(b.std()), rel=0.15)


def test_a_winter_picked_by_a_plain_index_survives_when_and_winters_are_resampled(rising):
    records = rising[:1640].assign_coords(winter=("time", np.arange(1640) // 183))

    def levels(index):
        def log_scale(data):
            wave = pm.Normal("wave", 0, 0.05) * np.cos(2 * np.pi * data["year_phase"])
            trend = pm.Normal("trend", 0, 0.01) * (data["year"] - 2004)
            return (2.5 + pm.Normal("w", 0, 0.08, shape=9)[index(data)] + trend + wave)[:, None]

        return expressions_of(records, log_scale).return_levels(100, when={"year": 2050}, draws=30)

    by_data, plain = levels(lambda data: data["winter"]), levels(lambda _: records["winter"].values)
    np.testing.assert_allclose(plain.mean(), by_data.mean(), rtol=0.005)
    assert np.abs(plain / by_data - 1).max() < 0.04
    prior = expressions_of(
        records, lambda d: 2.5 + pm.Normal("w", 0, 0.1, shape=9)[d["winter"], None]
    )
    prior.idata["posterior"]["w"][:] = np.linspace(-0.1, 0.1, 9)
    assert 0.005 < np.log(prior.return_levels(100, per="day")[:, 0, 0]).std() < 0.05
    with pytest.raises(ValueError, match="picks an effect by winter"):
        prior.return_levels(100, when={"winter": -1})


def test_when_reaches_what_the_records_never_show(rising):
    def log_scale(data):
        hinge = pm.math.maximum(data["year"] - 2020, 0)[:, None]
        return pm.Normal("level", 2.5, 0.1) + pm.Normal("rise", 0.005, 1e-6) * hinge

    prior = expressions_of(rising[:1500], log_scale)
    ratio = prior.return_levels(100, when={"year": 2080}) / prior.return_levels(100)
    np.testing.assert_allclose(ratio, np.exp(0.3), rtol=1e-3)


def test_what_the_fitted_model_cannot_follow_is_refused(own_fit, own, rising, tmp_path):
    with pytest.raises(ValueError, match="inland_km differs from the records'"):
        own_fit.return_levels(100, rising.assign_coords(inland_km=rising["inland_km"] * 0))
    with pytest.raises(ValueError, match="so change that one"):
        bl.Model.from_pymc(own).pymc = own
    own_fit.save(tmp_path / "own.nc")
    with hierarchical(rising) as other:
        pm.Potential("more", -(other["trend"] ** 2))
    with pytest.raises(ValueError, match="other priors"):
        bl.load(tmp_path / "own.nc", model=other)


def test_a_named_model_with_gaps_in_a_covariate_of_site_and_day_works(rising):
    records = rising[:1500]
    records = records.assign_coords(height=(records * 0 + np.arange(1500)[:, None] // 800).variable)
    with pm.Model("wind") as model:
        data = bl.model_data(records)
        log_scale = 2.5 + pm.Normal("per_m", 0, 0.1) * data["height"]
        bl.LaplaceField(bl.ExponentialKernel(400.0)).records(
            "gust", data, shape=2, log_scale=log_scale
        )
    assert bl.Model.from_pymc(model)._spec.covariates_of_days == {"height"}
