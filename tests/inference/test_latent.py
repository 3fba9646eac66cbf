import dataclasses

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods import likelihood_of
from studies.simulator import UnequalStations, network
from tests.helpers import ISOTROPIC, assert_recovers, known_values, model_of, places_of, quick_fit


@pytest.mark.parametrize("field", ["laplace", "gaussian"])
def test_a_days_likelihood_is_the_chance_of_its_box(field):
    data = network(1, ISOTROPIC, sites=3, rounded=True, missing=0.1)
    spec = model_of(data, inference="joint", field=field)._spec
    known = spec.complete(
        {"weibull_shape": 2.0, "weibull_log_scale": np.array([2.6, -0.0015]), "range_km": 400.0}
    )
    rng, places = np.random.default_rng(0), places_of(data)
    x = rng.multivariate_normal([0] * 3, ISOTROPIC.correlation(places), 2_000_000)
    chances = (
        stats.norm.sf(x)
        if field == "gaussian"
        else stats.laplace.sf(rng.rayleigh(size=(len(x), 1)) * x)
    )
    threshold = spec.censoring.threshold
    simulated = np.maximum((ISOTROPIC.scale(places) * np.sqrt(-np.log(chances))).round(), threshold)
    daily, censored = (
        likelihood_of(spec).daily_terms(known),
        np.maximum(spec.records.to_numpy(), threshold),
    )
    is_stormy = (simulated > threshold).any(axis=1)
    boxes, often = np.unique(simulated[is_stormy], axis=0, return_counts=True)
    boxes, often = np.vstack([boxes, [threshold] * 3]), np.append(often, (~is_stormy).sum())
    for day in [0, *np.flatnonzero(likelihood_of(spec).is_event)[::12]]:
        seen = ~np.isnan(censored[day])
        count = often[(boxes[:, seen] == censored[day, seen]).all(axis=1)].sum()
        assert abs(np.exp(daily[day]) * len(x) - count) < 4 * np.sqrt(count + 1) + 0.04 * count


@pytest.mark.parametrize(
    ("rounded", "options"),
    [
        (True, {}),
        (False, {}),
        (True, {"inference": "latent", "field": "gamma"}),
        (
            True,
            {
                "field": "gamma",
                "margins": bl.GeneralisedWeibullTail(above="own", site_effects=True),
            },
        ),
    ],
)
def test_the_latent_model_has_true_gradients(rounded, options):
    data = network(2, sites=4, winters=12, rounded=rounded, missing=0.1)
    model = model_of(data, **{"inference": "joint", "adjust": False} | options).pymc
    density = model.logp_dlogp_function(ravel_inputs=True, mode="FAST_COMPILE")
    start, rng = (
        np.hstack([v.ravel() for v in model.initial_point().values()]),
        np.random.default_rng(0),
    )
    point = start + rng.normal(0, 0.2, len(start))
    for direction in rng.normal(size=(3, len(point))):
        numeric = (
            density(point + 1e-6 * direction)[0] - density(point - 1e-6 * direction)[0]
        ) / 2e-6
        assert density(point)[1] @ direction == pytest.approx(numeric, rel=1e-4)


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_the_joint_fit_recovers_the_truth_and_works_as_any_other(tmp_path):
    model = model_of(
        network(3, ISOTROPIC, sites=6, winters=14, rounded=True, missing=0.1),
        inference="joint",
    )
    fit = model.fit(seed=1, chains=1, draws=400, tune=200, progressbar=False)
    assert_recovers(fit, known_values())
    # NUTS on the latent model, and quadrature on the integrated one, are independent routes.
    table, integrated = fit.summary(), model.fit(seed=1, method="map").summary()
    assert (abs(table["mean"] - integrated["mean"]) < 0.4 * table["sd"]).all()
    assert fit.idata.posterior["storm_scale"].mean() > 1.5
    assert fit.check(draws=100).loc["station_count", "passed"]
    assert np.isfinite(bl.compare({"joint": fit}, folds=3)["score"]).all()
    fit.save(tmp_path / "joint.nc")
    assert bl.load(tmp_path / "joint.nc").simulate(seed=1).equals(fit.simulate(seed=1))


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_the_joint_model_takes_the_recommended_margins_and_the_gamma_field():
    rng = np.random.default_rng(1)
    world = dataclasses.replace(
        UnequalStations.draw(rng.uniform(0, 250, (5, 2)), rng), local_share=0
    )
    options = {"inference": "joint", "correlation": bl.Exponential(), "threshold": 0.98}
    model = bl.Model.recommended(world.records(rng, winters=20), **options)
    spec = model._spec
    point = spec.start + rng.normal(0, 0.05, len(spec.start))
    scores = likelihood_of(spec).grouped_scores(point, 0 * spec.blocks)[0]
    for direction in rng.normal(size=(2, len(point))):
        up, down = (
            likelihood_of(spec).daily_terms(spec.read(point + step * direction)).sum()
            for step in (1e-4, -1e-4)
        )
        assert scores @ direction == pytest.approx((up - down) / 2e-4, rel=0.05, abs=3)
    fit = model.fit(seed=1, method="map", chains=1, draws=300)
    assert not [note for note in fit.warnings if "converge" in note]
    levels = fit.return_levels(10).squeeze()
    assert (abs(levels.mean("sample") - world.site_level(10)) < 3 * levels.std("sample")).all()
    assert 150 < fit.idata.posterior["range_km"].median() < 600


