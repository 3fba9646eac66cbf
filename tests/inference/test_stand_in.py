"""The route of large networks, taken by a small one, for which the exact density is cheap."""

import numpy as np
import pytest

import bayeslaplace as bl
from bayeslaplace.inference import stand_in
from bayeslaplace.inference.chains import Run
from bayeslaplace.inference.sampling import Sampler
from studies.simulator import UnequalStations

RUN = Run(draws=300, tune=100, chains=2, cores=1, target_accept=0.9, progressbar=False)


@pytest.fixture(scope="module")
def calibration():
    rng = np.random.default_rng(0)
    records = UnequalStations.draw(rng.uniform(0, 250, (20, 2)), rng).records(rng, 20)
    problem = bl.Model.recommended(records, "inland_km")._problem
    return problem.likelihood.calibrate(problem, 1)


@pytest.fixture
def sampler(calibration, monkeypatch):
    monkeypatch.setattr("bayeslaplace.inference.unrolled._MOST_COPIED", 19**2)
    return Sampler(calibration)


def log_ratios(sampler, positions):
    """Of the exact density to the one that was sampled."""
    exact = sampler.functions.posterior.bound(sampler.space, sampler.inputs)
    assert len(stand_in.dear_calls(exact)) == 2
    heights = [exact(row)[0] for row in np.vstack(positions.values)]
    return heights - positions.sample_stats["lp"].to_numpy().ravel()


@pytest.mark.filterwarnings("error::bayeslaplace.BayesLaplaceWarning")
def test_weighting_the_draws_by_the_exact_density_changes_next_to_nothing(sampler):
    positions = sampler.nutpie(RUN, np.random.default_rng(1))
    weights, draws = np.exp(log_ratios(sampler, positions)), np.vstack(positions.values)
    assert 1e-6 < weights.std() / weights.mean() < 0.06
    standard = (draws - draws.mean(axis=0)) / draws.std(axis=0)
    np.testing.assert_allclose(np.average(standard, 0, weights), 0, atol=0.02)
    np.testing.assert_allclose(np.average(standard**2, 0, weights), 1, atol=0.04)


def test_a_table_that_stays_rough_gives_way_to_the_exact_density(sampler, monkeypatch):
    monkeypatch.setattr(stand_in, "_MOST_ROUNDS", 1)
    with pytest.warns(bl.BayesLaplaceWarning, match="samples the exact density"):
        positions = sampler.nutpie(RUN, np.random.default_rng(1))
    np.testing.assert_allclose(log_ratios(sampler, positions), 0, atol=1e-8)
