import numpy as np
import pytest
from scipy import stats

import bayeslaplace as bl
from studies.simulator import as_sites
from tests.helpers import places_of, with_values


@pytest.fixture(scope="module")
def storm(records):
    return records.isel(time=int(records.mean("site").argmax("time")))


def test_free_fields_look_like_the_records(fit, records):
    fields = fit.simulate(draws=3000, seed=1)
    assert stats.ks_2samp(fields[:, 2].round(), records[:, 2]).pvalue > 0.01
    ours, theirs = (stats.spearmanr(x[:, 0], x[:, 1]).statistic for x in (fields, records))
    assert ours == pytest.approx(theirs, abs=0.04)


def test_fields_pass_through_the_given_values_in_any_order(fit, storm):
    some = storm.isel(site=[7, 2, 4]).where(lambda s: s["site"] != "s4")
    fields = fit.simulate(given=some, draws=50, seed=1)
    assert (fields.sel(site=["s7", "s2"]) == some[:2]).all()
    assert (fields.drop_sel(site=["s7", "s2"]).std("sample") > 0.3).all()
    assert fields.equals(fit.simulate(given=some, draws=50, seed=1))


@pytest.mark.parametrize("day", ["storm", "calm"])
def test_fields_are_continuous_at_a_station(fit, records, storm, day):
    given = storm if day == "storm" else records[10]
    beside = fit.simulate(as_sites(places_of(records) + 0.002, "g"), given, draws=20, seed=1)
    np.testing.assert_allclose(beside.mean("sample"), given, atol=0.1)


def test_a_return_level_goes_with_its_own_posterior_draw(fit):
    grid = as_sites(np.array([[50.0, 50], [200, 200]]), "g")
    level = fit.return_levels(10_000, at=grid).sel(period=10_000, site="g0")
    fields = fit.simulate(grid, level, draws=40, seed=1)
    np.testing.assert_array_equal(fields.sel(site="g0"), level[fields["posterior_draw"].values])
    assert 25 < fields.sel(site="g1").mean() < level.mean()


def test_each_seed_takes_its_own_posterior_draw(fit):
    for given in (None, fit.return_levels(100, "s0").squeeze()):
        days = [fit.simulate(given=given, draws=1, seed=seed) for seed in range(8)]
        assert len({day["posterior_draw"].item() for day in days}) == 8


def test_more_draws_than_memory_holds_are_refused(fit):
    with pytest.raises(ValueError, match="at most 1,000,000"):
        fit.simulate(draws=10**10)
    with pytest.raises(ValueError, match="at most 1,000,000"):
        fit.return_levels(100, draws=10**10)


def test_bad_givens_are_named(fit, records):
    with pytest.raises(ValueError, match="also runs over time"):
        fit.simulate(given=records[:2])
    with pytest.raises(ValueError, match="no value"):
        fit.simulate(given=records[0] * np.nan)
    with pytest.raises(ValueError, match="no coordinates: elsewhere"):
        fit.simulate(given={"elsewhere": 30})
    with pytest.raises(ValueError, match="s1 names both"):
        fit.simulate(as_sites(np.array([[50.0, 50], [99, 99]]), "s"), {"s1": 30})
    with pytest.warns(bl.BayesLaplaceWarning, match="marks a gap"):
        fit.simulate(given={"s1": -999}, draws=2)
    with pytest.warns(bl.BayesLaplaceWarning, match="units"):
        fit.simulate(given={"s1": 300}, draws=2)


@pytest.mark.filterwarnings("error::bayeslaplace.BayesLaplaceWarning")
def test_a_draw_that_cannot_produce_the_given_values_gives_way(fit):
    edited = with_values(fit)
    edited.idata["posterior"]["weibull_shape"].values[:, ::2] = 30
    fields = edited.simulate(given={"s0": 30}, draws=21, seed=1)
    assert (fields["posterior_draw"] % 2 == 1).all()
    with pytest.warns(bl.BayesLaplaceWarning, match="beyond anything"):
        edited.simulate(given={"s0": 3000}, draws=2, seed=1)
