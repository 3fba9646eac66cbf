import copy

import numpy as np
import pytest
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.checks import classic, refit, regret
from bayeslaplace.checks.level_counts import LevelCounts
from studies.simulator import network
from tests.helpers import ISOTROPIC, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
PERIODS = np.array([10.0, 50.0])


@pytest.mark.parametrize(("xi", "shift"), [(-0.15, 0), (0.2, 0), (0.0, -32)])
def test_the_classic_methods_find_a_known_gev(xi, shift):
    sizes = np.array([1.0, 3, 10]) if shift == 0 else np.ones(3)
    law = stats.genextreme(-xi, 30 * sizes + shift, 3 * sizes)
    maxima, truth = law.rvs((200_000, 3), random_state=0), law.isf(1 / PERIODS[:, None])
    maxima[:50_000, 0] = np.nan
    pooled = classic.pooled_gev_levels(maxima, PERIODS, by_ratios=shift == 0)
    np.testing.assert_allclose(pooled / sizes, truth / sizes, atol=0.35)
    np.testing.assert_allclose(
        classic.gev_levels(maxima, PERIODS) / sizes, truth / sizes, atol=0.35
    )
    if xi == 0:
        np.testing.assert_allclose(classic.gumbel_levels(maxima, PERIODS), truth, atol=0.3)


@pytest.mark.parametrize(("scatter", "most"), [(0, 0.7), (0.7, 1.0)])
def test_spreads_are_pooled_as_far_as_the_stations_agree(scatter, most):
    rng = np.random.default_rng(0)
    sizes = np.geomspace(1, 100, 300)
    law = stats.gumbel_r(30 * sizes, 3 * sizes * rng.lognormal(0, scatter, 300))
    maxima, truth = law.rvs((15, 300), random_state=rng), law.isf(1 / PERIODS[:, None])
    pooled, alone = (
        np.abs((levels - truth) / law.std()).mean()
        for levels in (
            classic.pooled_gev_levels(maxima, PERIODS, by_ratios=True),
            classic.gumbel_levels(maxima, PERIODS),
        )
    )
    assert pooled < 1.1 * most * alone


def test_regret_is_the_quantile_loss_above_that_of_hindsight():
    fitted, held_out = stats.gumbel_r(30, 3).rvs((2, 60, 1), random_state=0)

    def loss(level, period):
        under, over = np.maximum(level - held_out, 0), np.maximum(held_out - level, 0)
        return (under + (period - 1) * over).sum()

    expected = []
    for level, period in zip([36, 45], PERIODS, strict=True):
        best = min(loss(candidate, period) for candidate in held_out)
        gumbel = stats.gumbel_r(*stats.gumbel_r.fit(fitted)).isf(1 / period)
        expected.append((loss(level, period) - best) / (loss(gumbel, period) - best))
    losses = regret.quantile_losses(np.array([[36.0], [45.0]]), fitted, held_out, by_ratios=True)
    assert regret.regrets(losses)["this model"] == pytest.approx(np.mean(expected))
    assert regret.regrets(losses)["Gumbel per station"] == 1


def test_the_true_model_holds_with_gaps_and_lasting_storms():
    data = network(21, ISOTROPIC, sites=10, winters=40, rounded=True, missing=0.3, memory=0.5)
    fit = quick_fit(data)
    table = fit.backtest()
    assert not [note for note in fit.warnings if "contradict" in note]
    assert table["passed"].iloc[:6].all(), table
    years = float(data.count()) / 182.25
    assert table.loc["stations, 10-year level", "expected"] == pytest.approx(years / 10, rel=0.01)
    assert table.loc["network, 1-year level", "expected"] == pytest.approx(40, rel=0.1)
    # One storm hits many stations, so the range is wider than Poisson's.
    row = table.loc["stations, 1-year level"]
    assert row["high"] - row["low"] > 1.5 * 4 * np.sqrt(row["expected"])
    assert table.loc["regret, this model", "value"] < 1
    assert table.loc["regret, pooled GEV", "value"] < 1
    assert table.equals(fit.backtest())


def test_one_long_spell_above_a_level_is_one_surprise_and_scattered_days_are_many(fit):
    spec = fit._posterior.spec

    def surprise(days):
        values = spec.values.copy()
        values[days, 0] = 2 * np.nanmax(values)
        rng = np.random.default_rng(0)
        counts = LevelCounts(fit._posterior, values, spec.blocks, rng, are_new=False)
        return counts.over_the_network(16, 400)[5].surprise

    assert surprise(np.flatnonzero(spec.blocks == 3)[:15]) > 0.02
    assert surprise(np.searchsorted(spec.blocks, np.arange(15))) < 0.001


def test_a_few_draws_that_expect_many_exceedances_do_not_make_none_a_surprise(fit):
    spec = fit._posterior.spec
    rng = np.random.default_rng(0)
    counts = LevelCounts(fit._posterior, spec.values, spec.blocks, rng, are_new=False)
    even, skewed = np.full(100, 100.0), np.append(np.zeros(90), np.full(10, 1000.0))
    sure, unsure = (counts._count(spec.values, np.inf, np.ones(10), m) for m in (even, skewed))
    assert sure.expected == unsure.expected == 100
    assert sure.surprise < 0.005
    assert unsure.surprise == pytest.approx(0.9, abs=0.02)


def test_the_folds_are_fitted_as_the_whole_was(fit, monkeypatch):
    methods, draw_posterior = [], refit.draw_posterior

    def watched(calibration, model, method, *rest):
        methods.append(method)
        return draw_posterior(calibration, model, method, *rest)

    monkeypatch.setattr(refit, "draw_posterior", watched)
    table = copy.deepcopy(fit).backtest()
    assert methods == ["nutpie", "nutpie"]
    assert table.loc["stations, 10-year level", "passed"]


def test_years_that_differ_from_the_fitted_ones_fail(records):
    is_odd = (records["time"].dt.year + (records["time"].dt.month > 6)) % 2 == 1
    table = quick_fit(records.where(is_odd, (1.35 * records).round())).backtest()
    assert not table.loc[["stations, 10-year level", "network, 5-year level"], "passed"].any()


@pytest.mark.usefixtures("few_draws")
def test_short_records_are_refused_and_the_report_says_so(records, tmp_path):
    fit = quick_fit(records[:900, :4])
    with pytest.raises(ValueError, match="at least 6 years"):
        fit.backtest()
    fit.report(tmp_path / "report.html", periods=10)
    assert "No backtest could be run" in (tmp_path / "report.html").read_text()


def test_calm_days_under_a_floor_give_the_levels_of_the_whole_record(records):
    calm = records.where(records >= 15, 0).assign_coords(calm_floor=("site", np.full(10, 15.0)))
    whole, ours = (
        quick_fit(data, inference="pairs").return_periods(35, per="day") for data in (records, calm)
    )
    np.testing.assert_allclose(ours, whole, rtol=1e-3)
    with pytest.raises(ValueError, match="floor that lies inside the tail"):
        bl.Model.paper(calm, bl.WeibullTail(above=13), threshold=0.975)
