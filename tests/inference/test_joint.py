import dataclasses

import numpy as np
import pytest
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.inference.compiled import compiled
from bayeslaplace.inference.likelihoods.stretched import Stretch
from bayeslaplace.model.graph import GraphInputs
from studies.simulator import UnequalStations, network
from tests.helpers import ISOTROPIC, assert_recovers, known_values, model_of, places_of


@pytest.mark.parametrize("field", ["laplace", "gaussian"])
def test_a_days_likelihood_is_the_chance_of_its_box(field):
    data = network(1, ISOTROPIC, sites=3, rounded=True, missing=0.1)
    problem = model_of(data, inference="joint", field=field)._problem
    known = problem.complete(
        {"weibull_shape": 2.0, "weibull_log_scale": np.array([2.6, -0.0015]), "range_km": 400.0}
    )
    rng, places = np.random.default_rng(0), places_of(data)
    x = rng.multivariate_normal([0] * 3, ISOTROPIC.correlation(places), 2_000_000)
    chances = (
        stats.norm.sf(x)
        if field == "gaussian"
        else stats.laplace.sf(rng.rayleigh(size=(len(x), 1)) * x)
    )
    threshold = problem.settled.censoring.threshold
    simulated = np.maximum((ISOTROPIC.scale(places) * np.sqrt(-np.log(chances))).round(), threshold)
    daily, censored = (
        problem.likelihood.daily_terms(problem, known),
        np.maximum(problem.records.to_numpy(), threshold),
    )
    is_stormy = (simulated > threshold).any(axis=1)
    boxes, often = np.unique(simulated[is_stormy], axis=0, return_counts=True)
    boxes, often = np.vstack([boxes, [threshold] * 3]), np.append(often, (~is_stormy).sum())
    for day in [0, *np.flatnonzero(problem.likelihood.is_event)[::12]]:
        seen = ~np.isnan(censored[day])
        count = often[(boxes[:, seen] == censored[day, seen]).all(axis=1)].sum()
        assert abs(np.exp(daily[day]) * len(x) - count) < 4 * np.sqrt(count + 1) + 0.04 * count


@pytest.mark.usefixtures("interpreted")
@pytest.mark.parametrize(
    ("rounded", "options"),
    [
        (True, {}),
        (False, {}),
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
    problem = model_of(
        network(2, sites=4, winters=5, rounded=rounded, missing=0.1), inference="joint", **options
    )._problem
    functions, rng = compiled(problem), np.random.default_rng(0)
    start = problem.start
    space = functions.code.space(problem.layout.shared.lengths)
    density = functions.posterior.bound(
        space,
        GraphInputs(problem.data, Stretch.pinned_at(start).replace(stretch=np.eye(len(start)))),
    )
    point = space.start + rng.normal(0, 0.2, len(space.start))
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
@pytest.mark.usefixtures("interpreted")
def test_the_joint_model_takes_the_recommended_margins_and_the_gamma_field():
    rng = np.random.default_rng(1)
    world = dataclasses.replace(
        UnequalStations.draw(rng.uniform(0, 250, (5, 2)), rng), local_share=0
    )
    options = {"inference": "joint", "correlation": bl.Exponential(), "threshold": 0.98}
    model = bl.Model.recommended(world.records(rng, winters=20), **options)
    problem = model._problem
    point = problem.start + rng.normal(0, 0.05, len(problem.start))
    scores = problem.likelihood.grouped_scores(problem, point, 0 * problem.blocks, None)[0]
    for direction in rng.normal(size=(2, len(point))):
        up, down = (
            problem.likelihood.daily_terms(problem, problem.read(point + step * direction)).sum()
            for step in (1e-4, -1e-4)
        )
        assert scores @ direction == pytest.approx((up - down) / 2e-4, rel=0.05, abs=3)
    fit = model.fit(seed=1, method="map", chains=1, draws=300)
    assert not [note for note in fit.warnings if "converge" in note]
    levels = fit.return_levels(10).squeeze()
    assert (abs(levels.mean("sample") - world.site_level(10)) < 3 * levels.std("sample")).all()
    assert 150 < fit.idata.posterior["range_km"].median() < 600
