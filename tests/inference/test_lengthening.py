"""With a stand-in sampler, whose chains are autoregressions of a known effective size."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from bayeslaplace.inference import fitting
from bayeslaplace.inference.lengthening import lengthened_if_needed
from bayeslaplace.inference.sampling import Run, Trace
from tests.helpers import model_of

RUN = Run(draws=600, tune=200, chains=4, cores=1, target_accept=0.9, progressbar=False)


def sampled(memory, diverges_at=None):
    runs = []

    def sample(run, rng):
        runs.append(run)
        chains = signal.lfilter([1], [1, -memory], rng.normal(size=(run.chains, run.draws)))
        diverging = np.zeros(chains.shape, bool)
        if diverges_at:
            diverging[diverges_at] = True
        stats = {"diverging": diverging, "lp": chains}
        stats = xr.Dataset({name: (("chain", "draw"), each) for name, each in stats.items()})
        return Trace({"x": chains.ravel(), "y": rng.normal(size=(chains.size, 2))}, stats)

    return lengthened_if_needed(sample, RUN, np.random.default_rng(1)), runs


def test_chains_that_mix_are_run_once():
    assert sampled(0.2)[1] == [RUN]


def test_slow_chains_are_thinned_until_they_hold_enough():
    trace, (_, longer) = sampled(0.9)
    chains = trace.values["x"].reshape(4, 600)
    memory = np.corrcoef(chains[:, 1:].ravel(), chains[:, :-1].ravel())[0, 1]
    assert memory == pytest.approx(0.9 ** (longer.draws / 600), abs=0.06)
    assert 2400 * (1 - memory) / (1 + memory) > 800
    assert trace.values["y"].shape == (2400, 2)
    np.testing.assert_array_equal(trace.sample_stats["lp"], chains)


def test_thinning_hides_no_divergence():
    trace, (_, longer) = sampled(0.0, diverges_at=(2, 7))
    assert longer.target_accept > RUN.target_accept
    assert np.argwhere(trace.sample_stats["diverging"].to_numpy()).tolist() == [[2, 2]]


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_only_a_default_run_is_lengthened(records, monkeypatch):
    monkeypatch.setattr("bayeslaplace.inference.lengthening.FEWEST_EFFECTIVE", 1e-9)
    monkeypatch.setattr("bayeslaplace.inference.lengthening.WORST_R_HAT", 0)
    sampler, lengths = fitting.nutpie_sampler, []

    def watched(model):
        sample = sampler(model)
        return lambda run, rng: lengths.append(run.draws) or sample(run, rng)

    monkeypatch.setattr(fitting, "nutpie_sampler", watched)
    model = model_of(records)
    model.fit(seed=1, chains=1, draws=50, progressbar=False)
    fit = model.fit(seed=1, chains=1, progressbar=False)
    assert lengths == [50, 600, 1800]
    assert fit.idata.posterior.sizes["draw"] == fit.idata.sample_stats.sizes["draw"] == 600
