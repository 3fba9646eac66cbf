import dataclasses
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from threadpoolctl import threadpool_info

import bayeslaplace as bl
from bayeslaplace.inference import fitting
from bayeslaplace.inference.likelihoods import likelihood_of
from bayeslaplace.inference.reuse import Computation
from studies.simulator import Truth, network
from tests.helpers import (
    ISOTROPIC,
    assert_recovers,
    central_difference,
    known_values,
    model_of,
    quick_fit,
)


def test_the_default_fit_converges_on_the_truth(fit):
    assert_recovers(fit, known_values())
    assert fit.warnings == []
    assert fit.idata.posterior["weibull_log_scale"].dims == ("chain", "draw", "term")
    assert fit.idata.posterior["storm_scale"].dims == ("chain", "draw", "time")
    assert "weibull_shape" in repr(fit)


def test_draws_that_are_not_numbers_are_an_error(records, monkeypatch):
    sampled = fitting._sampled

    def lost(*arguments):
        trace = sampled(*arguments)
        trace.values["range_km_raw"] = np.append(np.nan, trace.values["range_km_raw"][1:])
        return trace

    monkeypatch.setattr(fitting, "_sampled", lost)
    with pytest.raises(ValueError, match="some draws of range_km are not numbers"):
        quick_fit(records)


def test_the_number_of_cores_changes_no_draw(records, monkeypatch):
    monkeypatch.setattr("bayeslaplace.inference.likelihoods.two_stage._VALUES_WORTH_THREADS", 0)
    one, three = (model_of(records).fit(seed=1, method="map", draws=20, cores=n) for n in (1, 3))
    xr.testing.assert_equal(one.idata.posterior, three.idata.posterior)
    with pytest.raises(ValueError, match="cores"):
        model_of(records).fit(cores=0)


def test_freshly_compiled_code_gives_the_draws_of_cached_code(tmp_path):
    script = (
        "from studies.simulator import network; from tests.helpers import model_of\n"
        "model = model_of(network(1, sites=3), inference='pairs')\n"
        "fit = model.fit(seed=1, chains=1, draws=20, tune=20, progressbar=False)\n"
        "print(fit.idata.posterior['weibull_shape'].values[0, :5].tolist())"
    )
    options = {
        "env": os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"},
        "cwd": Path(__file__).parents[2],
        "text": True,
    }
    fresh, cached = (
        subprocess.check_output([sys.executable, "-c", script], **options) for _ in range(2)
    )
    assert fresh.count(",") == 4
    assert fresh == cached


@pytest.mark.filterwarnings("ignore:The chains disagree")
def test_a_seed_repeats_and_a_short_run_is_warned_of(records):
    with pytest.warns(bl.BayesLaplaceWarning, match="effective draws"):
        one, same, other = (
            model_of(records).fit(seed=seed, draws=30, tune=30, chains=2, progressbar=False)
            for seed in (4, 4, 5)
        )
    xr.testing.assert_equal(one.idata.posterior, same.idata.posterior)
    assert not one.idata.posterior["range_km"].equals(other.idata.posterior["range_km"])
    assert any("effective draws" in note for note in one.warnings)


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_pymc_nuts_and_the_quick_look_agree_with_nutpie(records, fit):
    model, table = model_of(records), fit.summary()
    others = (
        model.fit(seed=1, chains=1, draws=500, progressbar=False, nuts_sampler="pymc"),
        model.fit(seed=1, method="map"),
    )
    for other in others:
        assert (abs(other.summary()["mean"] - table["mean"]) < 0.25 * table["sd"]).all()
        np.testing.assert_allclose(other.summary()["sd"], table["sd"], rtol=0.2)
    assert "normal approximation" in repr(others[1])


@pytest.mark.parametrize("options", [{"field": "gamma"}, {"inference": "pairs"}])
def test_the_pymc_model_has_true_gradients(records, options):
    model = model_of(records, bl.WeibullTail("1 + inland_km", site_effects=True), **options).pymc
    density = model.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    point = np.hstack(list(model.initial_point().values())) + 0.1
    numeric = central_difference(lambda p: density(p)[0], point)
    np.testing.assert_allclose(density(point)[1], numeric, rtol=1e-3, atol=1e-3)


