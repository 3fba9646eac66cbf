"""Ordinary PyMC and ArviZ moves that must not give a wrong answer in silence."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.inference.diagnostics import convergence_problems
from studies.simulator import Truth, network
from tests.helpers import model_of, places_of


def field_model(records, y):
    with pm.Model() as model:
        field = bl.LaplaceField(bl.ExponentialKernel(pm.LogNormal("range_km", 6, 1)))
        field.marginal_likelihood("field", places_of(records), y, np.log(20), points=64)
    return model


def test_a_mask_marks_gaps_and_they_are_stored_as_gaps(records):
    y = bl.to_laplace(records[:400]).to_numpy()
    gaps = np.random.default_rng(0).random(y.shape) < 0.2
    forms = np.where(gaps, np.nan, y), np.ma.masked_array(np.where(gaps, 99, y), gaps)
    models = [field_model(records, form) for form in forms]
    heights = [m.compile_logp(mode="FAST_COMPILE")(m.initial_point()) for m in models]
    assert np.isfinite(heights[0])
    assert heights[0] == heights[1]
    tree = pm.sample_prior_predictive(1, models[1], compile_kwargs={"mode": "FAST_COMPILE"})
    np.testing.assert_array_equal(tree.observed_data["field"].isnull(), gaps)


def test_raw_gusts_and_a_range_per_site_are_caught(records):
    with pytest.warns(bl.BayesLaplaceWarning, match="bl.to_laplace"):
        field_model(records, records[:400])
    with pytest.raises(ValueError, match="range_km must be one number"):
        bl.MaternKernel(np.full(10, 300.0), 0.5)


def test_predictions_follow_an_edited_posterior_and_a_fit_can_be_pickled(fit):
    own = pickle.loads(pickle.dumps(fit))
    before = own.return_levels(100)
    xr.testing.assert_equal(before, fit.return_levels(100))
    own.idata["posterior"]["weibull_log_scale"][..., 0] += np.log(2)
    np.testing.assert_allclose(own.return_levels(100), 2 * before)
    own.idata["posterior"] = own.idata["posterior"].isel(chain=[0], draw=slice(7))
    np.testing.assert_allclose(own.return_levels(100), 2 * before[:7])


QUICK = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def model(records):
    return model_of(records)


def test_a_new_deterministic_is_worked_out_from_the_posterior(records, fit):
    with model_of(records).pymc as own:
        pm.Deterministic("twice", 2 * own["weibull_shape"])
        few = fit.idata.isel(draw=slice(3), missing_dims="ignore")
        tree = pm.sample_posterior_predictive(
            few, var_names=["twice", "records"], random_seed=0, progressbar=False, **QUICK
        )
    drawn = tree.posterior_predictive
    np.testing.assert_allclose(drawn["twice"], 2 * few.posterior["weibull_shape"])
    assert float((drawn["records"] > records.quantile(0.99)).mean()) == pytest.approx(0.01, rel=0.3)


def test_the_model_has_one_observed_variable_with_prior_draws_and_a_likelihood(model, records, fit):
    assert [rv.name for rv in model.pymc.observed_RVs] == ["records"]
    assert not model.pymc.potentials
    prior = pm.sample_prior_predictive(2, model.pymc, random_seed=0, **QUICK)
    assert prior.prior_predictive["records"].shape == (1, 2, *records.shape)
    few = fit.idata.isel(draw=slice(2), missing_dims="ignore")
    pm.compute_log_likelihood(few, model=model.pymc, progressbar=False, **QUICK)
    assert few.log_likelihood["records"].dims == ("chain", "draw")


def test_an_intervention_reaches_the_likelihood(model):
    def height(range_km):
        changed = pm.do(model.pymc, {"range_km": range_km})
        point = changed.initial_point()
        return changed.compile_logp([changed["records"]], mode="FAST_COMPILE")(point)

    assert height(400.0) > height(5.0) + 100


def test_fit_samples_what_the_pymc_model_holds(records, fit):
    model = model_of(records)
    before = fit.idata.posterior["weibull_shape"]
    mean, sd = float(before.mean()), float(before.std())
    model.pymc = pm.do(model.pymc, {"range_km": 400.0})
    with model.pymc:
        pm.Normal("expert", model.pymc["weibull_shape"], sd, observed=mean + 2 * sd)
        pm.Deterministic("half", model.pymc["weibull_shape"] / 2)
    changed = model.fit(seed=1, chains=2, draws=500, progressbar=False)
    after = changed.idata.posterior
    assert (after["range_km"] == 400).all()
    assert float(after["weibull_shape"].mean()) == pytest.approx(mean + sd, abs=0.4 * sd)
    assert float(after["weibull_shape"].std()) == pytest.approx(sd / np.sqrt(2), rel=0.25)
    assert "half" in changed.summary().index
    assert changed.return_levels(100).mean() < fit.return_levels(100).mean()
    with pytest.raises(ValueError, match=r"changed model\.pymc"):
        pickle.loads(pickle.dumps(changed)).to_arviz()


def test_the_bearing_of_the_pymc_model_does_not_wrap():
    records = network(4, Truth(ratio=2.0, bearing=90.0), sites=10)
    model = model_of(records, correlation=bl.Exponential(anisotropic=True), inference="pairs").pymc
    bearing = model.replace_rvs_by_values([model["anisotropy_bearing"]])[0]
    raw = model.rvs_to_values[model["anisotropy_raw"]]
    for degrees in (70, 89, 91, 110):
        angle = np.radians(2 * degrees)
        found = bearing.eval(
            {raw: 0.7 * np.array([np.cos(angle), np.sin(angle)])}, mode="FAST_COMPILE"
        )
        assert found == pytest.approx(degrees, abs=1e-3)


def test_arviz_checks_priors_and_predictions(fit):
    tree = fit.to_arviz(draws=200)
    sensitivity = az.psense_summary(tree)
    assert (sensitivity["prior"] < 0.05).all()
    assert (sensitivity["likelihood"] > 0.05).all()
    assert tree.log_prior.sizes["draw"] == fit.idata.posterior.sizes["draw"]
    seen, prior, replicates = (
        tree[group]["highest"]
        for group in ("observed_data", "prior_predictive", "posterior_predictive")
    )
    assert stats.kstest((replicates < seen).mean(["chain", "draw"]), "uniform").pvalue > 0.001
    assert prior.median("block").std() > 3 * replicates.median("block").std()
    with pytest.raises(TypeError, match="compute ELPD"):
        az.compare({"one": tree, "other": tree})
    for plot in (az.plot_prior_posterior, az.plot_ppc_pit):
        assert plot(tree, backend="none").viz.children
    assert {"lp", "tree_depth", "acceptance_rate", "energy"} <= set(fit.idata.sample_stats)


@pytest.mark.parametrize("done", [0, 30])
def test_an_interrupt_of_pymcs_sampler_stays_an_interrupt(records, monkeypatch, done):
    def interrupt(trace, draw):
        if draw.draw_idx >= done:
            raise KeyboardInterrupt

    sample = pm.sample
    monkeypatch.setattr(pm, "sample", lambda *a, **k: sample(*a, callback=interrupt, **QUICK, **k))
    with pytest.raises(KeyboardInterrupt):
        model_of(records[:1500, :1], bl.WeibullTail()).fit(
            nuts_sampler="pymc", draws=50, tune=20, chains=2, cores=1, seed=0, progressbar=False
        )


def test_the_greatest_tree_depth_is_warned_of(fit):
    tree = fit.idata.copy(deep=True)
    assert not convergence_problems(tree, ["range_km"])
    tree["sample_stats"]["reached_max_treedepth"][:, ::10] = True
    assert "10% of the draws stopped" in convergence_problems(tree, ["range_km"])[0]


def test_a_conditional_follows_set_data_to_more_sites(records):
    places, y = places_of(records), bl.to_laplace(records[:50]).to_numpy()
    with pm.Model():
        field = bl.LaplaceField(bl.ExponentialKernel(400.0))
        between = field.conditional(
            "between", pm.Data("new", places[:1] + 5), {"X": places, "y": y}
        )
        pm.set_data({"new": places[2:5] + 1e-4})
    np.testing.assert_allclose(
        pm.draw(between, random_seed=0, mode="FAST_COMPILE"), y[:, 2:5], atol=0.02
    )


def test_the_recommended_model_follows_interventions_on_its_spreads_and_serves_arviz(records):
    model = bl.Model.recommended(records[:1500, :5])
    whole, model.pymc = model.pymc, pm.do(model.pymc, {"exposure_sd": 1e-4, "site_effect_sd": 1e-4})
    assert model.fit(seed=1, method="map", draws=20).idata.posterior["site_effect"].std() < 1e-3
    model.pymc = whole
    tree = model.fit(seed=1, method="map", chains=2, draws=20).to_arviz(draws=10)
    assert np.isfinite(tree.log_likelihood["records"]).all()
    assert tree.prior_predictive["highest"].sizes["draw"] == 10
