"""The route of large networks, taken by a small one, for which the exact density is cheap."""

import numpy as np
import pytest

import bayeslaplace as bl
from bayeslaplace.inference import large_networks
from bayeslaplace.inference.draws import evaluate
from bayeslaplace.inference.sampling import Run, nutpie_sampler
from studies.simulator import UnequalStations

RUN = Run(draws=300, tune=200, chains=2, cores=1, target_accept=0.9, progressbar=False)


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(0)
    records = UnequalStations.draw(rng.uniform(0, 250, (20, 2)), rng).records(rng, 20)
    return bl.Model.recommended(records, "inland_km").pymc


def sampled(model, **options):
    """The unconstrained draws, and the log ratios of the exact density to the sampled one."""
    rng, sample = np.random.default_rng(1), nutpie_sampler(model)
    trace = large_networks.sample_with_tables(model, sample, RUN, rng, most_rows=19, **options)
    forward = [
        transform.forward(rv, *rv.owner.inputs)
        if (transform := model.rvs_to_transforms[rv])
        else rv
        for rv in model.free_RVs
    ]
    columns = evaluate(forward, {model[name]: column for name, column in trace.values.items()})
    (exact,) = evaluate([model.logp()], dict(zip(model.value_vars, columns, strict=True)))
    return np.column_stack(columns), exact - trace.sample_stats["lp"].to_numpy().ravel()


@pytest.mark.filterwarnings("error::bayeslaplace.BayesLaplaceWarning")
def test_weighting_the_draws_by_the_exact_density_changes_next_to_nothing(model):
    draws, log_ratios = sampled(model)
    weights = np.exp(log_ratios)
    assert 1e-6 < weights.std() / weights.mean() < 0.06
    standard = (draws - draws.mean(axis=0)) / draws.std(axis=0)
    np.testing.assert_allclose(np.average(standard, 0, weights), 0, atol=0.02)
    np.testing.assert_allclose(np.average(standard**2, 0, weights), 1, atol=0.04)


def test_a_table_that_stays_rough_gives_way_to_the_exact_density(model):
    with pytest.warns(bl.BayesLaplaceWarning, match="samples the exact density"):
        log_ratios = sampled(model, most_rounds=1)[1]
    np.testing.assert_allclose(log_ratios, 0, atol=1e-6)