@pytest.fixture(scope="module")
def latent():
    data = network(3, ISOTROPIC, sites=6, winters=14, rounded=True, missing=0.1)
    return model_of(data, inference="latent")


def test_the_latent_field_lies_in_the_intervals_of_the_ranks(latent):
    model, records = latent.pymc, latent.data.sel(time=list(latent.pymc.coords["stormy_day"]))
    assert model["storm_scale"] in model.free_RVs
    # The prior also has scales so small that a day's box has no chance at all.
    scales = np.linspace(1.5, 3, records.sizes["time"])
    given = pm.do(model, {"storm_scale": scales, "range_km": 400.0})
    x = scales[:, None] * pm.draw(given["gaussian_field"], random_seed=0, mode="FAST_COMPILE")
    for column, values, whole in zip(x.T, records.values.T, latent.data.values.T, strict=True):
        whole, seen = whole[~np.isnan(whole)], ~np.isnan(values)
        above, at_least = (
            (side(whole[:, None], values[seen])).mean(axis=0)
            for side in (np.greater, np.greater_equal)
        )
        chances, exceeds = stats.laplace.sf(column[seen]), (above + at_least) / 2 < 0.025
        assert (chances[exceeds] > above[exceeds] - 1e-3).all()
        assert (chances[exceeds] < at_least[exceeds] + 1e-3).all()
        assert chances[~exceeds].min() > at_least[exceeds].max() - 1e-3


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_the_latent_fit_recovers_the_truth_and_works_as_any_other(latent, tmp_path):
    fit = latent.fit(seed=1, chains=1, draws=400, tune=200, progressbar=False)
    assert_recovers(fit, known_values())
    table, integrated = fit.summary(), latent.fit(seed=1, method="map").summary()
    assert (abs(table["mean"] - integrated["mean"]) < 0.4 * table["sd"]).all()
    # The margins do not learn from the field.
    tail = quick_fit(latent.data, inference="pairs").summary().loc["weibull_shape"]
    assert table.loc["weibull_shape", "mean"] == pytest.approx(tail["mean"], abs=0.3 * tail["sd"])
    assert fit.idata.posterior["storm_scale"].mean() > 1.5
    assert fit.check(draws=100).loc["station_count", "passed"]
    assert np.isfinite(bl.compare({"latent": fit}, folds=3)["score"]).all()
    fit.save(tmp_path / "latent.nc")
    storms = (f.simulate(given={"s0": 30}, seed=1) for f in (bl.load(tmp_path / "latent.nc"), fit))
    assert next(storms).equals(next(storms))
