"""Ordinary PyMC and ArviZ moves that must not give a wrong answer in silence."""

import pickle

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.inference.diagnostics import convergence_problems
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


def test_data_added_to_the_pymc_model_are_not_ignored(records):
    model = model_of(records)
    with model.pymc:
        pm.Normal("expert", model.pymc["weibull_shape"], 0.1, observed=1.5)
    with pytest.raises(ValueError, match="would ignore expert"):
        model.fit()


def test_the_greatest_tree_depth_is_warned_of(fit):
    tree = fit.idata.copy(deep=True)
    assert not convergence_problems(tree, ["range_km"])
    tree["sample_stats"]["maxdepth_reached"][:, :50] = True
    assert "10% of the draws stopped" in convergence_problems(tree, ["range_km"])[0]