def test_fit_and_pm_sample_give_the_same_posterior(records):
    model = bl.Model.recommended(records, "inland_km")
    ours = model.fit(seed=1, progressbar=False).summary()
    theirs = az.summary(pm.sample(600, tune=400, model=model.pymc, random_seed=1), round_to="none")
    shared = ours.index.intersection(theirs.index)
    errors = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])[shared]
    assert len(shared) > 15
    assert (abs(ours["mean"] - theirs["mean"])[shared] < 4 * errors).all()


def test_other_records_reuse_the_compiled_model_with_their_own_data(records, fit, monkeypatch):
    monkeypatch.delattr("nutpie.compile_pymc_model")
    other = network(2, dataclasses.replace(ISOTROPIC, range_km=150, shape=3), sites=6, missing=0.1)
    refit = model_of(other, threshold=0.95).fit(seed=1, chains=2, progressbar=False)
    assert_recovers(refit, {"range_km": 150, "weibull_shape": 3})


def test_a_model_with_another_prior_is_compiled_anew(records):
    vague, sharp = (
        Computation(model_of(records, correlation=bl.Exponential(range_km=prior)).pymc)
        for prior in (pm.LogNormal.dist(6, 1), pm.LogNormal.dist(6, 0.01))
    )
    assert not vague.is_same(sharp)


def test_fits_in_two_threads_repeat_and_leave_the_configuration_alone(records):
    def draws(_):
        return quick_fit(records, inference="pairs").idata["posterior"].to_dataset()

    before = str(pytensor.config), threadpool_info()
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(draws, range(2))
    xr.testing.assert_equal(one, other)
    assert str(pytensor.config) == before[0]
    assert all(pool in threadpool_info() for pool in before[1])


def test_the_plain_posterior_is_much_narrower(records, fit):
    plain = quick_fit(records, adjust=False).summary()["sd"]
    assert (
        plain["weibull_log_scale[Intercept]"]
        < 0.6 * fit.summary()["sd"]["weibull_log_scale[Intercept]"]
    )


def test_the_units_of_the_data_do_not_matter(records):
    metres, kilometres = quick_fit(records), quick_fit(records * 3.6)
    np.testing.assert_allclose(
        kilometres.return_levels(100), 3.6 * metres.return_levels(100), rtol=1e-3
    )


def test_the_audit_tightens_a_coarse_integral(records):
    spec = model_of(records)._spec
    coarse = spec.replace(points=4)
    calibration, fine = (likelihood_of(p).calibrate(1) for p in (coarse, spec))
    assert calibration.spec.points > 4
    assert calibration.integration_shift <= 0.1
    sd = np.sqrt(np.diag(np.linalg.inv(fine.precision)))
    assert (abs(calibration.centre - fine.centre) < 0.3 * sd).all()


def test_the_bias_of_coarse_rounding_is_removed():
    coarse = 3 * (network(5, ISOTROPIC, winters=60) / 3).round()
    plain = quick_fit(coarse, adjust=False).summary()
    assert plain.loc["range_km", "mean"] < 400 - 5 * plain.loc["range_km", "sd"]
    assert_recovers(quick_fit(coarse), known_values())


def test_gaps_are_integrated_out():
    gappy = network(6, ISOTROPIC, rounded=True, missing=0.3)
    assert gappy.notnull().all("site").mean() < 0.05
    assert_recovers(quick_fit(gappy), known_values())


