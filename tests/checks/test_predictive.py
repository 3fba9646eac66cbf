import arviz as az
import numpy as np
import pytest

import bayeslaplace as bl
from bayeslaplace.checks.replicates import Replicator
from studies.simulator import network
from tests.helpers import ISOTROPIC, model_of, places_of, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")


@pytest.mark.parametrize(("seed", "missing"), [(11, 0), (12, 0.2), (13, 0)])
def test_the_true_model_passes(seed, missing):
    table = quick_fit(network(seed, ISOTROPIC, sites=10, rounded=True, missing=missing)).check(
        draws=100
    )
    assert table["passed"].all(), table
    assert (table["advice"] == "").all()


def test_a_gaussian_field_on_laplace_data_fails(records):
    table = quick_fit(records, field="gaussian").check(draws=100)
    assert "the field and the local storms" in table.loc["roughness", "advice"]
    assert table.loc["station_count", "passed"]


def test_a_station_that_reads_a_fifth_too_high_is_named(records):
    table = quick_fit(records.where(records["site"] != "s4", (1.2 * records).round())).check(
        draws=100
    )
    assert "at s4" in table.loc["station_count", "advice"]


def test_storms_that_last_are_noticed():
    table = quick_fit(network(14, ISOTROPIC, sites=10, rounded=True, memory=0.5)).check(draws=100)
    assert not table.loc["run_length", "passed"]


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_replicates_have_the_real_gaps_and_rounding_and_serve_arviz():
    data = network(15, ISOTROPIC, sites=6, winters=10, rounded=True, missing=0.1)
    fit = quick_fit(data)
    fit.check(draws=100)
    replicates = fit.idata.posterior_predictive["records"]
    assert (replicates.isnull() == fit.data.isnull()).all()
    assert (replicates.fillna(0) % 1 == 0).all()
    total = fit.idata.log_likelihood["records"].sum("time").mean()
    assert az.loo(fit.idata, var_name="records").elpd == pytest.approx(float(total), abs=30)
    with pytest.raises(TypeError, match="rank_with_bl_compare"):
        az.loo(fit.idata)


def test_left_out_stations_are_covered_and_beat_inverse_distance(fit):
    table = fit.leave_one_station_out()
    assert table.loc["model", "coverage_90"] == pytest.approx(0.9, abs=0.025)
    assert table["crps"].idxmin() == "model"


def test_empirical_dependence_estimates_the_theory():
    data = network(16, ISOTROPIC, sites=4, winters=200)
    found = bl.empirical_dependence(data, [0.95])
    scale = ISOTROPIC.correlation(places_of(data))[np.triu_indices(4, 1)]
    expected = [
        float(bl.exceedance_probability([[1, r], [r, 1]], np.log(10), "min")) / 0.05 for r in scale
    ]
    np.testing.assert_allclose(found["tail_correlation"][0], expected, atol=0.03)
    np.testing.assert_allclose(found["residual_coefficient"], np.sqrt((1 + scale) / 2), atol=0.08)


def test_the_prior_is_wide_and_holds_the_posterior(records, fit):
    tree = model_of(records).sample_prior(seed=1)
    low, high = tree.prior["return_level"].sel(period=100, site="s0").quantile([0.1, 0.9])
    levels = fit.return_levels(100, "s0")
    assert low < levels.min() < levels.max() < high
    assert tree.prior_predictive["records"].shape[2:] == records.shape


def test_replicates_do_not_depend_on_the_cores(fit, monkeypatch):
    def replicates(cores):
        monkeypatch.setattr("os.cpu_count", lambda: cores)
        monkeypatch.setattr("bayeslaplace.inference.threads._MOST_BY_DEFAULT", cores)
        replicate, rng = (
            Replicator(fit._posterior.spec, fit._posterior.median()),
            np.random.default_rng(0),
        )
        return replicate.summaries(fit._posterior, np.arange(8), rng, lambda _, records: records)

    np.testing.assert_array_equal(replicates(1), replicates(3))
