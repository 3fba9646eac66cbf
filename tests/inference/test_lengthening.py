"""With a stand-in sampler, whose chains are autoregressions of a known effective size."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from bayeslaplace.inference import fitting
from bayeslaplace.inference.diagnostics import FEWEST_EFFECTIVE, r_hat_and_ess
from bayeslaplace.inference.lengthening import lengthened_if_needed
from bayeslaplace.inference.sampling import Run, Trace
from tests.helpers import model_of

RUN = Run(draws=600, tune=200, chains=4, cores=1, target_accept=0.9, progressbar=False)


def sampled(*memories, diverges_at=None):
    """Each run has the next memory, and those after the last keep it."""
    runs = []

    def sample(run, rng):
        memory = memories[min(len(runs), len(memories) - 1)]
        runs.append(run)
        chains = signal.lfilter([1], [1, -memory], rng.normal(size=(run.chains, run.draws)))
        diverging = np.zeros(chains.shape, bool)
        if at := (diverges_at or {}).get(len(runs)):
            diverging[at] = True
        chain_of, run_of = np.indices(chains.shape)[0], np.full(chains.shape, len(runs))
        stats = {"diverging": diverging, "lp": chains, "chain_of": chain_of, "run_of": run_of}
        stats = xr.Dataset({name: (("chain", "draw"), each) for name, each in stats.items()})
        stats = stats.assign_coords(chain=range(run.chains), draw=range(run.draws))
        return Trace({"x": chains.ravel(), "y": rng.normal(size=(chains.size, 2))}, stats)

    return lengthened_if_needed(sample, RUN, np.random.default_rng(1)), runs


def length(runs):
    return sum(run.draws for run in runs) / RUN.draws


def test_chains_that_mix_are_run_once():
    assert sampled(0.2)[1] == [RUN]


def test_a_near_miss_costs_little_more():
    trace, runs = sampled(0.75)
    assert 2 <= length(runs) <= 3
    assert all((run.tune, run.target_accept) == (RUN.tune, RUN.target_accept) for run in runs)
    assert set(trace.sample_stats["run_of"].to_numpy().ravel()) == {1, 2}


def test_slow_chains_are_thinned_until_they_hold_enough():
    trace, runs = sampled(0.9)
    chains = trace.values["x"].reshape(4, 600)
    memory = np.corrcoef(chains[:, 1:].ravel(), chains[:, :-1].ravel())[0, 1]
    assert memory == pytest.approx(0.9 ** length(runs), abs=0.06)
    assert 2400 * (1 - memory) / (1 + memory) > 800
    assert trace.values["y"].shape == (2400, 2)
    np.testing.assert_array_equal(trace.sample_stats["lp"], chains)
    np.testing.assert_array_equal(trace.sample_stats["chain_of"], np.indices(chains.shape)[0])
    np.testing.assert_array_equal(trace.sample_stats["draw"], np.arange(600))


def test_a_first_run_that_overrates_itself_is_lengthened_again():
    trace, runs = sampled(0.75, 0.95)
    assert len(runs) > 2
    assert r_hat_and_ess(trace.values["x"].reshape(4, 600))[1] >= FEWEST_EFFECTIVE


def test_chains_that_never_mix_are_given_up():
    assert length(sampled(0.9999)[1]) == 16


def test_a_divergent_run_is_dropped_for_one_with_smaller_steps():
    trace, (_, careful) = sampled(0.0, diverges_at={1: (2, 7)})
    assert careful.target_accept > RUN.target_accept
    assert (trace.sample_stats["run_of"] == 2).all()


def test_thinning_hides_no_divergence():
    trace, (*_, careful) = sampled(0.75, 0.0, diverges_at={2: (0, 1), 3: (2, 7)})
    assert careful.draws > RUN.draws
    flagged = np.argwhere(trace.sample_stats["diverging"].to_numpy()).tolist()
    assert flagged == [[2, 7 * RUN.draws // careful.draws]]


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_only_a_default_run_is_lengthened(records, monkeypatch):
    monkeypatch.setattr("bayeslaplace.inference.lengthening._LONGEST", 2)
    monkeypatch.setattr("bayeslaplace.inference.lengthening.WORST_R_HAT", 0)
    sampler, lengths = fitting.nutpie_sampler, []

    def watched(model):
        sample = sampler(model)
        return lambda run, rng: lengths.append(run.draws) or sample(run, rng)

    monkeypatch.setattr(fitting, "nutpie_sampler", watched)
    model = model_of(records)
    model.fit(seed=1, chains=1, draws=50, progressbar=False)
    fit = model.fit(seed=1, chains=1, progressbar=False)
    assert lengths == [50, 600, 600]
    assert fit.idata.posterior.sizes["draw"] == fit.idata.sample_stats.sizes["draw"] == 600