class TestOptions:
    def test_an_informative_prior_keeps_its_weight(self, records, fit):
        logs = np.log(fit.idata.posterior["weibull_shape"])
        mean, sd = float(logs.mean()), float(logs.std())
        margins = bl.WeibullTail("1 + inland_km", shape=pm.LogNormal.dist(mean + 2 * sd, sd))
        logs = np.log(
            model_of(records, margins).fit(seed=1, method="map").idata.posterior["weibull_shape"]
        )
        assert float(logs.mean()) == pytest.approx(mean + sd, abs=0.15 * sd)
        assert float(logs.std()) == pytest.approx(sd / np.sqrt(2), rel=0.12)

    def test_numbers_fix_parameters(self, records):
        margins = bl.WeibullTail("1 + inland_km", shape=2, coefficients={"inland_km": -0.0015})
        correlation = bl.Matern(smoothness=0.5, anisotropic=True, anisotropy_bearing=30)
        fit = quick_fit(records, margins, correlation)
        assert {"weibull_shape", "smoothness", "anisotropy_bearing"}.isdisjoint(fit.idata.posterior)
        assert (fit.idata.posterior["weibull_log_scale"].sel(term="inland_km") == -0.0015).all()
        assert_recovers(fit, {"weibull_log_scale[Intercept]": 2.6, "range_km": 400})

    @pytest.mark.parametrize(
        "options",
        [
            {"exceedance": "sum", "threshold": 0.93},
            {"exceedance": "min", "threshold": 0.85},
            {"exceedance": "site", "exceedance_site": "s3", "threshold": 0.95},
            {"threshold": {f"s{j}": 0.95 + 0.004 * j for j in range(10)}},
        ],
    )
    def test_other_exceedance_sets_recover_the_range(self, records, options):
        assert_recovers(quick_fit(records, **options), {"range_km": 400})

    def test_a_nugget_allows_two_instruments_at_one_place(self):
        from studies.simulator import as_sites, survival_chances

        rng, data = np.random.default_rng(0), network(7, sites=9)
        places = rng.uniform(0, 250, (9, 2))[[0, *range(8)]]
        chances = survival_chances(Truth(ratio=1, nugget=0.1), places, len(data), rng)
        data = data.copy(data=13 * np.sqrt(-np.log(chances))).assign_coords(as_sites(places).coords)
        fit = quick_fit(data, bl.WeibullTail(), bl.Exponential(nugget=True))
        assert_recovers(fit, {"nugget": 0.1, "range_km": 400})
        twins = fit.simulate(["s0", "s1"], {"s0": 30}, seed=1)
        assert (twins.sel(site="s0") == 30).all()
        assert twins.sel(site="s1").std() > 0.5

    @pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
    @pytest.mark.parametrize(("floor", "shift"), [(0.6, 0), (1.0, -50)])
    def test_pareto_tails_take_dry_days_and_negative_values(self, floor, shift):
        data = network(8, dataclasses.replace(ISOTROPIC, slope=0), sites=8)
        chances = np.exp(-((data / np.exp(2.6)) ** 2))
        rain = shift + (5 / 0.15 * ((chances / floor) ** -0.15 - 1)).clip(min=0)
        fit = quick_fit(rain, bl.ParetoTail())
        assert_recovers(fit, {"pareto_shape": 0.15, "range_km": 400})
        levels = fit.return_levels(100, ["s0"], per="day")
        assert (
            abs(levels.mean() - shift - 5 / 0.15 * ((18225 * floor) ** 0.15 - 1)) < 3 * levels.std()
        )
        dry = (fit.simulate(draws=300, seed=1) == shift).mean()
        assert dry == pytest.approx(1 - floor, abs=0.08)

    def test_one_station_is_fitted_for_its_margin_alone(self, records):
        fit = quick_fit(records.sel(site="s2").drop_vars(["x", "y"]), bl.WeibullTail())
        assert_recovers(fit, {"weibull_shape": 2})
        assert fit.return_levels([10, 100]).sizes == {"sample": 400, "period": 2, "site": 1}
        with pytest.raises(ValueError, match="one station"):
            fit.areal_return_levels(100, per="day")


def test_a_bearing_of_north_gets_a_narrow_interval():
    data = network(9, Truth(ratio=2, bearing=0))
    model = model_of(data, correlation=bl.Stable(anisotropic=True))
    row = model.fit(seed=1, chains=2, method="map").summary().loc["anisotropy_bearing"]
    assert row["sd"] < 3
    assert row["r_hat"] < 1.02
    assert abs((row["mean"] + 90) % 180 - 90) < 3 * row["sd"]


@pytest.mark.usefixtures("few_draws")
def test_coordinates_may_have_names_that_arviz_uses(records, tmp_path):
    odd = {name: ("site", np.arange(10)) for name in ("records", "chain")}
    land = ("site", pd.Categorical(["wood", "dune"] * 5, ["wood", "dune"]))
    fit = quick_fit(records.assign_coords(odd).assign_coords(land=land))
    fit.check(draws=100)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(bl.load(tmp_path / "fit.nc").data, fit.data)
    assert "records_" in fit.idata["posterior_predictive"].coords
